"""What sets the five policies apart: what they secure, when they clear, and what they know by then."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime, time
from math import inf

import numpy as np

from hourahead.solver.market_rules.calendar import day_of, day_span, periods_in, steps_until, zone_named
from hourahead.solver.market_rules.defaults import case_system
from hourahead.solver.market_rules.dispatch_cases import look_ahead_span
from hourahead.solver.market_rules.forecasts import horizon_forecast, marginals, mean_power
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.scenarios.clusters import scenarios_from_history
from hourahead.solver.scenarios.paths import paths_from_history
from hourahead.solver.scenarios.series import Floats, Series
from hourahead.solver.scenarios.sites import Sites
from hourahead.solver.schema import Case, Forecast, ForecastPeriod, Generator, Scenario, System
from hourahead.solver.simulation.comparison import Policy, Settings
from hourahead.solver.simulation.world import MINUTE, PointForecast, World

DAILY: tuple[Policy, ...] = ("daily", "daily_deterministic")
PRACTICES: tuple[Policy, ...] = ("deterministic", "daily_deterministic")
"""Today's practices: one forecast, and a fixed requirement."""


def market_of(world: World, policy: Policy, settings: Settings) -> Market:
    """Today's practice has a requirement in place of the contingencies. Foresight needs neither."""
    system = world.system
    if policy in (*PRACTICES, "perfect"):
        held = tuple(world.requirements) if policy in PRACTICES else ()
        rules = system.rules.model_copy(update={"reserve_requirements": held})
        system = System.parse({"network": system.network, "resources": system.resources, "rules": rules})
    return Market(
        system=system,
        timezone=world.timezone,
        period_minutes=world.period / MINUTE,
        horizon_periods=settings.horizon_periods,
        dispatch_minutes=settings.dispatch_minutes,
        gate_minutes=settings.gate_minutes,
        look_ahead_minutes=settings.look_ahead_minutes,
        response_minutes=system.rules.response_minutes,
        bands=settings.bands,
        offer_cap=inf,  # a case's offers are its true costs
    )


def noon_and_midnight(moment: datetime, timezone: str) -> tuple[datetime, datetime]:
    """When the moment's day closes the next day's daily clearing, and when it ends."""
    day = day_of(moment, timezone)
    return datetime.combine(day, time(12), zone_named(timezone)).astimezone(UTC), day_span(day, timezone)[1]


def with_horizon(market: Market, policy: Policy, start: datetime) -> Market:
    """A daily clearing looks to midnight, and beyond it as far as a start needs notice."""
    if policy not in DAILY:
        return market
    _, midnight = noon_and_midnight(start, market.timezone)
    notice = max((u.notice_h for u in case_system(market).resources if isinstance(u, Generator)), default=0.0)
    periods = steps_until(midnight, start, market.period) + periods_in(notice, market.period)
    return replace(market, horizon_periods=periods)


def with_notice_given(case: Case, hours: float) -> Case:
    resources = tuple(
        own.model_copy(update={"notice_h": max(own.notice_h - hours, 0.0)})
        if isinstance(own, Generator)
        else own
        for own in case.system.resources
    )
    return case.model_copy(update={"system": case.system.model_copy(update={"resources": resources})})


def forecast_for(
    world: World, market: Market, policy: Policy, settings: Settings, start: datetime, gate: datetime
) -> Forecast:
    """The forecast that the policy has at the `gate` of the clearing from `start`."""
    if policy == "perfect":
        end = _horizon_end(market, world.actual, start)
        return _foreseen(market, world.came_true(start, end, market.interval))
    if isinstance(world.forecast, PointForecast):
        point = world.forecast.series.between(start, _horizon_end(market, world.forecast.series, start))
        sites = Sites.of(world.system)
        forecast = scenarios_from_history(point, world.forecast.history, gate, sites, settings.scenarios)
    else:
        forecast, _ = horizon_forecast(market, [_posted(world, world.forecast, policy)], start)
    return _mean(world.system, forecast) if policy in PRACTICES else forecast


def dispatch_forecasts(
    world: World, market: Market, policy: Policy, settings: Settings, start: datetime
) -> list[Forecast]:
    """What the dispatches of the period from `start` expect. All but foresight expect the same."""
    first, last = start - market.period, start + 2 * market.period + look_ahead_span(market)
    if policy == "perfect":
        count = steps_until(last, start, market.period)
        end = _horizon_end(replace(market, horizon_periods=count), world.actual, start)
        return [certain(world.came_true(start, end, market.interval))]
    if isinstance(world.forecast, Forecast):
        return [_posted(world, world.forecast, policy)]
    series, count = world.forecast.series, steps_until(last, start, market.period)
    point = series.between(start, _horizon_end(replace(market, horizon_periods=count), series, start))
    paths = paths_from_history(point, world.forecast.history, start, settings.scenarios)
    mw = Sites.of(world.system).clip(paths, point.names).mean(axis=0).round(4)
    if (
        first < world.actual.start
        or np.isnan(
            before := world.came_true(first, start, market.interval).select(point.names).mw.mean(axis=0)
        ).any()
    ):
        return [certain(replace(point, mw=mw))]
    return [certain(replace(point, start=first, mw=np.vstack([before, mw])))]


def _posted(world: World, forecast: Forecast, policy: Policy) -> Forecast:
    """Requirements that were set for today's practice replace those of the forecast too."""
    if policy not in PRACTICES or tuple(world.requirements) == world.system.rules.reserve_requirements:
        return forecast
    periods = tuple(ForecastPeriod(scenarios=period.scenarios) for period in forecast.periods)
    return forecast.model_copy(update={"periods": periods})


def certain(series: Series) -> Forecast:
    rows = (dict(zip(series.names, row, strict=True)) for row in series.mw.tolist())
    periods = tuple(ForecastPeriod(scenarios=(Scenario(id="expected", mw=mw),)) for mw in rows)
    return Forecast(start=series.start, period_minutes=series.step / MINUTE, periods=periods)


def _horizon_end(market: Market, series: Series, start: datetime) -> datetime:
    """The look-ahead stops where the series ends, or has a gap."""
    ahead = series.between(start, series.end)
    gaps = np.flatnonzero(np.isnan(ahead.mw).any(axis=1))
    known = (int(gaps[0]) if len(gaps) else len(ahead)) * series.step
    return start + min(market.horizon_periods, known // market.period) * market.period


def _mean(system: System, forecast: Forecast) -> Forecast:
    means = [mean_power(system, p.scenarios, marginals(forecast, t)) for t, p in enumerate(forecast.periods)]
    periods = tuple(
        period.model_copy(update={"scenarios": (Scenario(id="mean", mw=mw),)})
        for period, mw in zip(forecast.periods, means, strict=True)
    )
    return forecast.model_copy(update={"periods": periods})


def _foreseen(market: Market, actual: Series) -> Forecast:
    """Each period's tightest interval, its loosest, and the mean of the others.

    Foresight of the period's mean alone would commit too little for the peak within it.
    """
    sites, size = Sites.of(market.system), market.period // market.interval
    periods = []
    for first in range(0, len(actual), size):
        mw = actual.mw[first : first + size]
        mw = mw[np.argsort(sites.net_supply(mw, actual.names), kind="stable")]
        groups: Mapping[str, Floats] = {"low": mw[:1], "middle": mw[1:-1], "high": mw[-1:]}
        if (mw == mw[0]).all():
            groups = {"actual": mw}
        scenarios = [
            Scenario(id=name, probability=len(rows) / size, mw=_means(actual, rows))
            for name, rows in groups.items()
            if len(rows)
        ]
        periods.append(ForecastPeriod(scenarios=tuple(scenarios)))
    return Forecast(start=actual.start, period_minutes=market.period_minutes, periods=tuple(periods))


def _means(series: Series, rows: Floats) -> dict[str, float]:
    return dict(zip(series.names, rows.mean(axis=0).round(6).tolist(), strict=True))
