"""A forecast of the total or zonal load, spread over a grid's loads."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from datetime import UTC, timedelta
from typing import Any

from hourahead.solver.errors import InputError
from hourahead.solver.formats.imported import WARNING, Imported, Origins, refusal, some
from hourahead.solver.formats.sheets.sources import open_table
from hourahead.solver.formats.sheets.spelling import Spelling
from hourahead.solver.formats.sheets.table import Reading, Table
from hourahead.solver.formats.sheets.text import plain_name
from hourahead.solver.formats.tables.forecast import ForecastTable, is_forecast_column
from hourahead.solver.formats.tables.scenario_files import ScenarioFiles, scenarios_around
from hourahead.solver.formats.tables.series import open_series
from hourahead.solver.scenarios.merging import with_forecast
from hourahead.solver.scenarios.options import ScenarioOptions
from hourahead.solver.scenarios.series import Series
from hourahead.solver.scenarios.sites import Sites
from hourahead.solver.schema import Case, Forecast, Load, Offer, Outage
from hourahead.solver.schema.base import refuse, unknown

SCENARIOS = ScenarioOptions(tail_probability=0.02)
_TOTALS = ("load", "demand", "total", "total load", "total demand", "system load", "load forecast")
_ZONES = ("zone {}", "zone:{}", "area {}", "{}", "zone {} load", "load zone {}", "{} load", "load {}")
_ROUNDING = 0.005
"""How far a total may lie from the sum of all of its parts."""


def with_forecast_table(
    case: Case, files: ScenarioFiles, options: ScenarioOptions, spelling: Spelling
) -> Imported:
    assert files.forecast is not None
    reading, origins, areas = Reading(spelling), Origins(), _Areas(case)
    table = ForecastTable(open_table(files.forecast, "forecast", reading, is_forecast_column), lone_mw="load")
    past = {
        name: open_series(own, reading, name) for name, own in files.given().items() if name != "forecast"
    }
    capacities, losses = Sites.of(case.system).max_mw, [loss.id for loss in case.system.contingencies]
    zones = {bus.zone for bus in case.system.network.buses if bus.zone is not None}
    data = table.read([*areas.resources, *areas.zones], capacities, losses, (), origins, zones=zones)
    with origins.named():
        stated = Forecast.parse(data)
    columns = list(dict.fromkeys(name for own in _values(data) for name in own))
    columns += [name for _, name in table.named.values() if name in areas.zones and name not in columns]
    if blank := [name for part, name in table.named.values() if part == "mw" and name not in columns]:
        reading.notes.append(f"{WARNING}{table.table.name}: left out the empty columns {some(blank)}.")
    spread = _Spread(areas, columns, table.table)
    with origins.named():
        spread.check(stated)
    if past:
        sites = Sites(capacities, {name for name in columns if name not in capacities})
        point = _series(stated, columns, table.table)
        data = scenarios_around(point, past, sites, capacities, options, reading.notes).to_data()
        for period, own in zip(data["periods"], stated.to_data()["periods"], strict=True):
            period |= {name: value for name, value in own.items() if name != "scenarios"}
        most = max(len(period["scenarios"]) for period in data["periods"])
        tails = f", with a low and a high one of chance {options.tail_probability:g}"
        reading.notes.append(f"Made up to {most} scenarios a period{tails * bool(options.tail_probability)}.")
    for period in data["periods"]:
        for scenario in period["scenarios"]:
            scenario["mw"] = spread(scenario.get("mw", {}))
    with origins.named():
        made = Forecast.parse(data)
        refuse(made.faults_in(case.system))
    try:
        new = with_forecast(case, made)
    except InputError as error:
        raise InputError(error.problems, table.table.name) from None
    return Imported(new, (*reading.notes, *spread.notes, *_left_behind(case, new.forecast)))


def _left_behind(case: Case, new: Forecast) -> Iterator[str]:
    """What the case says of its own periods does not move to those of another forecast."""
    old = case.forecast
    if any(own.requirements for own in old.periods) and not any(own.requirements for own in new.periods):
        cure = "give the forecast a column requirement_up or requirement_down"
        yield f"{WARNING}left out: the reserve requirements of the source's own periods: {cure}."
    if old.start <= new.start and new.end <= old.end:
        return

    def holds(part: Offer | Outage, forecast: Forecast) -> bool:
        return (not part.start or part.start < forecast.end) and (not part.end or forecast.start < part.end)

    names = [own.resource for own in case.offers if holds(own, old) and not holds(own, new)]
    names += [own.id for own in case.outages if holds(own, old) and not holds(own, new)]
    if names:
        what = f"offers and outages keep their times, from {old.start.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
        yield f"{WARNING}{what}, so some lie outside this forecast: {some(list(dict.fromkeys(names)))}."


def _values(data: Mapping[str, Any]) -> list[dict[str, float]]:
    return [scenario.get("mw", {}) for period in data["periods"] for scenario in period["scenarios"]]


def _series(forecast: Forecast, columns: list[str], table: Table) -> Series:
    values = _values(forecast.to_data())
    if len(values) > len(forecast.periods):
        raise refusal(table.name, "", "has scenarios already: with a history, give one row for each period")
    if gaps := [name for name in columns if any(name not in own for own in values)]:
        raise refusal(table.name, f"column {gaps[0]!r}", "has empty cells: scenarios need a value in each")
    step = timedelta(minutes=forecast.period_minutes)
    return Series.of(forecast.start, step, {name: [own[name] for own in values] for name in columns})


class _Areas:
    """The columns that stand for several loads. A resource's own id comes before any of them."""

    def __init__(self, case: Case) -> None:
        system = case.system
        self.resources = system.resources_by_id()
        out = {name for own in case.outages if not own.start and not own.end for name in own.resources}
        loads = [own for own in system.resources if isinstance(own, Load) and own.id not in out]
        bidders = {offer.resource for offer in case.offers if offer.energy}
        loads, everyone = [load for load in loads if load.id not in bidders] or loads, loads
        self.bidders = [load.id for load in everyone if load.id in bidders and len(loads) < len(everyone)]
        values = _values(case.forecast.to_data())
        self.mw = {load.id: sum(own.get(load.id, load.mw) for own in values) / len(values) for load in loads}
        zone_of = {bus.id: bus.zone for bus in system.network.buses}
        self.loads: Mapping[str | None, list[str]] = defaultdict(list, {None: list(self.mw)})
        for load in loads:
            if zone_of[load.bus] is not None:
                self.loads[zone_of[load.bus]].append(load.id)
        self.names = list(dict.fromkeys(filter(None, zone_of.values())))
        spelled = [*((n, None) for n in _TOTALS), *((way.format(z), z) for way in _ZONES for z in self.names)]
        taken = set(map(plain_name, self.resources))
        self.zones: dict[str, str | None] = {}
        """By column, its zone. None is the whole system."""
        for name, zone in spelled:
            if plain_name(name) not in taken:
                taken.add(plain_name(name))
                self.zones[name] = zone


class _Spread:
    """A zone's or the system's column includes its loads that have a narrower column. The rest is shared."""

    def __init__(self, areas: _Areas, columns: Collection[str], table: Table) -> None:
        self._areas, self._table = areas, table
        self._refuse_strangers(columns)
        self._own = [name for name in columns if name in areas.resources]
        self._shares: dict[str, dict[str, float]] = {}
        self.notes: list[str] = []
        settled = set(self._own)
        for column in sorted(set(columns) - settled, key=lambda name: (areas.zones[name] is None, name)):
            mw = {name: areas.mw[name] for name in areas.loads[areas.zones[column]] if name not in settled}
            if (total := sum(mw.values())) <= 0 and mw:
                raise self._refusal(column, f"its loads have {total:g} MW in the grid, and so have no shares")
            self._shares[column] = {name: own / total for name, own in mw.items()}
            settled.update(mw)
            if mw:
                what = (
                    "the total load" if (zone := areas.zones[column]) is None else f"the load of zone {zone}"
                )
                self.notes.append(
                    f"Assumed: {column!r} is {what}. It is spread over {len(mw)} loads by their shares of"
                    f" {total:,.1f} MW in the grid."
                )
        if self._own:
            self.notes.append(f"Taken as the demand or available power of that resource: {some(self._own)}.")
        if rest := [name for name in (*areas.mw, *areas.bidders) if name not in settled]:
            self.notes.append(
                f"Assumed: loads that bid, or that no column covers, keep their MW: {some(rest)}."
            )

    def _refuse_strangers(self, columns: Collection[str]) -> None:
        areas, seen = self._areas, dict[str | None, str]()
        if not columns:
            raise self._table.header_refusal(None, "needs a column 'load', or one for each zone")
        for name in columns:
            if name in areas.zones and (first := seen.setdefault(areas.zones[name], name)) != name:
                raise self._refusal(name, f"repeats column {first!r}")
            if name not in areas.zones and name not in areas.resources:
                zones = f", and a zone's is one of {some([f'zone {zone}' for zone in areas.names])}"
                cause = unknown("resource or zone", name, [*areas.resources, *areas.zones])
                raise self._refusal(
                    name, f"{cause} (the total's column is 'load'{zones * bool(areas.names)})"
                )

    def _refusal(self, column: str, cause: str) -> InputError:
        return refusal(self._table.name, f"column {column!r}", cause)

    def check(self, forecast: Forecast) -> None:
        refuse(
            (("periods", t, "scenarios", j, *place), why)
            for t, period in enumerate(forecast.periods)
            for j, scenario in enumerate(period.scenarios)
            for place, why in self._faults(scenario.mw)
        )

    def _faults(self, values: Mapping[str, float]) -> list[tuple[tuple[str, ...], str]]:
        if empty := [column for column in self._shares if column not in values]:
            return [((), f"has no value for {empty[0]!r}")]
        spread, faults = self(values), []
        for column, shares in self._shares.items():
            loads = self._areas.loads[self._areas.zones[column]]
            parts = sum(spread.get(name, self._areas.mw[name]) for name in loads if name not in shares)
            rest, slack = values[column] - parts, _ROUNDING * abs(values[column])
            if rest < -slack or (rest > slack and not shares):
                why = (
                    f"is {values[column]:g} MW, but the loads in it that have other columns sum to {parts:g}"
                )
                if not loads or not parts:
                    why = "must not be negative" if loads else "is for a zone that has no load in the grid"
                faults.append((("mw", column), why))
        return [*faults]

    def __call__(self, values: Mapping[str, float]) -> dict[str, float]:
        mw = {name: values[name] for name in self._own if name in values}
        for column, shares in self._shares.items():
            loads = self._areas.loads[self._areas.zones[column]]
            parts = sum(mw.get(name, self._areas.mw[name]) for name in loads if name not in shares)
            rest = max(values[column] - parts, 0.0)
            mw |= {name: round(share * rest, 6) for name, share in shares.items()}
        return mw
