"""Meter readings as one table: a column for each resource, or a row for each with `resource` and `mwh`."""

from collections.abc import Collection, Iterator
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from hourahead.solver.formats.imported import Origins, some
from hourahead.solver.formats.sheets.table import Row, Table
from hourahead.solver.formats.sheets.text import is_named, unquote
from hourahead.solver.formats.sheets.units import PowerUnit, lone_unit, power_unit, split_unit
from hourahead.solver.formats.tables.power import NO_UNIT, Names
from hourahead.solver.formats.tables.records import data_columns, origin
from hourahead.solver.formats.tables.time_columns import is_time_column
from hourahead.solver.formats.tables.timeline import HOUR, MINUTE, Timeline
from hourahead.solver.schema.base import pointer_to

_MINUTES = ("minutes", "period_minutes")
_MWH = PowerUnit(is_energy=True)


def is_meter_column(header: str) -> bool:
    return is_time_column(header) or is_named(header, "resource", "mwh", *_MINUTES)


class MeterTable:
    def __init__(self, table: Table, resources: Collection[str]) -> None:
        self.table, self.timeline, self.names = table, Timeline(table), Names(resources)
        self.resource, self.minutes = table.column("resource"), table.column(*_MINUTES)
        own = {*self.timeline.columns, self.resource, self.minutes}
        columns = [n for n in data_columns(table) if n not in own]
        self.named = self._by_resource(columns) if self.resource is None else self._lone_column(columns)
        self.units = {n: self._unit(n, unit) for n, (_, unit) in self.named.items()}
        table.number_columns |= {n for n in (*self.named, self.minutes) if n is not None}

    def _by_resource(self, columns: list[int]) -> dict[int, tuple[str, str | None]]:
        table, first = self.table, dict[str, int]()
        named = {n: self.names.with_unit(unquote(table.header[n])) for n in columns}
        if not named:
            raise table.header_refusal(None, "needs a column for each resource, or 'resource' and 'mwh'")
        for n, (name, _) in named.items():
            if first.setdefault(name, n) != n:
                raise table.header_refusal(n, f"repeats column {name!r}")
        return named

    def _lone_column(self, columns: list[int]) -> dict[int, tuple[str, str | None]]:
        """The values are in the one column that names a unit. `owner` is as `GET …/meters` writes it."""
        header = self.table.header
        units = {n: lone_unit(header[n]) or split_unit(header[n], appended=True)[1] for n in columns}
        with_unit = [n for n in columns if units[n]]
        column = with_unit[0] if len(with_unit) == 1 else self.table.required("mwh")
        for n in columns:
            if n != column and not is_named(header[n], "owner"):
                cure = "a column whose name begins with # is left out"
                raise self.table.header_refusal(n, f"is not known beside 'resource' and 'mwh' ({cure})")
        return {column: ("", units[column])}

    def _unit(self, column: int, in_header: str | None) -> PowerUnit:
        """It is in the header, in the row of units, or else MWh."""
        table, stated = self.table, [in_header] if in_header else []
        if table.units and (cell := table.units.text(column)) not in NO_UNIT:
            stated.append(lone_unit(cell) or cell)
        units = set(map(power_unit, stated))
        if None in units or len(units) > 1:
            cause = f"is in {' and '.join(stated):.60}: give one unit, such as MWh, kWh or a mean in MW"
            raise table.header_refusal(column, cause)
        if not stated and (
            doubts := [text for text in table.loose_units if power_unit(text) not in (None, _MWH)]
        ):
            cause = f"has no unit, but the table names {doubts[0]}: add ({doubts[0]}) or (MWh) to its name"
            raise table.header_refusal(column, cause)
        unit = next(filter(None, units), _MWH)
        if (
            unit != _MWH
            and (said := f"{table.name}: converted {stated[0]} to MWh.") not in table.reading.notes
        ):
            table.reading.notes.append(said)
        return unit

    def read(self, origins: Origins) -> list[dict[str, Any]]:
        """A reading for each time, whose pointers begin with its index. An empty cell is no reading."""
        table, (starts, step) = self.table, self._spans()
        readings: dict[datetime, tuple[str, dict[str, float]]] = {}
        empty: dict[str, None] = {}
        for row, start in zip(table.rows, starts, strict=True):
            for n, name in self._cells(row):
                if not row.has(n):
                    empty[name] = None
                    continue
                if start not in readings:
                    readings[start] = f"/{len(readings)}", {}
                    origins.add(readings[start][0], origin(row))
                pointer, mwh = readings[start]
                if name in mwh:
                    raise row.refusal(n, f"is a second value for {name!r} at this time")
                unit = self.units[n]
                mwh[name] = unit.to_mw(row.number(n), HOUR) * (
                    1 if unit.is_energy else self._length(start, step) / HOUR
                )
                origins.add(
                    pointer + pointer_to(("mwh", name)), origin(row, n if self.resource is None else None)
                )
        if not readings:
            raise table.header_refusal(None, "has no values below its header")
        if empty:
            table.reading.notes.append(f"{table.name}: an empty cell is no reading: {some(list(empty))}.")
        return [
            {"start": start, "minutes": self._length(start, step) / MINUTE, "mwh": mwh}
            for start, (_, mwh) in readings.items()
        ]

    def _length(self, start: datetime, step: timedelta) -> timedelta:
        """A day lasts until the next midnight, also when the clocks change."""
        zone = self.table.reading.spelling.timezone
        if step != timedelta(days=1) or not zone or self.minutes is not None:
            return step
        return (start.astimezone(ZoneInfo(zone)) + step).astimezone(UTC) - start.astimezone(UTC)

    def _cells(self, row: Row) -> Iterator[tuple[int, str]]:
        for n, (name, _) in self.named.items():
            if self.resource is not None and not (name := self.names(row.text(self.resource))):
                raise row.refusal(self.resource, "names no resource")
            yield n, name

    def _spans(self) -> tuple[list[datetime], timedelta]:
        """Energy over a wrong length would be wrong money, so a length is never assumed."""
        table, stated = self.table, self._stated_length()

        def series(row: Row) -> str:
            return "" if self.resource is None else row.text(self.resource)

        starts, step = self.timeline.starts(table.rows, series, stated, lone=timedelta.resolution)
        if step == timedelta.resolution:
            raise table.header_refusal(None, "has one time only, so it needs a column 'minutes' or 'end'")
        if stated is None:
            table.reading.notes.append(f"{table.name}: each reading is of {step / MINUTE:g} minutes.")
        return starts, step

    def _stated_length(self) -> timedelta | None:
        if self.minutes is None:
            return None
        stated = {row.number(self.minutes): row for row in self.table.rows if row.has(self.minutes)}
        for n, (minutes, row) in enumerate(stated.items()):
            if n or not 1 / 60 <= minutes <= 1500:
                raise row.refusal(self.minutes, "must be the same in every row, from a second to a day")
        return next((minutes * MINUTE for minutes in stated), None)
