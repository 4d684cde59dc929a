"""Reading and writing files."""

from solver.formats.imported import Imported
from solver.formats.loading import load_case
from solver.formats.sheets.spelling import Spelling

__all__ = ["Imported", "Spelling", "load_case"]
