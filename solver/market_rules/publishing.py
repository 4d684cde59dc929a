"""What binds of a solved case: one period of a plan, or one dispatch."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from datetime import datetime, timedelta
from statistics import fmean
from typing import Any

from hourahead.solver.market_rules.calendar import YEAR_H, periods_in
from hourahead.solver.market_rules.cover import cover_of
from hourahead.solver.market_rules.forecasts import marginals
from hourahead.solver.market_rules.handover import projected_state
from hourahead.solver.market_rules.offers import changed
from hourahead.solver.market_rules.own_steps import own_steps
from hourahead.solver.market_rules.records import Dispatch, Entry, History, Party, View
from hourahead.solver.market_rules.runs import standing_runs
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.model.units import injection_limits
from hourahead.solver.schema import (
    Case,
    Generator,
    Offer,
    PeriodResult,
    PlannedPeriod,
    PlannedStore,
    ResourceResult,
    ResourceState,
    Result,
    Storage,
    UnitOrder,
)
from hourahead.solver.schema.result import LookAheadResult

_OUTLOOK = timedelta(hours=12)
"""As far as an entry keeps its plan: beyond a look-ahead by the time that the slowest unit needs to ramp."""


def entry_of(market: Market, case: Case, result: Result, start: datetime, history: History) -> Entry:
    """The plan's entry for the period that begins at `start`: its first, or a later one as a fallback."""
    t = [period.start for period in result.periods].index(start)
    end = case.forecast.period_start(t + 1)
    state = case.state if t == 0 else projected_state(market, history, start, foresees=True)
    offers = _offers_at(case, start)
    for name, run in standing_runs(case.system, history, state, start).items() if t else ():
        if name in offers and offers[name].shutdown > run.startup:
            offers[name] = changed(offers[name], shutdown=run.startup)
    previous = history.entry_before(start)
    out = {name for outage in case.outages if outage.overlaps(start, end) for name in outage.resources}
    announced, committed_on = {}, {}
    for unit in case.system.resources:
        if isinstance(unit, Generator):
            was_on = state.get(unit.id, ResourceState()).on
            starts = list(_binding_starts(case, result, unit, t, was_on))
            waiting = previous.announced.get(unit.id, ()) if previous else ()
            announced[unit.id] = tuple(sorted({time for time in (*starts, *waiting) if time >= end}))
            new = [time for time in starts if time not in waiting]
            if previous is None and was_on:
                new.insert(0, start)
            kept = previous.committed_on.get(unit.id, ()) if previous else ()
            ordered = [
                o for own in history.dispatches for o in own.committed_on.get(unit.id, ()) if o not in kept
            ]
            terms = [
                *kept,
                *ordered,
                *(offer for time in new for offer in _offers_from(case, unit, time, case.forecast.end)),
            ]
            committed_on[unit.id] = tuple(offer for offer in terms if offer.end is None or offer.end > start)
    return Entry(
        format=1,
        start=start,
        end=end,
        state=state,
        offers=offers,
        parties=_parties(case, ()),
        resources=result.periods[t].resources,
        buses=result.periods[t].buses,
        unavailable=_unavailable(case, start, end),
        announced={name: times for name, times in announced.items() if times},
        committed_on={name: terms for name, terms in committed_on.items() if terms},
        outlook=tuple(
            planned_period(period.start, period.start + (end - start), period.resources, binding=False)
            for period in result.periods[t + 1 :]
            if period.start < start + _OUTLOOK
        ),
        reserve_shares=result.periods[t].reserve_shares,
        deviations_mw=_deviations(case, result.periods[t], t, offers, out),
        own_steps=own_steps(case, t, result.periods[t], state, offers, previous),
        **cover_of(case, result.periods[t:], state, offers, committed_on, history),
    )


def _deviations(
    case: Case, period: PeriodResult, t: int, offers: Mapping[str, Offer], out: Container[str]
) -> dict[str, dict[str, float]]:
    """For the scenarios that some reserve is held for. Power that the plan could not use harms nobody."""
    held = {own.scenario for shares in period.reserve_shares.values() for own in shares} - {None}
    scenarios, found = case.forecast.periods[t].scenarios, defaultdict[str, dict[str, float]](dict)
    chances, named = marginals(case.forecast, t), {n for own in scenarios for n in own.mw}
    for resource in case.system.resources if held else ():
        if (name := resource.id) in named and name not in out and period.resources[name].on:
            low, high = injection_limits(resource, offers.get(name, Offer(resource=name)), scenarios)
            mw = low if resource.kind == "load" else high
            mean = fmean(mw, chances)
            for scenario, own in zip(scenarios, mw, strict=True):
                if scenario.id in held and (off := round(own - mean, 6)):
                    found[scenario.id][name] = off
    return found


def planned_period(
    start: datetime, end: datetime, rows: Mapping[str, ResourceResult], binding: bool
) -> PlannedPeriod:
    """What a dispatch needs of a period. Only loads have unserved demand, and only stores energy."""
    stores = {
        name: PlannedStore(**row.model_dump(include=set(PlannedStore.model_fields)))
        for name, row in rows.items()
        if row.expected_mwh is not None
    }
    running = {name: row for name, row in rows.items() if row.on and row.expected_unserved_mw is None}
    mw = {name: round(row.expected_mw, 4) for name, row in running.items() if name not in stores}
    return PlannedPeriod(start=start, end=end, binding=binding, mw=mw, stores=stores)


def dispatch_of(case: Case, result: Result) -> Dispatch:
    """The record of a solved stage-2 case."""
    period, start, end = result.periods[0], case.forecast.start, case.forecast.end
    contracted = case.contracts.resources if case.contracts else {}
    units = {unit.id for unit in case.system.resources if unit.kind == "generator"}
    available = case.forecast.periods[0].scenarios[0].mw | dict.fromkeys(_unavailable(case, start, end), 0.0)
    return Dispatch(
        format=1,
        start=start,
        end=end,
        state=case.state,
        offers={name: offer for name, offer in _offers_at(case, start).items() if name not in contracted},
        parties=_parties(case, contracted),
        mw={name: row.expected_mw for name, row in period.resources.items()},
        off=tuple(name for name, row in period.resources.items() if name in units and not row.on),
        available_mw={name: mw for name, mw in available.items() if name in units},
        lmp={bus: price.lmp for bus, price in period.buses.items()},
        ordered=tuple(sorted({order.resource for order in case.orders if order.on})),
        reach_mw=dict(_stores_reach(case)),
        **_commitment(case, result),
    )


def _stores_reach(case: Case) -> Iterator[tuple[str, tuple[float, float]]]:
    """The injections that a store's energy allows for one interval, where that is less than its power."""
    hours = case.forecast.period_minutes / 60
    for store in case.system.resources:
        if isinstance(store, Storage) and (mwh := case.state[store.id].mwh) is not None:
            low = (mwh - store.max_mwh) / store.charge_efficiency / hours
            high = (mwh - store.min_mwh) * store.discharge_efficiency / hours
            if low > -store.charge_mw or high < store.discharge_mw:
                yield store.id, (low, high)


def _commitment(case: Case, result: Result) -> dict[str, Any]:
    """The fields of a dispatch that could start and stop units."""
    if (ahead := result.look_ahead) is None:
        return {"commits": True} if case.orders else {}
    now, interval = case.forecast.start, case.forecast.end - case.forecast.start
    starts, terms = [], {}
    for unit in case.system.resources:
        if isinstance(unit, Generator) and (start := ahead.starts.get(unit.id)):
            end = start + max(timedelta(hours=min(unit.min_up_h, YEAR_H)), interval)
            starts.append(UnitOrder(resource=unit.id, on=True, start=start, end=end, issued_at=now))
            horizon = max(offer.end or end for offer in case.offers if offer.resource == unit.id)
            terms[unit.id] = tuple(_offers_from(case, unit, start, horizon))
    return {
        "commits": True,
        "starts": tuple(starts),
        "committed_on": terms,
        "view": _view(case, result, ahead),
    }


def _view(case: Case, result: Result, ahead: LookAheadResult) -> View | None:
    assert case.contracts is not None
    steps = [step for step in ahead.steps if step.start < case.contracts.end]
    if not steps:
        return None
    loads = {resource.id for resource in case.system.resources if resource.kind == "load"}
    units = {resource.id for resource in case.system.resources if resource.kind == "generator"}
    running = {name for name, row in result.periods[0].resources.items() if row.on}
    switched: dict[str, datetime] = {}
    for step in steps:
        switched |= dict.fromkeys(sorted((running ^ step.mw.keys()) & units), step.start)
        running = set(step.mw)
    mw = {name: mw for name, mw in steps[-1].mw.items() if name not in loads}
    return View(at=case.contracts.end, mw=mw, mwh=steps[-1].mwh, switched=switched)


def _binding_starts(case: Case, result: Result, unit: Generator, t: int, was_on: bool) -> Iterator[datetime]:
    """The starts from period t on that no later clearing could still give notice of."""
    notice = periods_in(unit.notice_h, timedelta(minutes=case.forecast.period_minutes))
    for period in result.periods[t : t + notice + 1]:
        on = period.resources[unit.id].on
        if on and not was_on:
            yield period.start
        was_on = on


def _offers_from(case: Case, unit: Generator, start: datetime, horizon: datetime) -> Iterator[Offer]:
    """The unit's offers from a start on. The last one holds at least for its minimum up time."""
    bound = start + timedelta(hours=min(unit.min_up_h, YEAR_H))
    for offer in case.offers:
        begin, end = max(offer.start or start, start), offer.end or horizon
        if offer.resource == unit.id and begin < end and offer.commitment != "unavailable":
            yield changed(offer, start=begin, end=max(end, bound) if end >= horizon else end)


def _offers_at(case: Case, start: datetime) -> dict[str, Offer]:
    return {
        offer.resource: changed(offer, start=None, end=None) for offer in case.offers if offer.covers(start)
    }


def _unavailable(case: Case, start: datetime, end: datetime) -> tuple[str, ...]:
    out = {name for outage in case.outages if outage.overlaps(start, end) for name in outage.resources}
    offers = {offer.resource: offer for offer in case.offers if offer.covers(start)}
    return tuple(sorted(out | {name for name, offer in offers.items() if offer.commitment == "unavailable"}))


def _parties(case: Case, known: Container[str]) -> dict[str, Party]:
    return {
        resource.id: Party(
            kind=resource.kind,
            bus=resource.bus,
            owner=resource.owner,
            **({"min_mw": mw} if (mw := getattr(resource, "min_mw", 0.0)) else {}),
            **resource.model_dump(include={"ramp_up_mw_per_h", "ramp_down_mw_per_h"}, exclude_none=True),
        )
        for resource in case.system.resources
        if resource.id not in known
    }
