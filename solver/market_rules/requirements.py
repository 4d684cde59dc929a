"""Reserve requirements that change by period, as a market's cases take them from its forecasts."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from hourahead.solver.market_rules.calendar import round_down
from hourahead.solver.market_rules.defaults import SHORTAGE_PRICE
from hourahead.solver.market_rules.forecasts import period_at
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Forecast, PeriodRequirement, ReserveRequirement, System


def with_rules_for(system: System, stated: Iterable[PeriodRequirement]) -> System:
    """A zone that only the forecast names gets a rule too, so that it has the market's shortage price."""
    rules = system.rules.reserve_requirements
    ruled = {rule.zone for rule in rules}
    zones = dict.fromkeys(own.zone for own in stated if own.zone not in ruled)
    added = (ReserveRequirement(zone=zone, shortage_price=SHORTAGE_PRICE) for zone in zones)
    return _with_rules(system, (*rules, *added)) if zones else system


def with_hard_reserves_released(system: System) -> System:
    """Held in real time too, a requirement with no shortage price would shed load to keep reserves idle."""
    return _with_rules(system, [r for r in system.rules.reserve_requirements if r.shortage_price is not None])


def _with_rules(system: System, requirements: Sequence[ReserveRequirement]) -> System:
    rules = system.rules.model_copy(update={"reserve_requirements": tuple(requirements)})
    return system.model_copy(update={"rules": rules})


def real_time_requirements(
    market: Market, system: System, forecasts: Sequence[Forecast], start: datetime
) -> tuple[PeriodRequirement, ...]:
    """For the interval from `start`: a short forecast's MW, or else its period's. No hard ones."""
    begin = round_down(start, market.period, market.timezone)
    prices = {rule.zone: rule.shortage_price for rule in reversed(system.rules.reserve_requirements)}
    zones = {None, *(bus.zone for bus in system.network.buses)}
    stated: dict[str | None, dict[str, object]] = {}
    for period in (period_at(forecasts, begin, market.period), period_at(forecasts, start, market.interval)):
        for own in period.requirements if period else ():
            if own.zone in zones and prices.get(own.zone, SHORTAGE_PRICE) is not None:
                stated.setdefault(own.zone, {}).update(own.model_dump(exclude_none=True))
    return tuple(map(PeriodRequirement.parse, stated.values()))
