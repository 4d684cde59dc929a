"""The sheets of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Mapping
from contextlib import closing
from datetime import date, datetime, time
from itertools import islice
from pathlib import Path
from typing import Any

from openpyxl import Workbook, load_workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter, range_boundaries

from hourahead.solver.formats.imported import read_bytes, refusal
from hourahead.solver.formats.packed import unzipped
from hourahead.solver.formats.sheets.sheet import Cell, Grid, Sheet, as_text

MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT = 1_048_576, 16_384, 32_767
MOST_WORKBOOK_MB = 100
"""Unpacked. That is some three million cells, which take minutes and gigabytes to read."""
MOST_PLACES = 20_000_000
"""Of a sheet, with the empty cells to the left of each row's last."""
_ROW = re.compile(rb"<(?:\w+:)?row[\s/>]")
_RANGE = re.compile(rb"<(?:\w+:)?(?:mergeCell|hyperlink)\s[^<>]*?ref=.([A-Z]{1,3}\d{1,9}:[A-Z]{1,3}\d{1,9})")


def read_workbook(path: Path) -> dict[str, Callable[[], Sheet]]:
    """By title, a function that reads the sheet: one that is never read cannot be refused."""
    content = read_bytes(path)
    if zipfile.is_zipfile(io.BytesIO(content)):
        _check_size(unzipped(content, path, MOST_WORKBOOK_MB), path)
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


def _check_size(parts: Mapping[str, bytes], path: Path) -> None:
    """openpyxl makes an object for each row, and for each cell of a merged range, however short the XML."""
    for name, xml in parts.items():
        if next(islice(_ROW.finditer(xml), MOST_ROWS, None), None):
            raise refusal(path, name, f"has more than the {MOST_ROWS:,} rows that a sheet can hold")
        corners: list[Any] = [range_boundaries(cells.decode()) for cells in _RANGE.findall(xml)]
        if sum(abs((c - a + 1) * (d - b + 1)) for a, b, c, d in corners) > MOST_ROWS:
            raise refusal(path, name, f"merges or links more than {MOST_ROWS:,} cells: unmerge them")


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
    ordered = sorted(cells.items())
    widths = {row: column for (row, column), _ in ordered}
    if max(widths, default=0) > MOST_ROWS or sum(widths.values()) > MOST_PLACES:
        raise refusal(name, "", f"reaches past row {MOST_ROWS:,}, or over more than {MOST_PLACES:,} cells")
    rows: list[list[Cell]] = [[] for _ in range(max(widths, default=0))]
    for (row, column), value in ordered:
        rows[row - 1] += [*[""] * (column - 1 - len(rows[row - 1])), value]
    return Sheet(name, rows)


def _value(value: object) -> Cell:
    if isinstance(value, bool | datetime):
        return value
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**53):
        return float(value)
    return datetime.combine(value, time()) if isinstance(value, date) else str(value)


def has_layout(content: bytes, title: str, headers: Mapping[str, tuple[str, ...]]) -> bool:
    """Whether it has this title in its properties, and just these sheets with these first rows."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as packed, packed.open("docProps/core.xml") as properties:
            if f">{title}<".encode() not in properties.read(1 << 16):
                return False
        with closing(load_workbook(io.BytesIO(content), read_only=True)) as book:
            return {name: next(book[name].values, None) for name in book.sheetnames} == headers
    except Exception:
        return False


def write_workbook(grids: Mapping[str, Grid], book_title: str | None = None) -> bytes:
    """Times are written as text, since a workbook's own times have no UTC offset."""
    for title, rows in grids.items():
        longest = max((len(cell) for row in rows for cell in row if isinstance(cell, str)), default=0)
        if len(rows) > MOST_ROWS or len(rows[0]) > MOST_COLUMNS or longest > LONGEST_TEXT:
            raise refusal(
                None, f"sheet {title!r}", "is too large for a workbook: write a folder of CSV files"
            )
    book = Workbook(write_only=True)
    book.properties.title = book_title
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
