"""The sheets of an xlsx workbook."""

import io
import warnings
from collections.abc import Callable, Mapping
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

from openpyxl import Workbook, load_workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter

from hourahead.solver.formats.imported import read_bytes, refusal
from hourahead.solver.formats.sheets.sheet import Cell, Grid, Sheet, as_text

MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT = 1_048_576, 16_384, 32_767


def read_workbook(path: Path) -> dict[str, Callable[[], Sheet]]:
    """By title, a function that reads the sheet: one that is never read cannot be refused."""
    content = read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (load_workbook(io.BytesIO(content), data_only=only) for only in (True, False))
    except Exception:  # a damaged file can fail in the archive, the XML or any part of either
        raise refusal(
            path, "", "is damaged, has a password, or is not a workbook: save it as .xlsx"
        ) from None

    def reader(title: str) -> Callable[[], Sheet]:
        return lambda: _sheet(values[title], formulas[title])

    return {sheet.title: reader(sheet.title) for sheet in values.worksheets}


def _sheet(values: Any, formulas: Any) -> Sheet:
    name = f"sheet {values.title!r}"
    cells: dict[tuple[int, int], Cell] = {}
    # Going through rows would make a cell for every place up to the last one that has a colour.
    for at, cell in values._cells.items():
        if cell.data_type == "e":
            raise refusal(name, f"cell {cell.coordinate}", f"holds the error {cell.value}")
        if cell.value is not None:
            cells[at] = _value(cell.value)
        elif cell.data_type == "n" and formulas.cell(*at).data_type == "f":
            cause = "has a formula that was never worked out: open the workbook in a spreadsheet and save it"
            raise refusal(name, f"cell {cell.coordinate}", cause)
    for merged in values.merged_cells.ranges:
        if (top := (merged.min_row, merged.min_col)) in cells:
            cells |= {(row, merged.min_col): cells[top] for row in range(merged.min_row, merged.max_row + 1)}
    rows: list[list[Cell]] = [[] for _ in range(max(cells, default=(0, 0))[0])]
    for (row, column), value in sorted(cells.items()):
        rows[row - 1] += [*[""] * (column - 1 - len(rows[row - 1])), value]
    return Sheet(name, rows)


def _value(value: object) -> Cell:
    if isinstance(value, bool | datetime):
        return value
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**53):
        return float(value)
    return datetime.combine(value, time()) if isinstance(value, date) else str(value)


def write_workbook(grids: Mapping[str, Grid]) -> bytes:
    """Times are written as text, since a workbook's own times have no UTC offset."""
    for title, rows in grids.items():
        longest = max((len(cell) for row in rows for cell in row if isinstance(cell, str)), default=0)
        if len(rows) > MOST_ROWS or len(rows[0]) > MOST_COLUMNS or longest > LONGEST_TEXT:
            raise refusal(
                None, f"sheet {title!r}", "is too large for a workbook: write a folder of CSV files"
            )
    book = Workbook(write_only=True)
    for title, rows in grids.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "B2"
        for n, name in enumerate(rows[0], 1):
            sheet.column_dimensions[get_column_letter(n)].width = max(14, len(as_text(name)) + 2)
        for row in rows:
            sheet.append([_written(sheet, cell) for cell in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _written(sheet: Any, value: Cell) -> object:
    if not isinstance(value, str | datetime):
        return value
    if not value:
        return None
    cell = WriteOnlyCell(sheet, as_text(value))
    cell.data_type = "s"
    return cell
