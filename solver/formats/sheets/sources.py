"""One table by itself: a CSV file, a workbook's sheet, or a DataFrame."""

import os
from pathlib import Path
from typing import Protocol

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.formats.imported import refusal, some
from hourahead.solver.formats.packed import ZIP, read_unpacked
from hourahead.solver.formats.sheets.sheet import IsColumn, Sheet
from hourahead.solver.formats.sheets.table import Reading, Table
from hourahead.solver.formats.sheets.text import is_named


class Frame(Protocol):
    def to_csv(self) -> str: ...


TableSource = str | os.PathLike[str] | Frame


def open_table(source: TableSource, title: str, reading: Reading, is_column: IsColumn) -> Table:
    """`title` is what the table holds. It names a DataFrame, and picks one of a workbook's several sheets."""
    if not isinstance(source, str | os.PathLike):
        return reading.csv(source.to_csv().encode(), title, is_column)
    content = read_unpacked(path := Path(source))
    if not content.startswith(ZIP):
        return reading.csv(content, str(path), is_column)
    from hourahead.solver.formats.sheets.workbook import read_workbook  # openpyxl is slow to import

    sheets = read_workbook(path)
    chosen = [name for name in sheets if len(sheets) == 1 or is_named(name, title)]
    if not chosen:
        raise refusal(path, "", f"has the sheets {some(list(sheets))}: call the one to read {title!r}")
    try:
        sheet = sheets[chosen[0]]()
    except InputError as error:
        problems = (Problem(f"{error.source}, {p.pointer}".rstrip(", "), p.detail) for p in error.problems)
        raise InputError(problems, str(path)) from None
    return reading.open(Sheet(f"{path}, {sheet.name}", sheet.rows), is_column)
