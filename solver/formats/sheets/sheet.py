"""A grid of cells with its header found, from CSV text or a workbook's sheet."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import islice

from hourahead.solver.formats.imported import refusal
from hourahead.solver.formats.sheets.numbers import number_readings
from hourahead.solver.formats.sheets.text import decode
from hourahead.solver.formats.sheets.times import time_readings
from hourahead.solver.formats.sheets.units import is_row_of_units, lone_unit

Cell = str | float | bool | datetime
"""An empty cell is the empty string. Every cell of a CSV file is a string."""

IsColumn = Callable[[str], bool]
Grid = Sequence[Sequence[Cell]]

SEPARATORS = ",;\t|"
HEADER_WITHIN_ROWS = 50
UNNAMED = re.compile(r"|Unnamed: \d+(?:\.\d+)?|index")
"""The header that pandas gives to an index without a name."""


@dataclass(frozen=True)
class Sheet:
    """`name` is what a message calls it. A workbook's sheet has no separator."""

    name: str
    rows: Grid
    separator: str | None = None


def read_csv(content: bytes, name: str, is_column: IsColumn, encoding: str | None, notes: list[str]) -> Sheet:
    """Split at the separator that shows the most of the expected column names."""
    text = re.sub(r"(?m)^```\w*(?=\r?$)", "", decode(content, encoding, name, notes))
    separator = max(SEPARATORS, key=lambda mark: find_header(_first_rows(text, mark), is_column)[0])
    rows: list[list[str]] = []
    try:
        rows.extend(_split(text, separator, strict=False))
        _refuse_open_quote(text, separator)
    except csv.Error as error:
        cause = f'a quotation mark (") is not closed, or a cell is too long: {error}'
        raise refusal(name, f"row {max(len(rows), 1)}", cause) from None
    return Sheet(name, rows, separator)


def _split(text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline=None)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _refuse_open_quote(text: str, separator: str) -> None:
    """An open quote swallows the rows below it. Strict reading finds it, but minds harmless spaces too."""
    if '"' in text:
        for _ in _split(re.sub('" +', '"', text), separator, strict=True):
            pass


def _first_rows(text: str, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(islice(_split(text, separator, strict=False), HEADER_WITHIN_ROWS))
    return rows


def find_header(rows: Grid, is_column: IsColumn) -> tuple[tuple[int, int], int]:
    """How good the best header is (known names, then cells), and the index of its row."""
    best, index = (0, 0), 0
    for n, row in enumerate(rows[:HEADER_WITHIN_ROWS]):
        names = [cell for cell in map(as_text, row) if cell]
        # A column may be called mw, but a row of units is no header.
        known = sum(is_column(name) and not lone_unit(name) for name in names)
        if not best[0] and names and is_column("time") and _heads_unnamed_times(rows, n):
            known, names = known + 1, names if as_text(row[0]) else ["", *names]
        if known and (known, len(names)) > best:
            best, index = (known, len(names)), n
    return best, index


def _heads_unnamed_times(rows: Grid, n: int) -> bool:
    unnamed = {at for at, cell in enumerate(rows[n]) if UNNAMED.fullmatch(as_text(cell))}
    for row in rows[n + 1 : n + HEADER_WITHIN_ROWS] if unnamed else ():
        cells = list(map(as_text, row))
        rest = [cell for at, cell in enumerate(cells) if at not in unnamed]
        if any(is_time(cell) for at, cell in enumerate(cells) if at in unnamed):
            # A title has empty cells to its right too, and may stand above a line such as "Issued", a date.
            return 0 in unnamed or any(map(number_readings, rest))
        if any(rest) and not is_row_of_units(rest):
            break
    return False


def is_time(text: str) -> bool:
    """Beyond doubt: a spreadsheet's serial number might as well be MW."""
    return bool(time_readings(text)) and not number_readings(text)


def as_text(cell: Cell) -> str:
    """A spreadsheet turns the id 101 into a number; this turns it back."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, datetime):
        return cell.isoformat()
    return repr(cell).removesuffix(".0")


def write_csv(rows: Grid) -> bytes:
    """UTF-8 with a byte-order mark, without which Excel garbles accents."""
    text = io.StringIO()
    csv.writer(text).writerows(map(as_text, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")
