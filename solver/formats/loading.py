"""A case from whichever kind of file holds it."""

import os
from pathlib import Path

from solver.formats.documents import read_case
from solver.formats.imported import Imported
from solver.formats.sheets.spelling import Spelling


def load_case(path: str | os.PathLike[str], spelling: Spelling | None = None) -> Imported:
    """Read a MATPOWER `.m` or `.mat` file, or else JSON. Bad input raises an InputError."""
    if Path(path).suffix.lower() in (".m", ".mat"):
        from solver.formats.matpower import read_matpower

        return read_matpower(path)
    return Imported(read_case(path))
