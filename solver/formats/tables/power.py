"""Columns of power: whose each is, its unit, and the readings of idle generators."""

from collections.abc import Collection
from datetime import timedelta
from typing import NamedTuple

from hourahead.solver.formats.imported import some
from hourahead.solver.formats.sheets.table import Row, Table
from hourahead.solver.formats.sheets.text import plain_name
from hourahead.solver.formats.sheets.units import PowerUnit, lone_unit, power_unit, split_unit

NO_UNIT = ("", "-")


class Names:
    """Ids as a header may spell them: in another letter case or with spaces, as long as only one fits."""

    def __init__(self, known: Collection[str]) -> None:
        self.known = set(known)
        self._alike: dict[str, list[str]] = {}
        for name in self.known:
            self._alike.setdefault(plain_name(name), []).append(name)

    def __call__(self, text: str) -> str:
        alike = self._alike.get(plain_name(text), [])
        return alike[0] if len(alike) == 1 and text not in self.known else text

    def with_unit(self, text: str) -> tuple[str, str | None]:
        """An id that itself ends like a unit stays whole."""
        if self(text) in self.known:
            return self(text), None
        name, unit = split_unit(text, appended=bool(self.known))
        return self(name), unit


class PowerColumn(NamedTuple):
    """It states no unit if it has `doubts`: the units that the table names elsewhere above its values."""

    at: int
    unit: PowerUnit
    doubts: tuple[tuple[str, PowerUnit], ...] = ()

    def mw(self, row: Row, period: timedelta) -> float:
        for text, unit in self.doubts:
            if unit.to_mw(1, period) != 1:
                cure = f"add ({text}) or (MW) to its name"
                raise row.table.header_refusal(self.at, f"has no unit, but the table names {text}: {cure}")
        return self.unit.to_mw(row.number(self.at), period)


def power_column(table: Table, column: int, in_header: str | None) -> PowerColumn:
    """Its unit is in its header, in the row of units, or else MW."""
    stated = [in_header] if in_header else []
    if table.units and (cell := table.units.text(column)) not in NO_UNIT:
        stated.append(lone_unit(cell) or cell)
    units = [power_unit(text) for text in stated]
    if None in units:
        cause = f"its unit {stated[units.index(None)]!r:.40} is not one of power: give MW, kW or GW"
        raise table.header_refusal(column, cause)
    if len(set(units)) > 1:
        raise table.header_refusal(column, f"is in {stated[0]}, but the row of units says {stated[1]}")
    if not stated:
        doubts = {text: own for text in table.loose_units if (own := power_unit(text))}
        return PowerColumn(column, PowerUnit(), tuple(doubts.items()))
    unit = next(filter(None, units))
    if unit != PowerUnit():
        said = f"{table.name}: converted {stated[0]}{' a period' if unit.is_energy else ''} to MW."
        table.reading.notes.extend([] if said in table.reading.notes else [said])
    return PowerColumn(column, unit)


def idle_draw_mw(capacity_mw: float) -> float:
    """An idle generator draws less than this: 1 % of its capacity, or for a small one up to 5 %."""
    return max(0.01 * capacity_mw, min(0.05 * capacity_mw, 0.5))


def note_idle(table: Table, names: Collection[str]) -> None:
    if names:
        cause = "read as 0 MW where an idle generator is slightly below that"
        table.reading.notes.append(f"{table.name}: {cause}: {some(list(names))}.")
