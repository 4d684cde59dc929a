"""The forecast of one clearing, cut and joined from those that were posted."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.market_rules.calendar import grid_faults
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Forecast, ForecastPeriod, Generator, Load, Scenario, System
from hourahead.solver.schema.base import Fault, refuse


def check_forecast(market: Market, forecast: Forecast) -> None:
    """Refuse a posted forecast that does not fit the market, with pointers into it."""
    is_short = _length(forecast) == market.interval != market.period
    timing = (
        grid_faults(forecast.start, market.interval, market.timezone)
        if is_short
        else _timing_faults(market, forecast)
    )
    refuse([*timing, *forecast.faults_in(market.system)])


def _timing_faults(market: Market, forecast: Forecast) -> Iterator[Fault]:
    if _length(forecast) != market.period:
        lengths = f"{market.period_minutes:g} minutes long, not {forecast.period_minutes:g}"
        short = f"; a short forecast has the dispatch's {market.dispatch_minutes:g}"
        yield ("period_minutes",), f"the market's periods are {lengths}{short}"
    else:
        yield from grid_faults(forecast.start, market.period, market.timezone)


def horizon_forecast(
    market: Market, forecasts: Sequence[Forecast], start: datetime
) -> tuple[Forecast, list[str]]:
    """The horizon from `start`, and its warnings. `forecasts` come oldest first."""
    starts = [start + t * market.period for t in range(market.horizon_periods)]
    sources = [_newest(forecasts, moment, market.period) for moment in starts]
    while len(sources) > 1 and sources[-1] is None:
        sources.pop()
    periods: list[ForecastPeriod] = []
    for t, source in enumerate(sources):
        if source is None:
            raise InputError([Problem("/forecast", _why_uncovered(market, forecasts, starts[t], t))])
        index = (starts[t] - source.start) // market.period
        follows = t > 0 and sources[t - 1] is source
        period = source.periods[index] if follows else _after_cut(source, index)
        periods.append(_within(market.system, period))
    joined = Forecast(start=start, period_minutes=market.period_minutes, periods=tuple(periods))
    if len(periods) == len(starts):
        return joined, []
    shortened = f"the horizon is shortened from {len(starts)} periods to {len(periods)}"
    return joined, [f"the forecast ends at {joined.end.isoformat()}, so {shortened}"]


def expected_power(market: Market, forecasts: Sequence[Forecast], start: datetime) -> dict[str, float] | None:
    """The mean over the scenarios of the period that begins then, if any forecast covers it."""
    return _mean_at(market.system, forecasts, start, market.period)


def short_power(market: Market, forecasts: Sequence[Forecast], start: datetime) -> dict[str, float]:
    """The same for an interval, for each resource from the newest short forecast that names it."""
    power: dict[str, float] = {}
    for forecast in forecasts if market.interval != market.period else ():
        power |= _mean_at(market.system, [forecast], start, market.interval) or {}
    return power


def _mean_at(
    system: System, forecasts: Sequence[Forecast], start: datetime, length: timedelta
) -> dict[str, float] | None:
    if (source := _newest(forecasts, start, length)) is None:
        return None
    index = (start - source.start) // length
    return mean_power(system, source.periods[index].scenarios, marginals(source, index))


def period_at(forecasts: Sequence[Forecast], start: datetime, length: timedelta) -> ForecastPeriod | None:
    """From the newest forecast that has a period of this length then."""
    source = _newest(forecasts, start, length)
    return None if source is None else source.periods[(start - source.start) // length]


def forecast_end(market: Market, forecasts: Sequence[Forecast]) -> datetime | None:
    return max(
        (own.end for own in forecasts if _length(own) in (market.period, market.interval)), default=None
    )


def _length(forecast: Forecast) -> timedelta:
    return forecast.period_start(1) - forecast.start


def _newest(forecasts: Sequence[Forecast], start: datetime, length: timedelta) -> Forecast | None:
    """A forecast from before the market changed its periods covers nothing."""
    for forecast in reversed(forecasts):
        fits = _length(forecast) == length and not (start - forecast.start) % length
        if fits and forecast.start <= start < forecast.end:
            return forecast
    return None


def _why_uncovered(market: Market, forecasts: Sequence[Forecast], start: datetime, index: int) -> str:
    cause = f"no forecast covers the period that begins at {start.isoformat()}"
    misfits = [
        why
        for f in forecasts
        if f.start <= start < f.end and _length(f) != market.interval
        for _, why in _timing_faults(market, f)
    ]
    if misfits:
        return f"{cause}: {misfits[-1]}"
    return f"the forecast has a gap: {cause}" if index else cause


def marginals(forecast: Forecast, index: int) -> list[float]:
    """The chance of each scenario of a period, whatever came before it."""
    before: dict[str | None, float] = {None: 1.0}
    for period in forecast.periods[: index + 1]:
        chances: dict[str | None, float] = {scenario.id: 0.0 for scenario in period.scenarios}
        for origin, weight in before.items():
            total = sum(scenario.chance_after(origin) for scenario in period.scenarios)
            for scenario in period.scenarios:
                chances[scenario.id] += weight * scenario.chance_after(origin) / total
        before = chances
    return [min(chance, 1.0) for chance in before.values()]


def _after_cut(forecast: Forecast, index: int) -> ForecastPeriod:
    period = forecast.periods[index]
    if not any(isinstance(scenario.probability, dict) for scenario in period.scenarios):
        return period
    pairs = zip(period.scenarios, marginals(forecast, index), strict=True)
    scenarios = tuple(s.model_copy(update={"probability": p}) for s, p in pairs)
    return period.model_copy(update={"scenarios": scenarios})


def _within(system: System, period: ForecastPeriod) -> ForecastPeriod:
    """Without the resources, contingencies and zones that have left the market since it was posted."""
    known = {
        "mw": {resource.id for resource in system.resources if resource.kind != "storage"},
        "contingencies": {contingency.id for contingency in system.contingencies},
    }
    scenarios = []
    for scenario in period.scenarios:
        kept = {
            part: {name: value for name, value in getattr(scenario, part).items() if name in names}
            for part, names in known.items()
            if not names.issuperset(getattr(scenario, part))
        }
        scenarios.append(scenario.model_copy(update=kept))
    period = period.model_copy(update={"scenarios": tuple(scenarios)})
    if not period.requirements:
        return period
    zones = {None, *(bus.zone for bus in system.network.buses)}
    return period.model_copy(
        update={"requirements": tuple(r for r in period.requirements if r.zone in zones)}
    )


def power_in(scenario: Scenario, resource: Generator | Load) -> float:
    """A generator's available power or a load's demand, also where the scenario does not name it."""
    if isinstance(resource, Load):
        return scenario.mw.get(resource.id, resource.mw)
    return min(scenario.mw.get(resource.id, resource.max_mw), resource.max_mw)


def mean_power(system: System, scenarios: Sequence[Scenario], chances: Sequence[float]) -> dict[str, float]:
    """The probability-weighted power of each resource that any of the scenarios names."""
    named = {name for scenario in scenarios for name in scenario.mw}
    return {
        resource.id: sum(p * power_in(s, resource) for s, p in zip(scenarios, chances, strict=True))
        / sum(chances)
        for resource in system.resources
        if resource.id in named and isinstance(resource, Generator | Load)
    }
