"""What a page is made of: panels, each with a chart, its numbers as a table, or a word on why it is empty."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from hourahead.solver.formats.sheets.text import quote

SHOWN_ROWS = 100

Figure = dict[str, Any]


class Calendar(NamedTuple):
    """How times are written. Only dates in `year` go without their year, so a report has none."""

    zone: ZoneInfo
    year: int | None = None


class Link(NamedTuple):
    text: str
    address: str


class Share(float):
    """A probability or a gap. It is shown in per cent, and saved as a fraction."""


class Fine(float):
    """A number that needs four decimals."""


Cell = str | float | Decimal | datetime | Link | None


@dataclass(frozen=True)
class Table:
    """The rows may be a generator: a page reads only as many as it shows, and a download reads them all."""

    columns: Sequence[str]
    rows: Iterable[Sequence[Cell]]

    def shown(self) -> tuple[list[Sequence[Cell]], bool]:
        """The first rows, and whether there are more."""
        rows = list(islice(self.rows, SHOWN_ROWS + 1))
        return rows[:SHOWN_ROWS], len(rows) > SHOWN_ROWS

    def to_csv(self, calendar: Calendar) -> bytes:
        """With a byte-order mark, without which Excel misreads names that are not ASCII."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(map(quote, self.columns))
        writer.writerows([_saved(cell, calendar) for cell in row] for row in self.rows)
        return text.getvalue().encode("utf-8-sig")


@dataclass(frozen=True)
class Panel:
    """`note` says how to read it or, with neither figure nor table, why there is nothing to show."""

    id: str
    title: str
    note: str = ""
    figure: Figure | None = None
    table: Table | None = None
    wide: bool = False
    facts: Sequence[tuple[str, str]] = ()


def numeric_columns(rows: Sequence[Sequence[Cell]]) -> set[int]:
    numbers = int | float | Decimal
    return {
        n for row in rows for n, c in enumerate(row) if isinstance(c, numbers) and not isinstance(c, bool)
    }


def shown(cell: Cell, calendar: Calendar) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "–"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, datetime):
        return moment(cell, calendar)
    if isinstance(cell, Share):
        return percent(cell)
    if isinstance(cell, float | Decimal):
        return f"{cell:z,.{4 if isinstance(cell, Fine) else 2}f}"
    return cell.text if isinstance(cell, Link) else str(cell)


def _saved(cell: Cell, calendar: Calendar) -> object:
    if isinstance(cell, Link | str):
        text = cell.text if isinstance(cell, Link) else cell
        return text and quote(text)
    if isinstance(cell, bool):
        return "true" if cell else "false"
    if isinstance(cell, datetime):
        return cell.astimezone(calendar.zone).isoformat()
    if isinstance(cell, float):
        return None if math.isnan(cell) else round(float(cell), 9) + 0.0
    return cell


def moment(time: datetime, calendar: Calendar) -> str:
    """With the zone's abbreviation, which tells the two passes of a repeated hour apart."""
    return f"{day_name(time, calendar)} {clock(time, calendar)} {time.astimezone(calendar.zone):%Z}"


def day_name(time: datetime, calendar: Calendar) -> str:
    local = time.astimezone(calendar.zone)
    return f"{local.day} {local:%b}" + f" {local.year}" * (local.year != calendar.year)


def clock(time: datetime, calendar: Calendar) -> str:
    return f"{time.astimezone(calendar.zone):%H:%M:%S}".removesuffix(":00")


def percent(share: float) -> str:
    return f"{100 * share:z.{3 if 1e-5 <= share < 0.001 else 2}f} %"


def dollars(amount: float | None) -> str:
    return "–" if amount is None else f"{'−' * (amount <= -0.5)}${abs(amount):,.0f}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def state_name(scenario: str, contingency: str | None) -> str:
    return f"scenario {scenario} " + (f"after {contingency}" if contingency else "with nothing lost")
