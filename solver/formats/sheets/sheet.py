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
from hourahead.solver.formats.sheets.text import decode

Cell = str | float | bool | datetime
"""An empty cell is the empty string. Every cell of a CSV file is a string."""

IsColumn = Callable[[str], bool]
Grid = Sequence[Sequence[Cell]]

SEPARATORS = ",;\t|"
HEADER_WITHIN_ROWS = 50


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
        known = sum(map(is_column, names))
        if known and (known, len(names)) > best:
            best, index = (known, len(names)), n
    return best, index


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
