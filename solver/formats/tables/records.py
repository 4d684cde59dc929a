"""Rows of a table as parts of a document, and back."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import groupby
from typing import Any

from hourahead.solver.formats.imported import Origins, some
from hourahead.solver.formats.sheets.sheet import Cell, Grid
from hourahead.solver.formats.sheets.table import Row, Table
from hourahead.solver.formats.sheets.text import plain_name, quote
from hourahead.solver.formats.tables.layout import NUMBER, Column, Layout
from hourahead.solver.schema.base import Place, pointer_to, unknown

_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")


def is_remark(header: str) -> bool:
    return header.startswith("#") or plain_name(header) in _REMARKS


def data_columns(table: Table) -> list[int]:
    """The columns that have a name and are not remarks."""
    remarks = [n for n, name in enumerate(table.header) if is_remark(name)]
    if remarks:
        names = some([repr(table.header[n]) for n in remarks])
        table.reading.notes.append(f"{table.name}: left out the remarks in {names}.")
    return [n for n, name in enumerate(table.header) if name and n not in remarks]


def origin(row: Row, column: int | None = None) -> str:
    return f"{row.table.name}: {row.table.place(row.line, column)}"


class Records:
    """A table whose header has been matched with a layout."""

    def __init__(self, table: Table, layout: Layout) -> None:
        self.table, self.layout = table, layout
        self.columns: dict[int, Column] = {}
        first: dict[Column, int] = {}
        for n in data_columns(table):
            column = layout.column(table.header[n])
            if column is None:
                cause = unknown("column", table.header[n], [c.numbered(1).name for c in layout.columns])
                raise table.header_refusal(n, f"{cause} (a column whose name begins with # is left out)")
            if first.setdefault(column, n) != n:
                raise table.header_refusal(n, f"repeats column {column.name!r}")
            self.columns[n] = column
        for column in layout.columns:
            if column.required and column not in first:
                raise table.header_refusal(None, f"has no column {column.name!r}")
        table.number_columns |= {n for n, column in self.columns.items() if column.holds is float}
        table.time_columns |= {n for n, column in self.columns.items() if column.holds is datetime}

    def rows(self) -> list[Row]:
        return [row for row in self.table.rows if any(map(row.has, self.columns))]

    def owner(self, row: Row) -> str:
        """The resource or id that a row is about."""
        return next((row.text(n) for n, column in self.columns.items() if column.required), "")

    def read(self, row: Row, place: Place, origins: Origins) -> dict[str, Any]:
        """An empty cell leaves its field out."""
        data: dict[Any, Any] = {"kind": self.layout.kind} if self.layout.kind else {}
        pointer = pointer_to(place)
        origins.add(pointer, origin(row))
        for n in row.filled(self.columns):
            *above, last = self.columns[n].place
            inner = data
            for step in above:
                inner = inner.setdefault(step, {})
            inner[last] = self._value(row, n)
            origins.add(pointer + pointer_to(self.columns[n].place), origin(row, n))
        return {name: _as_list(value, name, row) for name, value in data.items()}

    def _value(self, row: Row, n: int) -> object:
        column = self.columns[n]
        if column.holds is float:
            return row.number(n, percent=column.is_share)
        if column.holds is bool:
            return row.flag(n)
        if column.holds is datetime:
            return row.time(n, self.owner(row))
        text = row.text(n)
        return next((choice for choice in column.choices if plain_name(choice) == plain_name(text)), text)


def _as_list(value: Any, name: str, row: Row) -> Any:
    """Numbered columns make a list. Only `locked` may have holes: they are periods that are not locked."""
    if not isinstance(value, dict) or not isinstance(next(iter(value)), int):
        return value
    items = [value.get(n) for n in range(max(value) + 1)]
    if None in items and name != "locked":
        cause = f"{name} number {items.index(None) + 1} is empty, but number {len(items)} is not"
        raise row.refusal(None, cause)
    return items


def grid(layout: Layout, records: Sequence[Mapping[str, Any]]) -> Grid:
    """Every column is there, also the empty ones, so that the table serves as a template."""
    columns = list(_expanded(layout, records))
    rows = [[as_cell(value_at(record, column.place)) for column in columns] for record in records]
    return [[column.name for column in columns], *rows]


def _expanded(layout: Layout, records: Sequence[Mapping[str, Any]]) -> Iterator[Column]:
    for name, group in groupby(layout.columns, lambda c: str(c.place[0]) if NUMBER in c.place else None):
        columns = list(group)
        longest = max([1, *(len(record[name]) for record in records if name)])
        yield from (column.numbered(number + 1) for number in range(longest) for column in columns)


def value_at(data: Any, place: Place) -> Any:
    for step in place:
        if data is None or (isinstance(step, int) and step >= len(data)):
            return None
        data = data[step]
    return data


def as_cell(value: Cell | None) -> Cell:
    if value is None:
        return ""
    return quote(value) if isinstance(value, str) else value
