"""Simulating a case."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from hourahead.solver.formats.imported import refusal
from hourahead.solver.formats.sheets.sources import TableSource
from hourahead.solver.formats.sheets.spelling import Spelling
from hourahead.solver.formats.sheets.table import Reading
from hourahead.solver.formats.tables.series import open_series, read_series
from hourahead.solver.market_rules.calendar import day_span
from hourahead.solver.scenarios.sites import Sites
from hourahead.solver.schema import Case
from hourahead.solver.schema.base import unknown
from hourahead.solver.simulation.comparison import POLICIES, Comparison, Policy, Settings
from hourahead.solver.simulation.runs import Simulation
from hourahead.solver.simulation.world import World, case_world


class SimulationSettings(Settings):
    """The horizon, gate and dispatch, the `options` of each clearing, and how `scenarios` are made."""


def simulate(
    case: Case,
    settings: Settings | None = None,
    *,
    policies: Sequence[Policy] = POLICIES,
    actual: TableSource | None = None,
    forecast: TableSource | None = None,
    days: Sequence[date] = (),
    hours: int | None = None,
    warm_up_hours: int = 0,
    jobs: int = 1,
    spelling: Spelling | None = None,
) -> Comparison:
    """Replay a case under each policy, as `hourahead simulate` does. A table is a file or a DataFrame."""
    settings = Settings.parse((settings or Settings()).to_data())
    if strangers := [name for name in policies if name not in POLICIES]:
        raise refusal(None, "policies", unknown("policy", strangers[0], POLICIES))
    if not policies:
        raise refusal(None, "policies", "name at least one")
    if hours is not None and hours < 1:
        raise refusal(None, "hours", "must be at least 1")
    if warm_up_hours < 0:
        raise refusal(None, "warm_up_hours", "must not be negative")
    reading = Reading(spelling or Spelling())
    worlds = case_worlds(case, forecast, actual, reading, days, hours, settings.scenarios.seed, warm_up_hours)
    with TemporaryDirectory() as folder:
        return Simulation(worlds, policies, settings, Path(folder)).run(jobs)


def case_worlds(
    case: Case,
    forecast: TableSource | None,
    actual: TableSource | None,
    reading: Reading,
    days: Sequence[date],
    hours: int | None,
    seed: int,
    warm_up_hours: int = 0,
) -> list[World]:
    """One for each day, after its warm-up. Or one for the case's horizon, which begins with that."""
    sites, zone = Sites.of(case.system), reading.spelling.timezone or "UTC"
    given = {"forecast": forecast, "actual": actual}
    tables = [None if own is None else open_series(own, reading, name) for name, own in given.items()]
    point, came = (
        None if table is None else read_series(table, sites.names, True, sites.max_mw) for table in tables
    )
    world = case_world(case, zone, point, came, seed)
    warm_up = timedelta(hours=warm_up_hours)
    spans = [day_span(day, zone) for day in days] or [(world.start + warm_up, world.end)]
    if not hours and spans[0][0] >= spans[0][1]:
        raise refusal(None, "", f"a warm-up of {warm_up_hours} hours leaves nothing of the case to count")
    return [
        replace(world, start=a - warm_up, end=a + timedelta(hours=hours) if hours else b, warm_up=warm_up)
        for a, b in spans
    ]
