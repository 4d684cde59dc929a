"""The case of a clearing or a dispatch, assembled from what the market knows."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import takewhile

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.market_rules.calendar import periods_in, round_down
from hourahead.solver.market_rules.forecasts import horizon_forecast, mean_power, period_forecast
from hourahead.solver.market_rules.handover import projected_state, with_locks
from hourahead.solver.market_rules.offers import TARGETS, case_offers, changed
from hourahead.solver.market_rules.records import Entry, History
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import (
    Case,
    Contract,
    Contracts,
    Forecast,
    ForecastPeriod,
    Generator,
    Offer,
    Outage,
    ResourceState,
    Result,
    Scenario,
    Storage,
    System,
    WarmStart,
)

SHOWN_NAMES = 5


def clearing_case(
    market: Market, start: datetime, offers: Sequence[Offer], forecasts: Sequence[Forecast], history: History
) -> tuple[Case, list[str]]:
    """The stage-1 case whose first period begins at `start`, and its warnings.

    Offers and forecasts come oldest first. Offers beyond the horizon count too, for their storage targets.
    """
    forecast, warnings = horizon_forecast(market, forecasts, start)
    offered = case_offers(market, offers, forecast, history.outages)
    state = projected_state(market, history, start)
    warnings += [*offered.warnings, *_stateless(market.system, state), *_unstartable(market, forecast)]
    warnings += _worthless(market.system, offered.offers)
    case = _case(
        system=market.system,
        offers=offered.offers,
        forecast=forecast,
        state=with_locks(market, history, state, start),
        outages=_outages(market.system, [*history.outages, *offered.idle], forecast),
    )
    return case, warnings


def warm_started(case: Case, plan: Result | None) -> Case:
    """A clearing's case, whose search begins at the last plan's commitment, as far as that plan reaches."""
    planned = {period.start: period.resources for period in plan.periods} if plan else {}
    starts = map(case.forecast.period_start, range(len(case.forecast.periods)))
    periods = [planned[start] for start in takewhile(planned.__contains__, starts)]
    on = {
        unit.id: tuple(period[unit.id].on for period in periods)
        for unit in case.system.resources
        if periods and isinstance(unit, Generator) and unit.id in periods[0]
    }
    return case.model_copy(update={"warm_start": WarmStart(on=on)}) if on else case


def dispatch_case(
    market: Market, start: datetime, offers: Sequence[Offer], forecasts: Sequence[Forecast], history: History
) -> tuple[Case, list[str]]:
    """The stage-2 case of the interval that begins at `start`, and its warnings.

    It runs on the offers that the period was cleared on. `offers` count only where there is no plan.
    """
    entry = history.entry_at(start)
    begin = entry.start if entry else round_down(start, market.period, market.timezone)
    power, warnings = _measured_power(market, forecasts, history, begin, start)
    periods = (ForecastPeriod(scenarios=(Scenario(id="measured", mw=power),)),)
    forecast = Forecast(start=start, period_minutes=market.dispatch_minutes, periods=periods)
    if entry is None:
        warnings.append("the period has no contracts: every unit holds its commitment, and none has a band")
    whole = Forecast(start=begin, period_minutes=market.period_minutes, periods=periods)
    offered = case_offers(market, list(entry.offers.values()) if entry else offers, whole)
    terms = [changed(offer, **dict.fromkeys(TARGETS)) for offer in offered.offers]
    case = _case(
        system=_with_reserves_released(market.system),
        offers=tuple(terms),
        forecast=forecast,
        state=projected_state(market, history, start),
        outages=_outages(market.system, [*history.outages, *offered.idle], forecast),
        contracts=contracts_of(market, entry) if entry else Contracts(start=begin, end=whole.end),
    )
    return case, warnings if entry else [*warnings, *offered.warnings]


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


def _with_reserves_released(system: System) -> System:
    """A requirement says what to buy. Held in real time too, it would shed load to keep reserves idle."""
    if not system.rules.reserve_requirements:
        return system
    return system.model_copy(update={"rules": system.rules.model_copy(update={"reserve_requirements": ()})})


def _case(**parts: object) -> Case:
    try:
        return Case.parse(parts)
    except InputError as error:
        hint = ": post it as telemetry"
        unread = {p for p in error.problems if p.pointer.startswith("/state/") and p.pointer.endswith("/mwh")}
        raise InputError(
            Problem(p.pointer, p.detail + hint) if p in unread else p for p in error.problems
        ) from None


def _measured_power(
    market: Market, forecasts: Sequence[Forecast], history: History, begin: datetime, start: datetime
) -> tuple[dict[str, float], list[str]]:
    """Each measured value stands until another replaces it. The forecast's mean fills in the others."""
    period = period_forecast(market, forecasts, begin)
    scenarios = period.scenarios if period else ()
    expected = mean_power(market.system, scenarios, [scenario.chance_after(None) for scenario in scenarios])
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
        warnings.append(f"the forecast's mean stands in for the telemetry of {_listed(unmeasured)}")
    if old := [name for name, (at, _) in measured.items() if at < start - market.period]:
        warnings.append(f"the telemetry of {_listed(old)} is more than a period old")
    return expected | {name: mw for name, (_, mw) in measured.items()}, warnings


def _outages(system: System, outages: Sequence[Outage], forecast: Forecast) -> tuple[Outage, ...]:
    """Those that touch the forecast, without equipment that has left the market, each under its own id."""
    resources, connections = system.resources_by_id(), system.network.connection_ids
    kept: dict[str, Outage] = {}
    for outage in outages:
        lost = {
            "resources": tuple(name for name in outage.resources if name in resources),
            "branches": tuple(name for name in outage.branches if name in connections),
        }
        if outage.overlaps(forecast.start, forecast.end) and any(lost.values()):
            name, count = outage.id, 1
            while name in kept:
                count += 1
                name = f"{outage.id[:100]} {count}"
            kept[name] = outage.model_copy(update={"id": name, **lost})
    return tuple(kept.values())


def _stateless(system: System, state: Mapping[str, ResourceState]) -> Iterator[str]:
    if names := [unit.id for unit in system.resources if unit.kind == "generator" and unit.id not in state]:
        yield f"no state is known of {_listed(names)}: each counts as on for very long, at any output"


def _unstartable(market: Market, forecast: Forecast) -> Iterator[str]:
    names = [
        unit.id
        for unit in market.system.resources
        if isinstance(unit, Generator) and periods_in(unit.notice_h, market.period) >= len(forecast.periods)
    ]
    if names:
        yield f"the horizon is no longer than the notice of {_listed(names)}, so no start can be announced"


def _worthless(system: System, offers: Sequence[Offer]) -> Iterator[str]:
    latest = {offer.resource: offer for offer in offers}
    names = [
        store.id
        for store in system.resources
        if isinstance(store, Storage) and store.discharge_mw and store.id in latest
        if not latest[store.id].stored_value and latest[store.id].final_min_mwh is None
    ]
    if names:
        yield f"the plan will empty {_listed(names)}: offer a stored_value or a final_min_mwh to keep energy"


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - SHOWN_NAMES} more" if len(names) > SHOWN_NAMES else ""
    return ", ".join(map(repr, names[:SHOWN_NAMES])) + more
