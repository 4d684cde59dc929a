"""A forecast as one table: a row for each period and scenario, and a column for each resource."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import Any

from hourahead.solver.formats.imported import Origins, some
from hourahead.solver.formats.sheets.sheet import Cell, Grid
from hourahead.solver.formats.sheets.table import Row, Table
from hourahead.solver.formats.sheets.text import is_named, plain_name, quote, unquote
from hourahead.solver.formats.sheets.units import lone_unit, split_unit
from hourahead.solver.formats.tables.power import (
    NO_UNIT,
    Names,
    PowerColumn,
    idle_draw_mw,
    note_idle,
    power_column,
)
from hourahead.solver.formats.tables.records import as_cell, data_columns, is_remark, origin
from hourahead.solver.formats.tables.requirements import (
    RequirementColumns,
    is_requirement_column,
    requirement_cells,
)
from hourahead.solver.formats.tables.time_columns import is_time_column
from hourahead.solver.formats.tables.timeline import MINUTE, Timeline
from hourahead.solver.schema import Forecast, Scenario
from hourahead.solver.schema.base import Place, pointer_to

ONLY_SCENARIO = "forecast"
NOT_STUDIED = "none"
_OWN = ("scenario", "probability", "period_minutes", "resource", "mw")
_PARTS = {"mw": "mw", "after": "probability", "contingency": "contingencies"}
"""By the prefix of a column, the map of the scenario that it belongs to."""


def is_forecast_column(header: str) -> bool:
    return is_time_column(header) or is_named(header, *_OWN)


class ForecastTable:
    """With the columns `resource` and `mw`, a scenario takes a row for each resource.

    Without `resource`, a column `mw` is that of `lone_mw`, where there is one.
    """

    def __init__(self, table: Table, lone_mw: str | None = None) -> None:
        self.table = table
        self.timeline = Timeline(table)
        self.scenario, self.probability, self.minutes, self.resource, self.mw = map(table.column, _OWN)
        rest = [n for n in data_columns(table) if n not in self.timeline.columns]
        self.required = [n for n in rest if is_requirement_column(table.header[n])]
        rest = [n for n in rest if n not in self.required]
        self.named = {n: _split(table.header[n]) for n in rest if not is_named(table.header[n], *_OWN)}
        if self.resource is not None and self.mw is None:
            with_unit = [n for n in self.named if _unit_of_values(table.header[n])]
            self.mw = with_unit[0] if len(with_unit) == 1 else table.required("mw")
            del self.named[self.mw]
        if self.mw is not None and self.resource is None and lone_mw:
            self.named[self.mw], self.mw = ("mw", lone_mw), None
        if self.mw is not None:
            table.required("resource")
        table.number_columns |= {
            n for n in (*self.named, *self.required, self.probability, self.minutes, self.mw) if n is not None
        }
        self._power: dict[int, PowerColumn] = {}

    def read(
        self,
        resources: Collection[str],
        capacities: Mapping[str, float],
        contingencies: Collection[str],
        place: Place,
        origins: Origins,
        lone_minutes: float = 60,
        zones: Collection[str] = (),
    ) -> dict[str, Any]:
        """`capacities` are the generators'. A single period that states no length has `lone_minutes`."""
        minutes = self._stated_minutes()
        periods, step = self._periods(minutes * MINUTE if minutes else None, lone_minutes * MINUTE)
        first_rows = {time: next(iter(scenarios.values()))[0] for time, scenarios in periods.items()}
        self.timeline.refuse_gaps(first_rows, step)
        origins.add(pointer_to(place), self.table.name)
        names = {"mw": Names(resources), "contingencies": Names(contingencies), "probability": Names(())}
        self._read_units(names["mw"])
        read, required = [], RequirementColumns(self.table, self.required, zones)
        for t, time in enumerate(sorted(periods)):
            at = (*place, "periods", t, "scenarios")
            origins.add(pointer_to(at), origin(first_rows[time]))
            scenarios = [
                {"id": name, **self._scenario(rows, names, step, (*at, j), origins)}
                for j, (name, rows) in enumerate(periods[time].items())
            ]
            rows = [row for own in periods[time].values() for row in own]
            read.append({"scenarios": scenarios, **required.read(rows, step, at[:-1], origins)})
            names["probability"] = Names(periods[time])
        values = [scenario.get("mw", {}) for period in read for scenario in period["scenarios"]]
        self._note_empty_cells(values)
        self._zero_idle(values, capacities)
        return {
            "start": min(periods),
            "period_minutes": minutes or step / MINUTE,
            "periods": read,
        }

    def _periods(
        self, stated: timedelta | None, lone: timedelta
    ) -> tuple[dict[datetime, dict[str, list[Row]]], timedelta]:
        def series(row: Row) -> tuple[str, str]:
            return _text(row, self.scenario) or ONLY_SCENARIO, _text(row, self.resource)

        periods: dict[datetime, dict[str, list[Row]]] = {}
        starts, step = self.timeline.starts(self.table.rows, series, stated, lone)
        for row, time in zip(self.table.rows, starts, strict=True):
            rows = periods.setdefault(time, {}).setdefault(series(row)[0], [])
            if rows and self.resource is None:
                raise row.refusal(
                    self.timeline.column, f"repeats the time and scenario of row {rows[0].line}"
                )
            rows.append(row)
        return periods, step

    def _read_units(self, resources: Names) -> None:
        table = self.table
        for n, (part, text) in self.named.items():
            if part == "mw":
                name, unit = resources.with_unit(text)
                self.named[n], self._power[n] = (part, name), power_column(table, n, unit)
        if self.mw is not None:
            self._power[self.mw] = power_column(table, self.mw, _unit_of_values(table.header[self.mw]))
        for n in table.number_columns - self._power.keys() - {self.minutes, *self.required}:
            if table.units and table.units.text(n) not in NO_UNIT:
                raise table.units.refusal(n, "a probability takes no unit: write 0.25 or 25% in each cell")

    def _stated_minutes(self) -> float | None:
        if self.minutes is None:
            return None
        stated = {row.number(self.minutes): row for row in self.table.rows if row.has(self.minutes)}
        for n, (minutes, row) in enumerate(stated.items()):
            if n or not 1 / 60 <= minutes <= 1440:
                raise row.refusal(self.minutes, "must be the same in every row, from a second to a day")
        return next(iter(stated), None)

    def _scenario(
        self, rows: list[Row], names: dict[str, Names], step: timedelta, place: Place, origins: Origins
    ) -> dict[str, Any]:
        scenario: dict[str, Any] = {}
        pointer = pointer_to(place)
        origins.add(pointer, origin(rows[0]))
        for row in rows:
            named = {n: self.named[n] for n in row.filled(self.named)}
            if self.mw is not None:
                named[self.mw] = "mw", _text(row, self.resource)
            for n, (part, text) in named.items():
                name, values = names[part](text), scenario.setdefault(part, {})
                value = self._power[n].mw(row, step) if part == "mw" else _chance(row, n, part)
                if name in values and (part == "mw" or values[name] != value):
                    raise row.refusal(n, f"is a second value for {name!r} at this time and in this scenario")
                values[name] = value
                origins.add(pointer + pointer_to((part, name)), origin(row, n))
        for row in rows:
            if self.probability is not None and row.has(self.probability):
                chance = row.number(self.probability, percent=True)
                if scenario.setdefault("probability", chance) != chance:
                    cause = "a scenario has one probability, or else one in each of its after: columns"
                    raise row.refusal(self.probability, cause)
                origins.add(f"{pointer}/probability", origin(row, self.probability))
        return scenario

    def _zero_idle(self, values: list[dict[str, float]], capacities: Mapping[str, float]) -> None:
        idle: dict[str, float] = {}
        for mw in values:
            zeros = {
                name: 0.0 for name, own in mw.items() if 0 < -own < idle_draw_mw(capacities.get(name, 0))
            }
            mw |= zeros
            idle |= zeros
        note_idle(self.table, idle)

    def _note_empty_cells(self, values: list[dict[str, float]]) -> None:
        everyone = dict.fromkeys(name for mw in values for name in mw)
        if partial := [name for name in everyone if any(name not in mw for mw in values)]:
            cause = "where a cell is empty, the resource's own mw or max_mw holds"
            self.table.reading.notes.append(f"{self.table.name}: {cause}: {some(partial)}.")


def _text(row: Row, column: int | None) -> str:
    return "" if column is None else row.text(column)


def _chance(row: Row, column: int, part: str) -> float | None:
    if part == "contingencies" and row.text(column).casefold() == NOT_STUDIED:
        return None
    return row.number(column, percent=True)


def _unit_of_values(header: str) -> str | None:
    """Of the column beside `resource`, such as `kW` or `value (MW)`."""
    return lone_unit(header) or split_unit(header, appended=True)[1]


def _split(header: str) -> tuple[str, str]:
    prefix, colon, name = header.partition(":")
    if colon and plain_name(prefix) in _PARTS:
        return _PARTS[plain_name(prefix)], unquote(name)
    return "mw", unquote(header)


def forecast_grid(forecast: Forecast) -> Grid:
    rows = [
        {"start": forecast.period_start(t), "scenario": as_cell(scenario.id), **_cells(scenario)}
        | requirement_cells(period.requirements)
        for t, period in enumerate(forecast.periods)
        for scenario in period.scenarios
    ]
    if len(forecast.periods) == 1:
        rows = [{**row, "period_minutes": float(forecast.period_minutes)} for row in rows]
    names = dict.fromkeys(["start", "scenario", "probability", *(name for row in rows for name in row)])
    header = sorted(names, key=lambda name: (not is_forecast_column(name), not name.startswith("after:")))
    return [header, *([row.get(name, "") for name in header] for row in rows)]


def _cells(scenario: Scenario) -> dict[str, Cell]:
    chance = scenario.probability
    cells: dict[str, Cell] = {}
    if isinstance(chance, dict) and chance:
        cells |= {f"after:{quote(name)}": value for name, value in chance.items()}
    else:
        cells["probability"] = 0.0 if isinstance(chance, dict) else chance
    cells |= {_resource_header(name): mw for name, mw in scenario.mw.items()}
    for name, value in scenario.contingencies.items():
        cells[f"contingency:{quote(name)}"] = NOT_STUDIED if value is None else value
    return cells


def _resource_header(name: str) -> str:
    """A resource whose id reads like one of the table's own columns gets the prefix."""
    plain = ":" not in name and not is_forecast_column(name) and not is_remark(name)
    plain = plain and not is_requirement_column(name)
    return quote(name) if plain else f"mw:{quote(name)}"
