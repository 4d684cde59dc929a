"""The case of a dispatch, assembled from what the market knows."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta

from hourahead.solver.market_rules.calendar import round_down, round_up, starts_between
from hourahead.solver.market_rules.cases import checked_case, listed, outages_between
from hourahead.solver.market_rules.defaults import case_system, start_minutes
from hourahead.solver.market_rules.expectations import expected_steps, step_starts, with_turns
from hourahead.solver.market_rules.forecasts import expected_power, forecast_end, power_in, short_power
from hourahead.solver.market_rules.handover import projected_state
from hourahead.solver.market_rules.offers import TARGETS, CaseOffers, case_offers, changed
from hourahead.solver.market_rules.orders import descending, kept_on, orders_in_force, still_starting
from hourahead.solver.market_rules.publishing import planned_period
from hourahead.solver.market_rules.records import Entry, History
from hourahead.solver.market_rules.requirements import (
    real_time_requirements,
    with_hard_reserves_released,
    with_rules_for,
)
from hourahead.solver.market_rules.schedules import with_feasible_schedules
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import (
    Case,
    Contract,
    Contracts,
    Forecast,
    ForecastPeriod,
    Generator,
    Load,
    LookAhead,
    Offer,
    PlannedPeriod,
    ResourceState,
    Scenario,
    UnitOrder,
)

MARGIN = 0.02
"""Of demand. docs/performance.md has the simulations that it was sized on."""

_URGENT_STEPS = 4
_UNKNOWN = (ForecastPeriod(scenarios=(Scenario(id="unknown"),)),)


def dispatch_case(
    market: Market,
    start: datetime,
    offers: Sequence[Offer],
    forecasts: Sequence[Forecast],
    history: History,
    stepwise: Collection[str] = (),
) -> tuple[Case, list[str]]:
    """The stage-2 case of the interval that begins at `start`, and its warnings.

    A period runs on the offers that it was cleared on, so `offers` count only for those that are not cleared.
    The power of the `stepwise` resources is known to change only from period to period.
    """
    entry = history.entry_at(start)
    begin = entry.start if entry else round_down(start, market.period, market.timezone)
    power, measured, warnings = _measured_power(market, forecasts, history, begin, start)
    state = projected_state(market, history, start)
    edges = _edges(market, forecasts, history, state, power, start)
    offered = [
        _offers_in(market, history, offers, time)
        for time in starts_between(begin, edges[-1], market.period, market.timezone)
    ]
    orders = orders_in_force(market, history, state, start)
    orders = [*kept_on(market, orders, state, start), *orders]
    starting = still_starting(market, history, orders, state, start)
    contracts = contracts_of(market, entry) if entry else Contracts(start=begin, end=begin + market.period)
    parts: dict[str, object] = {"orders": tuple(orders)} if orders else {}
    system = case_system(market)
    required = [real_time_requirements(market, system, forecasts, time) for time in edges[:-1]]
    system = with_rules_for(system, (own for step in required for own in step))
    stated = [{"requirements": own} if own else {} for own in required]
    if market.look_ahead_minutes:
        steps = expected_steps(market, forecasts, edges, power, measured, stepwise)
        steps = tuple(step.model_copy(update=own) for step, own in zip(steps, stated[1:], strict=True))
        for step, time in zip(steps, edges[1:], strict=False):
            for unit, most in descending(market, orders, state, (start, edges[1]), time + market.interval):
                step.mw[unit.id] = min(step.mw.get(unit.id, most), most)
        plan = _plan(market, history, state, contracts, starting)
        parts["look_ahead"] = LookAhead(plan=plan, steps=steps, margin=MARGIN)
    else:
        contracts = _within_minimum_times(market, contracts, state, [*history.starts, *history.orders], start)
        waiting = dict.fromkeys(starting, Contract(on=False))
        contracts = contracts.model_copy(update={"resources": contracts.resources | waiting})
    periods = (ForecastPeriod(scenarios=(Scenario(id="measured", mw=power),), **stated[0]),)
    idle = [outage for own in offered for outage in own.idle]
    case = checked_case(
        system=with_hard_reserves_released(system),
        offers=_joined([offer for own in offered for offer in own.offers]),
        forecast=Forecast(start=start, period_minutes=market.dispatch_minutes, periods=periods),
        state=state,
        outages=outages_between(market.system, [*history.outages, *idle], start, edges[-1]),
        contracts=contracts.model_copy(update={"bands": market.bands}),
        **parts,
    )
    case, eased = with_feasible_schedules(case, edges)
    warnings += eased
    if entry is None:
        held = "units start as needed" if market.look_ahead_minutes else "every unit holds its commitment"
        warnings.append(f"the period has no contracts: {held}, and none has a band")
    return case, warnings if entry else [*warnings, *offered[0].warnings]


def look_ahead_span(market: Market) -> timedelta:
    """The furthest that a dispatch looks from its interval's start."""
    return max(min(timedelta(minutes=market.look_ahead_minutes), timedelta(days=1)), market.interval)


def _edges(
    market: Market,
    forecasts: Sequence[Forecast],
    history: History,
    state: Mapping[str, ResourceState],
    power: dict[str, float],
    start: datetime,
) -> list[datetime]:
    """While power is short, a step also begins as soon as each of the quickest idle units could run."""
    now, resources = Scenario.model_construct(id="measured", mw=power), market.system.resources
    demand = sum(power_in(now, load) for load in resources if isinstance(load, Load))
    edges = step_starts(market, start, _look_ahead_end(market, forecasts, start))
    edges = with_turns(market, forecasts, edges, MARGIN * abs(demand))
    out = {name for o in history.outages if o.overlaps(start, edges[1]) for name in o.resources}
    units = [unit for unit in resources if isinstance(unit, Generator) and unit.id not in out]
    idle = [unit for unit in units if not state.get(unit.id, ResourceState()).on]
    room = sum(power_in(now, unit) for unit in units) - sum(power_in(now, unit) for unit in idle) - demand
    prices = (lmp for last in history.dispatches if last.end == start for lmp in last.lmp.values())
    if room >= 0 and max(prices, default=0.0) < market.system.rules.value_of_lost_load / 2:
        return edges
    waits = {start_minutes(market, unit) for unit in idle}
    soon = (timedelta(minutes=own) for own in waits if own < (edges[-1] - start) / timedelta(minutes=1))
    ready = {round_up(start + wait, market.interval, market.timezone) for wait in soon}
    return sorted({*edges, *sorted(ready - set(edges))[:_URGENT_STEPS]})


def _look_ahead_end(market: Market, forecasts: Sequence[Forecast], start: datetime) -> datetime:
    """It ends with the forecast, but not for that within a period, so that it can still start a unit."""
    known = max(forecast_end(market, forecasts) or start, start + market.period)
    return min(start + look_ahead_span(market), known)


def _offers_in(market: Market, history: History, posted: Sequence[Offer], start: datetime) -> CaseOffers:
    entry = history.entry_at(start)
    period = Forecast(start=start, period_minutes=market.period_minutes, periods=_UNKNOWN)
    return case_offers(market, list(entry.offers.values()) if entry else posted, period)


def _joined(offers: Sequence[Offer]) -> tuple[Offer, ...]:
    """Without targets, and as one offer where the terms stay the same from period to period."""
    runs: dict[str, list[Offer]] = {}
    for offer in offers:
        if any(getattr(offer, name) is not None for name in TARGETS):
            offer = changed(offer, **dict.fromkeys(TARGETS))
        own = runs.setdefault(offer.resource, [])
        if own and own[-1].end == offer.start and _terms(own[-1]) == _terms(offer):
            offer = own.pop().model_copy(update={"end": offer.end})
        own.append(offer)
    return tuple(offer for own in runs.values() for offer in own)


def _terms(offer: Offer) -> dict[str, object]:
    return vars(offer) | {"start": None, "end": None}


def _plan(
    market: Market,
    history: History,
    state: Mapping[str, ResourceState],
    contracts: Contracts,
    starting: Mapping[str, datetime],
) -> tuple[PlannedPeriod, ...]:
    """The periods that are published, and then the newest plan. A unit that it does not know runs on."""
    resources, plan, start = market.system.resources_by_id(), [], contracts.start
    running = {name: 0.0 for name in resources if state.get(name, ResourceState()).on}
    outlook: Sequence[PlannedPeriod] = ()
    while (entry := history.entry_at(start)) is not None:
        plan.append(planned_period(entry.start, entry.end, entry.resources, binding=True))
        running = {name: mw for name, mw in running.items() if name not in entry.resources}
        start, outlook = entry.end, entry.outlook
    plan = [*plan, *outlook] or [PlannedPeriod(start=contracts.start, end=contracts.end, binding=True)]
    units, stores = ({n for n, r in resources.items() if r.kind == kind} for kind in ("generator", "storage"))
    return tuple(
        period.model_copy(
            update={
                "mw": {
                    name: mw
                    for name, mw in (running | period.mw).items()
                    if name in units and starting.get(name, period.start) <= period.start
                },
                "stores": {name: own for name, own in period.stores.items() if name in stores},
            }
        )
        for period in plan
    )


def _within_minimum_times(
    market: Market,
    contracts: Contracts,
    state: Mapping[str, ResourceState],
    orders: Sequence[UnitOrder],
    start: datetime,
) -> Contracts:
    """Without a look-ahead, a unit that was under an order follows its contract again only when it may."""
    held, resources = {}, market.system.resources_by_id()
    for order in orders:
        unit, own = resources.get(order.resource), state.get(order.resource)
        if isinstance(unit, Generator) and own and own.hours is not None:
            down_h = max(unit.min_down_h, start_minutes(market, unit) / 60)
            is_held = own.hours < (unit.min_up_h if own.on else down_h) - 1e-6
            is_planned = unit.id in contracts.resources and contracts.resources[unit.id].on == own.on
            if is_held and not is_planned and order.start <= start:
                held[unit.id] = Contract(on=own.on)
    return contracts.model_copy(update={"resources": contracts.resources | held}) if held else contracts


def contracts_of(market: Market, entry: Entry) -> Contracts:
    """What an entry binds each resource to in stage 2."""
    contracts = {}
    for name in market.system.resources_by_id().keys() & entry.resources.keys():
        terms = entry.resources[name].model_dump(include=set(Contract.model_fields), exclude_none=True)
        for reserve in ("reserve_up_mw", "reserve_down_mw"):
            terms[reserve] = max(terms[reserve], 0.0)
        if "min_mwh" in terms and "max_mwh" in terms:
            terms["max_mwh"] = max(terms["min_mwh"], terms["max_mwh"])
        contracts[name] = Contract(**terms)
    return Contracts(start=entry.start, end=entry.end, resources=dict(sorted(contracts.items())))


def _measured_power(
    market: Market, forecasts: Sequence[Forecast], history: History, begin: datetime, start: datetime
) -> tuple[dict[str, float], Collection[str], list[str]]:
    """Each measured value stands until another replaces it. The forecast's mean fills in the others."""
    expected = (expected_power(market, forecasts, begin) or {}) | short_power(market, forecasts, start)
    known = {resource.id for resource in market.system.resources if resource.kind != "storage"}
    measured = {
        name: (reading.at, mw)
        for reading in sorted(history.telemetry, key=lambda reading: reading.at)
        if reading.at < start + market.interval
        for name, mw in reading.mw.items()
        if name in known
    }
    warnings = []
    if unmeasured := [name for name in expected if name not in measured]:
        warnings.append(f"the forecast's mean stands in for the telemetry of {listed(unmeasured)}")
    if old := [name for name, (at, _) in measured.items() if at < start - market.period]:
        warnings.append(f"the telemetry of {listed(old)} is more than a period old")
    return expected | {name: mw for name, (_, mw) in measured.items()}, measured.keys(), warnings
