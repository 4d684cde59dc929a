"""Reading and writing files."""

from hourahead.solver.formats.imported import Imported
from hourahead.solver.formats.loading import load_case, read_case
from hourahead.solver.formats.sheets.spelling import Spelling

__all__ = ["Imported", "Spelling", "load_case", "read_case"]
