"""Scenarios from tables."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from hourahead.solver.formats.imported import refusal, some
from hourahead.solver.formats.sheets.sources import TableSource
from hourahead.solver.formats.sheets.spelling import Spelling
from hourahead.solver.formats.sheets.table import Reading
from hourahead.solver.formats.tables.series import open_series, read_ensemble, read_series
from hourahead.solver.formats.tables.timeline import Timeline
from hourahead.solver.scenarios.history import ErrorHistory
from hourahead.solver.scenarios.options import ScenarioOptions
from hourahead.solver.scenarios.series import Series
from hourahead.solver.scenarios.sites import Sites
from hourahead.solver.schema import Forecast, System
from hourahead.solver.schema.base import unknown

_COMPLETE = ({"ensemble"}, {"forecast", "errors"}, {"forecast", "past_forecast", "actual"})


class ScenarioFiles(NamedTuple):
    ensemble: TableSource | None = None
    forecast: TableSource | None = None
    past_forecast: TableSource | None = None
    actual: TableSource | None = None
    errors: TableSource | None = None

    def given(self) -> dict[str, TableSource]:
        return {name: source for name, source in self._asdict().items() if source is not None}


class Scenarios(NamedTuple):
    """A forecast with scenarios, and notes on what was left out or assumed."""

    forecast: Forecast
    notes: tuple[str, ...]


def make_scenarios(
    system: System | None = None,
    options: ScenarioOptions | None = None,
    *,
    ensemble: TableSource | None = None,
    forecast: TableSource | None = None,
    past_forecast: TableSource | None = None,
    actual: TableSource | None = None,
    errors: TableSource | None = None,
    max_mw: Mapping[str, float] | None = None,
    loads: Collection[str] = (),
    spelling: Spelling | None = None,
) -> Scenarios:
    """What `hourahead scenarios` makes. A table is a CSV file, a workbook or a DataFrame.

    The `system` gives the sites' capacities and says which are loads. Without one, `max_mw` and `loads` do.
    """
    files = ScenarioFiles(ensemble, forecast, past_forecast, actual, errors)
    made, notes = scenarios_from_files(
        files, system, max_mw or {}, loads, options or ScenarioOptions(), spelling or Spelling()
    )
    return Scenarios(made, tuple(notes))


def scenarios_from_files(
    files: ScenarioFiles,
    system: System | None,
    max_mw: Mapping[str, float],
    loads: Collection[str],
    options: ScenarioOptions,
    spelling: Spelling,
) -> tuple[Forecast, list[str]]:
    """The forecast, and notes on what was left out or assumed."""
    from hourahead.solver.scenarios.clusters import scenarios_from_ensemble  # scikit-learn is slow to import

    given = files.given()
    if set(given) not in _COMPLETE:
        cause = (
            "give --ensemble, or --forecast with --past-forecast and --actual, or --forecast with --errors"
        )
        raise refusal(None, "", cause)
    reading = Reading(spelling)
    tables = {name: open_series(source, reading, name) for name, source in given.items()}
    sites = Sites.of(system).within(max_mw) if system else Sites(max_mw, loads)
    known = Sites.of(system).names if system else None
    capacities = {name: mw for name, mw in sites.max_mw.items() if name not in sites.loads}
    paths = (
        read_ensemble(tables["ensemble"], known, capacities)
        if "ensemble" in given
        else [read_series(tables["forecast"], known, capacities=capacities)]
    )
    first = paths[0]
    for name in (*max_mw, *loads):
        if name not in first.names:
            raise refusal(
                None, "--capacity" if name in max_mw else "--load", unknown("site", name, first.names)
            )
    if unbounded := [name for name in first.names if name not in sites.names]:
        reading.notes.append(
            f"Taken as supply without a capacity (see --case, --capacity, --load): {some(unbounded)}."
        )
    if "ensemble" in given:
        return scenarios_from_ensemble(paths, sites, options), reading.notes
    return scenarios_around(first, tables, sites, capacities, options, reading.notes), reading.notes


def scenarios_around(
    point: Series,
    tables: Mapping[str, Timeline],
    sites: Sites,
    capacities: Mapping[str, float],
    options: ScenarioOptions,
    notes: list[str],
) -> Forecast:
    """`tables` hold the history: `errors`, or `past_forecast` and `actual`."""
    from hourahead.solver.scenarios.clusters import scenarios_from_history

    history = _history(tables, point, capacities)
    if certain := [name for name in point.names if name not in history.errors.names]:
        notes.append(f"Taken as certain, since they have no history: {some(certain)}.")
    if history.errors.end > point.start:
        notes.append(f"Left out: the history from {point.start.isoformat()}, when the forecast starts.")
    elif point.start - history.errors.end >= point.step:
        notes.append("The history ends before the forecast starts, so the latest error is taken as zero.")
    return scenarios_from_history(point, history, point.start, sites, options)


def _history(
    tables: Mapping[str, Timeline], forecast: Series, capacities: Mapping[str, float]
) -> ErrorHistory:

    def past(name: str) -> Series:
        series = read_series(tables[name], forecast.names, True, {} if name == "errors" else capacities)
        if forecast.step % series.step:
            cause = f"its periods of {series.step} do not add up to the forecast's of {forecast.step}"
            raise refusal(tables[name].table.name, "", cause)
        start = series.start + (forecast.start - series.start) % forecast.step
        return series.between(min(start, series.end), series.end)

    if "errors" in tables:
        return ErrorHistory(past("errors").averaged(forecast.step))
    made, came = past("past_forecast").averaged(forecast.step), past("actual")
    if lacking := [name for name in came.names if name not in made.names]:
        raise tables["past_forecast"].table.header_refusal(None, f"has no column {lacking[0]!r}")
    return ErrorHistory.between(made, came)
