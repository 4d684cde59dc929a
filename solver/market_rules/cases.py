"""The case of a clearing, assembled from what the market knows."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import takewhile

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.market_rules.calendar import periods_in
from hourahead.solver.market_rules.defaults import case_system
from hourahead.solver.market_rules.forecasts import horizon_forecast
from hourahead.solver.market_rules.handover import projected_state, with_locks
from hourahead.solver.market_rules.offers import case_offers
from hourahead.solver.market_rules.orders import orders_in_force, with_descents
from hourahead.solver.market_rules.records import History
from hourahead.solver.market_rules.requirements import with_rules_for
from hourahead.solver.market_rules.runs import standing_runs
from hourahead.solver.market_rules.schedules import with_feasible_schedules
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import (
    Case,
    Forecast,
    Generator,
    Offer,
    Outage,
    ResourceState,
    Result,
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
    state = projected_state(market, history, start, foresees=True)
    runs = standing_runs(market.system, history, state, start)
    offered = case_offers(market, offers, forecast, history.outages, {n: r.startup for n, r in runs.items()})
    system = with_rules_for(case_system(market), (r for own in forecast.periods for r in own.requirements))
    warnings += [
        *offered.warnings,
        *_stateless(market.system, state),
        *_unstartable(market, system, forecast),
    ]
    warnings += _worthless(market.system, offered.offers)
    case = checked_case(
        system=system,
        offers=offered.offers,
        forecast=with_descents(market, orders_in_force(market, history, state, start), state, forecast),
        state=with_locks(market, history, state, start),
        outages=outages_between(
            market.system, [*history.outages, *offered.idle], forecast.start, forecast.end
        ),
    )
    edges = [forecast.period_start(t) for t in range(len(forecast.periods) + 1)]
    case, eased = with_feasible_schedules(case, edges)
    return case, warnings + eased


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


def checked_case(**parts: object) -> Case:
    try:
        return Case.parse(parts)
    except InputError as error:
        hint = ": post it as telemetry"
        unread = {p for p in error.problems if p.pointer.startswith("/state/") and p.pointer.endswith("/mwh")}
        raise InputError(
            Problem(p.pointer, p.detail + hint) if p in unread else p for p in error.problems
        ) from None


def outages_between(
    system: System, outages: Sequence[Outage], start: datetime, end: datetime
) -> tuple[Outage, ...]:
    """Those that touch the span, without equipment that has left the market, each under its own id."""
    resources, connections = system.resources_by_id(), system.network.connection_ids
    kept: dict[str, Outage] = {}
    for outage in outages:
        lost = {
            "resources": tuple(name for name in outage.resources if name in resources),
            "branches": tuple(name for name in outage.branches if name in connections),
        }
        if outage.overlaps(start, end) and any(lost.values()):
            name, count = outage.id, 1
            while name in kept:
                count += 1
                name = f"{outage.id[:100]} {count}"
            kept[name] = outage.model_copy(update={"id": name, **lost})
    return tuple(kept.values())


def _stateless(system: System, state: Mapping[str, ResourceState]) -> Iterator[str]:
    if names := [unit.id for unit in system.resources if unit.kind == "generator" and unit.id not in state]:
        yield f"no state is known of {listed(names)}: each counts as on for very long, at any output"


def _unstartable(market: Market, system: System, forecast: Forecast) -> Iterator[str]:
    names = [
        unit.id
        for unit in system.resources
        if isinstance(unit, Generator) and periods_in(unit.notice_h, market.period) >= len(forecast.periods)
    ]
    if names:
        yield f"the horizon is no longer than the notice of {listed(names)}, so no start can be announced"


def _worthless(system: System, offers: Sequence[Offer]) -> Iterator[str]:
    latest = {offer.resource: offer for offer in offers}
    names = [
        store.id
        for store in system.resources
        if isinstance(store, Storage) and store.discharge_mw and store.id in latest
        if not latest[store.id].stored_value and latest[store.id].final_min_mwh is None
    ]
    if names:
        yield f"the plan will empty {listed(names)}: offer a stored_value or a final_min_mwh to keep energy"


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - SHOWN_NAMES} more" if len(names) > SHOWN_NAMES else ""
    return ", ".join(map(repr, names[:SHOWN_NAMES])) + more
