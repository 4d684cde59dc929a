"""A case from whichever kind of file holds it."""

import os
from pathlib import Path

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.formats.documents import read_case
from hourahead.solver.formats.imported import Imported
from hourahead.solver.formats.sheets.spelling import OPTION, Spelling

_TABLES = (".xlsx", ".xlsm", ".xls", ".ods", ".csv")


def load_case(path: str | os.PathLike[str], spelling: Spelling | None = None) -> Imported:
    """Read a MATPOWER `.m` or `.mat` file, a folder of tables, a workbook, or else JSON.

    `spelling` settles what tables leave ambiguous. Bad input raises an InputError.
    """
    suffix = Path(path).suffix.lower()
    if os.path.isdir(path) or suffix in _TABLES:  # noqa: PTH112  Path.is_dir raises on a name too long
        return _load_tables(path, spelling)
    if suffix in (".m", ".mat"):
        from hourahead.solver.formats.matpower import read_matpower

        return read_matpower(path)
    return Imported(read_case(path))


def _load_tables(path: str | os.PathLike[str], spelling: Spelling | None) -> Imported:
    from hourahead.solver.formats.tables import read_tables

    try:
        return read_tables(path, spelling)
    except InputError as error:
        if spelling is None and OPTION.search(error.problems[0].detail):
            hint = Problem("", "hourahead import tables takes that option, and writes the case as JSON")
            raise InputError([*error.problems, hint], error.source) from None
        raise
