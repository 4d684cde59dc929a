"""A sheet read by column name, with every refusal naming its sheet, row and column."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import TypeVar

from hourahead.solver.errors import InputError
from hourahead.solver.formats.imported import refusal
from hourahead.solver.formats.sheets.numbers import number_readings
from hourahead.solver.formats.sheets.sheet import (
    UNNAMED,
    Cell,
    IsColumn,
    Sheet,
    as_text,
    find_header,
    is_time,
    read_csv,
)
from hourahead.solver.formats.sheets.spelling import DateOrder, DecimalMark, Spelling
from hourahead.solver.formats.sheets.text import TOTAL, plain_name, unquote
from hourahead.solver.formats.sheets.times import instants, time_readings
from hourahead.solver.formats.sheets.units import is_row_of_units, units_in

MOST_CELLS = 20_000_000
_FLAGS = {
    **dict.fromkeys(["true", "yes", "y", "on", "1", "1.0", "wahr", "vrai", "verdadero", "ja"], True),
    **dict.fromkeys(["false", "no", "n", "off", "0", "0.0", "falsch", "faux", "falso", "nein"], False),
}
Convention = TypeVar("Convention", DecimalMark, DateOrder)


@dataclass
class Reading:
    """One import: its options, its notes, and its tables, which settle each other's ambiguous cells."""

    spelling: Spelling = field(default_factory=Spelling)
    notes: list[str] = field(default_factory=list)
    tables: list["Table"] = field(default_factory=list)

    def csv(self, content: bytes, name: str, is_column: IsColumn) -> "Table":
        return self.open(read_csv(content, name, is_column, self.spelling.encoding, self.notes), is_column)

    def open(self, sheet: Sheet, is_column: IsColumn) -> "Table":
        self.tables.append(Table(sheet, is_column, self))
        return self.tables[-1]


class Table:
    """Before reading cells, add to `number_columns` and `time_columns`: they are the evidence of spelling."""

    def __init__(self, sheet: Sheet, is_column: IsColumn, reading: Reading) -> None:
        self.name, self.separator, self.reading = sheet.name, sheet.separator, reading
        self.number_columns: set[int] = set()
        self.time_columns: set[int] = set()
        self.repeats: Counter[Hashable] = Counter()
        (known, _), top = find_header(sheet.rows, is_column)
        filled = [n for n, cells in enumerate(sheet.rows) if any(map(as_text, cells))]
        if not known:
            cause = "has no header row with the expected column names" if filled else "is empty"
            if filled and is_column("time"):
                cause += ": call the column of times 'start', or 'end' if they are the periods' ends"
            raise refusal(self.name, "", cause)
        self.header_row = top + 1
        self.header = [as_text(cell) for cell in sheet.rows[top]]
        self.rows = [Row(self, n + 1, list(sheet.rows[n])) for n in filled if n > top]
        if len(self.rows) * len(self.header) > MOST_CELLS:
            raise refusal(self.name, "", f"has more than {MOST_CELLS:,} cells")
        above = [Row(self, n + 1, list(sheet.rows[n])) for n in filled if n < top]
        is_timed = is_column("time")
        self.units = self._take_units(above) if is_timed else None
        self.loose_units = [
            unit for row in (*above, self.units) if row for cell in row.texts() for unit in units_in(cell)
        ]
        """Those that a title or a merged cell may mean for the columns that state none."""
        if above:
            reading.notes.append(f"{self.name}: left out what stands above the header in row {top + 1}.")
        self.unnamed_times: list[int] = []
        index_width = self._take_index(is_timed)
        if is_timed:
            self._take_unnamed_times(index_width)
        self._refuse_strays(index_width)
        self._plain_header = [plain_name(name) for name in self.header]

    def _take_units(self, above: list["Row"]) -> "Row | None":
        """The row of units, next to the header. Below that, pandas gives the index's name a row."""
        units = None
        if (
            self.rows
            and is_row_of_units(self.rows[0].texts())
            and not any(map(is_time, self.rows[0].texts()))
        ):
            units = self.rows.pop(0)
        elif above and is_row_of_units(above[-1].texts()[1:]):
            units = above.pop()
        if self.rows and not self.header[0]:
            name, *rest = self.rows[0].texts()
            if not any(rest) and not time_readings(name):
                self.header[0] = name
                del self.rows[0]
        return units

    def _take_index(self, is_timed: bool) -> int:
        """How many columns at the left are an index as pandas writes it: times, or the rows' numbers."""
        for n, name in enumerate(self.header):
            if not UNNAMED.fullmatch(name):
                return n
            cells = [row.text(n) for row in self.rows]
            if is_timed and cells and is_time(cells[0]):
                self.unnamed_times.append(n)
            elif name != "index" and cells and all(map(str.isdecimal, cells)):
                self.reading.notes.append(f"{self.name}: left out the rows' numbers in column {n + 1}.")
            elif any(cells):
                return n
            self.header[n] = ""
        return len(self.header)

    def _take_unnamed_times(self, index_width: int) -> None:
        """An index of times may have been moved to the right of other columns."""
        for n in range(index_width, len(self.header) if self.rows else 0):
            if UNNAMED.fullmatch(self.header[n]) and is_time(self.rows[0].text(n)):
                self.unnamed_times.append(n)
                self.header[n] = ""

    def _refuse_strays(self, index_width: int) -> None:
        unnamed = [
            n
            for n in range(index_width, len(self.header))
            if not self.header[n] and n not in self.unnamed_times
        ]
        for row in self.rows:
            for column in (*unnamed, *range(len(self.header), len(row.cells))):
                if row.has(column):
                    cure = "name the column, or put quotes round a cell that holds the separator"
                    raise row.refusal(column, f"{row.text(column)!r:.60} has no header: {cure}")
        if len(self.rows) > 1:
            first, *rest = filter(None, map(as_text, self.rows[-1].cells))
            if TOTAL.fullmatch(first) and all(map(number_readings, rest)):
                raise self.rows[-1].refusal(None, "is a row of totals: delete it")

    def column(self, *names: str) -> int | None:
        """The column that has one of these names, in any letter case."""
        wanted = set(map(plain_name, names))
        found = [n for n, name in enumerate(self._plain_header) if name in wanted]
        if len(found) > 1:
            raise self.header_refusal(found[1], f"repeats column {self.header[found[0]]!r}")
        return found[0] if found else None

    def required(self, *names: str) -> int:
        column = self.column(*names)
        if column is None:
            raise self.header_refusal(None, f"has no column {names[0]!r}")
        return column

    def place(self, row: int, column: int | None) -> str:
        if column is None:
            return f"row {row}"
        name = self.header[column] if column < len(self.header) else ""
        return f"row {row}, column {name!r}" if name else f"row {row}, column {column + 1}"

    def header_refusal(self, column: int | None, cause: str) -> InputError:
        return refusal(self.name, self.place(self.header_row, column), cause)

    def _texts(self, columns: set[int]) -> set[str]:
        return {cell for row in self.rows for n in columns if isinstance(cell := row.cell(n), str)}

    @cached_property
    def decimal_marks(self) -> set[DecimalMark]:
        cells = self._texts(self.number_columns)
        return _evidence(number_readings(cell, percent=True) for cell in cells)

    @cached_property
    def date_orders(self) -> set[DateOrder]:
        return _evidence(map(time_readings, self._texts(self.time_columns)))

    @cached_property
    def decimal(self) -> DecimalMark | None:
        """The decimal mark, where the options or the numbers that can be read only one way settle it."""
        if self.reading.spelling.decimal:
            return self.reading.spelling.decimal
        return self._settled(lambda table: table.decimal_marks)

    @cached_property
    def date_order(self) -> DateOrder | None:
        return self.reading.spelling.date_order or self._settled(lambda table: table.date_orders)

    @cached_property
    def is_plain(self) -> bool:
        """Whether a point is surely a decimal point. This spares long files the search for evidence."""
        if self.reading.spelling.decimal or self.separator != ",":
            return self.decimal == "point"
        alike = [table for table in self.reading.tables if table.separator == self.separator]
        commas = any("," in cell for table in alike for cell in table._texts(table.number_columns))
        return not commas or self.decimal == "point"

    def _settled(self, evidence: Callable[["Table"], set[Convention]]) -> Convention | None:
        alike = (table for table in self.reading.tables if table.separator == self.separator)
        found = evidence(self) or {convention for table in alike for convention in evidence(table)}
        return next(iter(found)) if len(found) == 1 else None


def _evidence(cells: Iterable[Mapping[Convention, object]]) -> set[Convention]:
    return {convention for readings in cells if len(readings) == 1 for convention in readings}


@dataclass(frozen=True, eq=False, slots=True)
class Row:
    table: Table
    line: int
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def has(self, column: int) -> bool:
        return bool(as_text(self.cell(column)))

    def texts(self) -> list[str]:
        return list(map(as_text, self.cells))

    def filled(self, columns: Iterable[int]) -> Iterator[int]:
        return filter(self.has, columns)

    def refusal(self, column: int | None, cause: str) -> InputError:
        return refusal(self.table.name, self.table.place(self.line, column), cause)

    def text(self, column: int) -> str:
        return unquote(as_text(self.cell(column)))

    def flag(self, column: int) -> bool:
        text = self.text(column)
        if text.casefold() not in _FLAGS:
            raise self.refusal(column, f"must be true or false, not {text!r:.60}")
        return _FLAGS[text.casefold()]

    def number(self, column: int, percent: bool = False) -> float:
        cell = self.cell(column)
        if isinstance(cell, float):
            return cell
        text = as_text(cell)
        if len(text) < 25 and text.replace(".", "", 1).isdecimal() and self.table.is_plain:
            return float(text)
        readings = number_readings(text, percent)
        if chosen := self.table.reading.spelling.decimal:
            readings = {mark: value for mark, value in readings.items() if mark == chosen}
        if not readings:
            kind = f"a number with a decimal {chosen}" if chosen else "a number"
            raise self.refusal(column, f"must be {kind}, not {text!r:.60}" if text else "is empty")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        mark = "point" if self.table.is_plain and "," not in text else self.table.decimal
        if mark is None:
            values = (
                f"{readings['point']:g} with --decimal point and {readings['comma']:g} with --decimal comma"
            )
            raise self.refusal(column, f"{text!r} is ambiguous: it is {values}")
        return readings[mark]

    def time(self, column: int, series: Hashable = None) -> datetime:
        """In UTC. Rows of one `series` pass through a repeated hour one after the other."""
        return self.instant(self.written_time(column), column, series)

    def written_time(self, column: int, part: str | None = None) -> datetime:
        """The cell, or this part of its text. It may lack an offset."""
        cell = self.cell(column)
        time = cell if isinstance(cell, datetime) else self._parsed_time(column, part or self.text(column))
        if not 1900 <= time.year <= 2999:
            raise self.refusal(column, "the year must lie between 1900 and 2999")
        return time

    def instant(self, time: datetime, column: int, series: Hashable, again: bool | None = None) -> datetime:
        """`again`: whether the row is marked as the second pass through a repeated hour, if rows are."""
        return time.astimezone(UTC) if time.tzinfo else self._from_local(time, column, series, again)

    def _parsed_time(self, column: int, text: str) -> datetime:
        readings = time_readings(text)
        if chosen := self.table.reading.spelling.date_order:
            readings = {order: time for order, time in readings.items() if order == chosen}
        if not readings:
            kind = f"a {chosen} time" if chosen else "a time such as 2026-01-05T14:00:00+01:00"
            raise self.refusal(column, f"must be {kind}, not {text!r:.60}" if text else "is empty")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if self.table.date_order is None:
            cure = "give --date-order day-first or --date-order month-first"
            raise self.refusal(column, f"{text!r} may have the day or the month first: {cure}")
        return readings[self.table.date_order]

    def _from_local(self, local: datetime, column: int, series: Hashable, again: bool | None) -> datetime:
        spelling = self.table.reading.spelling
        if spelling.timezone is None:
            cure = "add one, or give --timezone, such as Europe/Oslo or UTC"
            raise self.refusal(column, f"{local} has no UTC offset: {cure}")
        times = instants(local, spelling.timezone)
        if not times:
            raise self.refusal(column, f"{local} never occurs in {spelling.timezone}: the clocks skip it")
        if again is not None:
            return times[-1] if again else times[0]
        if len(times) == 1 or spelling.repeated_hour == "first":
            return times[0]
        if spelling.repeated_hour is None:
            cure = "add its UTC offset, or give --repeated-hour first, second or in-order"
            raise self.refusal(column, f"{local} occurs twice in {spelling.timezone}: {cure}")
        self.table.repeats[column, local, series] += 1
        again = self.table.repeats[column, local, series] > 1
        return times[1] if again or spelling.repeated_hour == "second" else times[0]
