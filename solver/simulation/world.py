"""What every policy is given, and what then comes true, over one span of time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import compress

import numpy as np

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.market_rules.calendar import grid_faults
from hourahead.solver.market_rules.forecasts import power_in
from hourahead.solver.scenarios.history import ErrorHistory
from hourahead.solver.scenarios.series import Series
from hourahead.solver.schema import (
    Case,
    Forecast,
    Generator,
    Offer,
    Outage,
    ReserveRequirement,
    ResourceState,
    Storage,
    System,
)
from hourahead.solver.schema.base import refuse
from hourahead.solver.schema.forecast import power_faults

MINUTE = timedelta(minutes=1)


@dataclass(frozen=True)
class PointForecast:
    """Scenarios are made from it anew for each clearing, with the errors that are known by then."""

    series: Series
    history: ErrorHistory


@dataclass(frozen=True)
class World:
    """`state` holds at `start`. `requirements` are those of today's practice.

    `actual` names every resource that the forecast does. Both may run on past `end`, for the look-ahead.
    `failures` are outages whose ends nobody knows beforehand. The first `warm_up` of the span is not counted.
    """

    system: System
    offers: Sequence[Offer]
    state: Mapping[str, ResourceState]
    outages: Sequence[Outage]
    requirements: Sequence[ReserveRequirement]
    timezone: str
    start: datetime
    end: datetime
    forecast: Forecast | PointForecast
    actual: Series
    failures: Sequence[Outage] = ()
    warm_up: timedelta = timedelta()

    @property
    def all_outages(self) -> tuple[Outage, ...]:
        return (*self.outages, *self.failures)

    @property
    def period(self) -> timedelta:
        if isinstance(self.forecast, Forecast):
            return self.forecast.period_start(1) - self.forecast.start
        return self.forecast.series.step

    @property
    def periods(self) -> int:
        return -((self.start - self.end) // self.period)

    def stepwise(self, until: datetime) -> frozenset[str]:
        """The resources that have so far changed only between periods, so that nothing expects a glide."""
        seen = self.actual.between(self.start, self.actual.end).before(until)
        if seen.step >= self.period or self.period % seen.step:
            return frozenset(seen.names if seen.step >= self.period else ())
        size = self.period // seen.step
        firsts = seen.mw[np.arange(len(seen)) // size * size]
        return frozenset(compress(seen.names, (seen.mw == firsts).all(axis=0)))

    def came_true(self, start: datetime, end: datetime, step: timedelta) -> Series:
        return resampled(self.actual, start, end, step)


def resampled(series: Series, start: datetime, end: datetime, step: timedelta) -> Series:
    """Shorter periods are averaged, and longer ones held."""
    if series.step <= step:
        return series.between(start, end).averaged(step)
    rows = [list(series.at(start + n * step).values()) for n in range((end - start) // step)]
    return Series(start, step, series.names, np.array(rows).reshape(len(rows), len(series.names)))


def check_world(world: World, interval: timedelta) -> None:
    """Refuse now what would otherwise stop a run after hours."""
    if world.period % interval:
        lengths = f"{interval / MINUTE:g} minutes do not add up to periods of {world.period / MINUTE:g}"
        raise InputError([Problem("/dispatch_minutes", f"intervals of {lengths}")])
    refuse(grid_faults(world.start, world.period, world.timezone))
    if world.warm_up % world.period:
        raise InputError(
            [Problem("", f"the warm-up must be whole periods of {world.period / MINUTE:g} minutes")]
        )
    if name := next((offer.resource for offer in world.offers if offer.cyclic), None):
        cause = f"the offer of {name!r} is cyclic, but in a market a store begins where it last ended"
        raise InputError([Problem("/offers", f"{cause}: give its mwh, and a stored_value or final_min_mwh")])
    end = world.start + world.periods * world.period
    forecast = world.forecast if isinstance(world.forecast, Forecast) else world.forecast.series
    for source, series in (("the forecast", forecast), ("what came true", world.actual)):
        if not series.start <= world.start < end <= series.end:
            held = f"{series.start.isoformat()} to {series.end.isoformat()}"
            wanted = f"{world.start.isoformat()} to {end.isoformat()}"
            raise InputError([Problem("", f"runs from {held}, and does not cover {wanted}")], source)
        if isinstance(series, Series):
            _check_values(source, series.between(world.start, end), world.system)


def _check_values(source: str, series: Series, system: System) -> None:
    if len(gaps := np.argwhere(np.isnan(series.mw))):
        row, column = gaps[0]
        cause = f"has no value at {(series.start + int(row) * series.step).isoformat()}"
        raise InputError([Problem(f"column {series.names[column]!r}", cause)], source)
    lowest = dict(zip(series.names, series.mw.min(axis=0).tolist(), strict=True))
    if faults := list(power_faults(lowest, system.resources_by_id())):
        raise InputError([Problem(f"column {place[0]!r}", why) for place, why in faults], source)


def case_world(
    case: Case,
    timezone: str = "UTC",
    point: Series | None = None,
    actual: Series | None = None,
    seed: int = 0,
) -> World:
    """A case over its own horizon. A point forecast, with its past errors, replaces the case's scenarios.

    A resource that `actual` leaves out follows the point forecast, or one drawn path through the scenarios.
    """
    if case.contracts is not None:
        raise InputError([Problem("/contracts", "this is one dispatch; a simulation takes a stage-1 case")])
    forecast: Forecast | PointForecast = case.forecast
    if point is not None:
        if actual is None:
            raise InputError([Problem("", "a point forecast needs the actual values, to learn its errors")])
        measured = actual.select([name for name in actual.names if name in point.names])
        if not measured.names:
            raise InputError([Problem("", "the forecast and the actual values have no column in common")])
        forecast = PointForecast(point, ErrorHistory.between(point, measured))
    expected = drawn_path(case, seed) if point is None else point
    # In a case, unlike in a market, a resource with no offer is available at no cost.
    free = [Offer(resource=resource.id) for resource in case.system.resources if resource.kind != "load"]
    ruled = case.system.rules.reserve_requirements
    is_forecast = point is None and any(period.requirements for period in case.forecast.periods)
    return World(
        system=case.system,
        offers=(*free, *case.offers),
        state=case.state,
        outages=case.outages,
        requirements=ruled if ruled or is_forecast else largest_loss(case.system),
        timezone=timezone,
        start=case.forecast.start,
        end=case.forecast.end,
        forecast=forecast,
        actual=expected if actual is None else _completed(actual, expected),
    )


def drawn_path(case: Case, seed: int) -> Series:
    """One scenario a period, by the forecast's own transitions."""
    random, forecast = np.random.default_rng(seed), case.forecast
    named = {name for period in forecast.periods for scenario in period.scenarios for name in scenario.mw}
    sites = [site for site in case.system.resources if not isinstance(site, Storage)]
    sites = [site for site in sites if site.id in named] or sites
    rows, before = [], None
    for period in forecast.periods:
        chances = np.array([scenario.chance_after(before) for scenario in period.scenarios])
        scenario = period.scenarios[random.choice(len(chances), p=chances / chances.sum())]
        rows.append([power_in(scenario, site) for site in sites])
        before = scenario.id
    step = forecast.period_start(1) - forecast.start
    return Series(forecast.start, step, tuple(site.id for site in sites), np.array(rows))


def gliding(series: Series, step: timedelta) -> Series:
    """In shorter steps, on straight lines from the middle of each period to that of the next."""
    times = (np.arange(len(series) * (series.step // step)) + 0.5) * (step / series.step) - 0.5
    mw = np.column_stack([np.interp(times, np.arange(len(series)), own) for own in series.mw.T])
    return Series(series.start, step, series.names, mw)


def _completed(actual: Series, expected: Series) -> Series:
    missing = expected.select([name for name in expected.names if name not in actual.names])
    step = min(actual.step, expected.step)
    start, end = max(actual.start, expected.start), min(actual.end, expected.end)
    if not missing.names or end <= start:
        return actual
    parts = [resampled(series, start, end, step).mw for series in (actual, missing)]
    return Series(start, step, actual.names + missing.names, np.hstack(parts))


def largest_loss(system: System) -> tuple[ReserveRequirement, ...]:
    """The usual rule of thumb: hold as much as any one contingency can take away."""
    sizes = {unit.id: unit.max_mw for unit in system.resources if isinstance(unit, Generator)}
    losses = [sum(sizes.get(name, 0.0) for name in loss.resources) for loss in system.contingencies]
    return (ReserveRequirement(up_mw=max(losses)),) if any(losses) else ()
