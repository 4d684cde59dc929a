"""What make-whole covers in a period. It is decided when the period is published, and kept in its entry."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import islice, takewhile
from math import inf
from typing import Any

from hourahead.solver.market_rules.following import strayed
from hourahead.solver.market_rules.make_whole import running_cost
from hourahead.solver.market_rules.offers import changed
from hourahead.solver.market_rules.own_steps import ramp_limit_mw
from hourahead.solver.market_rules.records import Entry, History, Promise, Run
from hourahead.solver.market_rules.runs import can_stop, is_cornered, run_in, standing_runs
from hourahead.solver.schema import (
    Block,
    Case,
    Generator,
    Load,
    Offer,
    PeriodResult,
    ResourceResult,
    ResourceState,
)
from hourahead.solver.schema.offers import offer_in_force

_NOISE = 1e-6


@dataclass(frozen=True)
class _Plan:
    """One generator in a plan. `offer` is in force in the first period, and `offers` are all in the case."""

    unit: Generator
    before: ResourceState
    offer: Offer
    offers: Sequence[Offer]
    periods: Sequence[PeriodResult]
    hours: float

    @cached_property
    def contracts(self) -> list[ResourceResult]:
        return [period.resources[self.unit.id] for period in self.periods]

    def run(self) -> Iterator[Promise]:
        """The periods until it stops, as far as they are economic and have a price."""
        for period, contract in zip(
            self.periods, takewhile(lambda own: own.on, self.contracts), strict=False
        ):
            start, mw = period.start, contract.expected_mw
            offer = next((own for own in self.offers if own.covers(start)), None)
            if offer and offer.commitment == "economic" and (price := period.buses.get(self.unit.bus)):
                cost = self.hours * running_cost(offer, mw)
                yield Promise(start=start, mw=mw, cost=cost, profit=self.hours * mw * price.lmp - cost)


def cover_of(
    case: Case,
    plan: Sequence[PeriodResult],
    state: Mapping[str, ResourceState],
    offers: Mapping[str, Offer],
    committed_on: Mapping[str, Sequence[Offer]],
    history: History,
) -> dict[str, Any]:
    """An entry's fields for make-whole. The `plan` begins with its period, in which the `offers` hold."""
    period, hours = plan[0], case.forecast.period_minutes / 60
    start, end = period.start, period.start + (case.forecast.period_start(1) - case.forecast.start)
    previous, standing = history.entry_before(start), standing_runs(case.system, history, state, start)
    latest = max((own.start for own in history.dispatches if own.start < start), default=start)
    astray = (
        strayed(history, case.system.resources_by_id()).get(latest, {})
        if latest >= start - (end - start)
        else {}
    )
    by_resource = defaultdict(list)
    for offer in case.offers:
        by_resource[offer.resource].append(offer)
    runs, own_doing, coming_down, forfeits, promises, bids, held_to = {}, [], [], {}, {}, {}, {}
    for unit in case.system.resources:
        name, contract = unit.id, period.resources[unit.id]
        before, offer = state.get(name, ResourceState()), offers.get(name, Offer(resource=name))
        if isinstance(unit, Load) and unit.bus in period.buses:
            after = [(offer_in_force(by_resource[name], own.start), own.resources[name]) for own in plan[1:2]]
            bids[name] = tuple(
                _dear_bids(unit, offer, contract, before, after, period.buses[unit.bus].lmp, hours)
            )
        if not isinstance(unit, Generator):
            continue
        planned = _Plan(unit, before, offer, by_resource[name], plan, hours)
        promised = {own.start: own for own in previous.promises.get(name, ())} if previous else {}
        forfeits[name] = _withdrawn(offer, promised.get(start), hours)
        earlier = _ordered_terms(name, history, previous) or _earlier_terms(
            planned, standing.get(name), previous
        )
        if earlier and (held := _held_to(earlier, offer, start)) != offer:
            held_to[name] = held
        if contract.on:
            terms = [own for own in committed_on.get(name, ()) if own.covers(start)][-1:]
            if astray.get(name) == 1 and name in standing and _is_cornered(planned):
                # It went up there by itself, so the way down is like that from a period of its own.
                standing[name] = standing[name].model_copy(update={"floor_mw": before.mw})
            run, is_own = run_in(unit, standing.get(name), before, [offer, *terms], contract, (start, end))
            is_own = is_own or _is_running_up(planned, case)
            is_agreed = not run.by_itself and any(_exit(own) == _exit(offer) for own in terms)
            is_agreed = is_agreed or (_exit(offer) != (None, 0.0) and not _is_spare(planned, case))
            if is_own or not (is_agreed or _may_be_stopped(unit, offer, before, hours, len(plan))):
                own_doing.append(name)
            elif (now := next(planned.run(), None)) and now.start == start:
                profit = now.profit - (run.startup if name not in standing or standing[name].is_new else 0.0)
                if profit < -_NOISE:
                    _promise(promised, planned)
                if now.profit < -_NOISE and not is_agreed:
                    # Staying on saves the market what the unit asks for coming down, once in each horizon.
                    forfeits[name] += _exit_cost(offer, before, hours) / len(plan)
                used = -now.profit if not terms and _is_kept_by_its_shutdown(planned, case) else 0.0
                run = _after(run, given=min(profit, 0.0) - min(now.cost, 0.0), used=max(used, 0.0))
            later = tuple(planned.offers) if len(planned.offers) > 1 else ()
            runs[name] = run.model_copy(update={"terms": earlier or later})
        elif name in standing:
            coming_down += [name] * (standing[name].floor_mw is not None)
            runs[name] = _at_its_end(standing[name], start)
        elif previous and previous.runs and name in previous.runs:
            runs[name] = previous.runs[name]
        promises[name] = tuple(own for time, own in sorted(promised.items()) if time >= end)
    return {
        "runs": runs,
        "self_scheduled": tuple(own_doing),
        "coming_down": tuple(coming_down),
        "held_to": held_to,
        "forfeits": {name: amount for name, amount in forfeits.items() if amount > _NOISE},
        "promises": {name: own for name, own in promises.items() if own},
        "dear_bids": {name: blocks for name, blocks in bids.items() if blocks},
    }


def _ordered_terms(name: str, history: History, previous: Entry | None) -> tuple[Offer, ...]:
    """For a unit that the operator has ordered on, its offer from before it knew that."""
    if previous is None or not any(
        o.resource == name and o.on and o.end > previous.end for o in history.orders
    ):
        return ()
    offer = previous.held_to.get(name) or previous.offers.get(name)
    return (offer,) if offer and offer.commitment == "economic" else ()


def _earlier_terms(plan: _Plan, run: Run | None, previous: Entry | None) -> tuple[Offer, ...]:
    """For a unit that the market cannot be rid of any sooner, the offers on which it was last kept on."""
    name = plan.unit.id
    if run is None or previous is None or name not in previous.offers or not previous.resources[name].on:
        return ()
    return (run.terms or (previous.offers[name],)) if _is_cornered(plan) else ()


def _is_cornered(plan: _Plan) -> bool:
    return is_cornered(plan.unit, plan.offer, plan.before.mw or 0.0, plan.contracts, plan.hours)


def _is_running_up(plan: _Plan, case: Case) -> bool:
    """Whether it runs at a loss only so that it can reach the minimum of its own `must_run` in time."""
    now, mw = next(plan.run(), None), plan.contracts[0].expected_mw
    if now is None or now.profit > -_NOISE:
        return False
    unit, climb = plan.unit, 0.0
    for period, contract in zip(plan.periods[1:], plan.contracts[1:], strict=True):
        if not contract.on or (offer := offer_in_force(plan.offers, period.start)) is None:
            break
        next_mw = (unit.min_mw if offer.min_mw is None else offer.min_mw) - climb
        step = ramp_limit_mw(unit, offer, 1.0, plan.hours)
        is_too_late = unit.startup_mw is not None and next_mw > unit.startup_mw + _NOISE
        if offer.commitment == "must_run" and (is_too_late or next_mw - step >= max(mw - _NOISE, _NOISE)):
            return _is_spare(plan, case)
        climb += step
    return False


def _held_to(earlier: Sequence[Offer], offer: Offer, start: datetime) -> Offer:
    """With the `shutdown` in force, which the market knew when it chose to stop."""
    held = next((own for own in earlier if own.covers(start)), earlier[-1])
    return changed(held, start=None, end=None, shutdown=offer.shutdown or None)


def _after(run: Run, given: float, used: float) -> Run:
    """A period adds to what the unit has `given`, and may have `used` some of the cap on its `shutdown`."""
    return run.model_copy(
        update={"given": max(run.given + given, 0.0), "startup": max(run.startup - used, 0.0)}
    )


def _promise(promised: dict[datetime, Promise], plan: _Plan) -> None:
    """Add the profitable periods of the rest of its run, for whose sake a unit is run at a loss now."""
    for new in islice(plan.run(), 1, None):
        if new.profit > _NOISE:
            promised[new.start] = max(promised.get(new.start, new), new, key=lambda own: own.profit)


def _is_kept_by_its_shutdown(plan: _Plan, case: Case) -> bool:
    """The others could do without it, and each plan would put off the stop by one more period."""
    if not plan.offer.shutdown or not all(own.on for own in plan.contracts):
        return False
    return _is_spare(plan, case) and 0 < -sum(own.profit for own in plan.run()) <= plan.offer.shutdown


def _is_spare(plan: _Plan, case: Case) -> bool:
    """The units that are on have room for its output. Otherwise the market needs it, whatever it asks."""
    rows = plan.periods[0].resources
    others = (u for u in case.system.resources if isinstance(u, Generator) and u is not plan.unit)
    spare = sum(u.max_mw - row.expected_mw - row.reserve_up_mw for u in others if (row := rows[u.id]).on)
    return spare >= plan.contracts[0].expected_mw


def _at_its_end(run: Run, start: datetime) -> Run:
    """It is remembered, since a dispatch may keep the unit on past its planned stop."""
    return run.model_copy(update={"seen": start, "is_new": False, "floor_mw": None, "terms": ()})


def _exit(offer: Offer) -> tuple[object, float]:
    return offer.ramp_down, offer.ramp_wear


def _exit_cost(offer: Offer, state: ResourceState, hours: float) -> float:
    mw = max(state.mw or 0.0, 0.0)
    return hours * mw * (offer.ramp_down.price if offer.ramp_down else 0.0) + offer.ramp_wear * mw**2 / hours


def _may_be_stopped(unit: Generator, offer: Offer, state: ResourceState, hours: float, periods: int) -> bool:
    """False if only the `mw` of its own `ramp_down` keeps it from stopping within the plan."""
    mw, unlimited = state.mw or 0.0, offer.model_copy(update={"ramp_down": None})
    return can_stop(unit, offer, mw, hours, periods) or not can_stop(unit, unlimited, mw, hours, periods)


def _withdrawn(offer: Offer, promise: Promise | None, hours: float) -> float:
    """How much of a promised profit the unit has taken back by changing its offer."""
    if promise is None:
        return 0.0
    most = min(sum(block.mw for block in offer.energy), inf if offer.max_mw is None else offer.max_mw)
    if offer.commitment != "economic" or most <= 0:
        return promise.profit
    kept = min(most / promise.mw, 1.0) if promise.mw > _NOISE else 1.0
    raised = hours * running_cost(offer, promise.mw) - promise.cost
    return promise.profit - kept * min(max(promise.profit - raised, 0.0), promise.profit)


def _dear_bids(
    load: Load,
    offer: Offer,
    contract: ResourceResult,
    state: ResourceState,
    after: Sequence[tuple[Offer | None, ResourceResult]],
    lmp: float,
    hours: float,
) -> Iterator[Block]:
    """The scheduled MW whose bid is below the price, in the order in which they would be given up.

    What a load cannot give up is no bid, and what it asks for a step is a part of its bid. That goes
    for the step back too, into the period `after`. No bid counts as below 0.
    """
    if not load.curtailable:
        return
    before, step = -(state.mw or 0.0), offer.ramp_up
    rate = inf if load.ramp_up_mw_per_h is None else load.ramp_up_mw_per_h
    firm = max(before - min(rate * hours, inf if step is None or step.mw is None else step.mw), 0.0)
    extra = (step.price if step else 0.0) + 2 * offer.ramp_wear * max(before, 0.0) / hours**2
    extra += offer.increment
    for later, planned in after:
        terms, taken = later or Offer(resource=load.id), max(-planned.expected_mw, 0.0)
        back, rate = terms.ramp_down, inf if load.ramp_down_mw_per_h is None else load.ramp_down_mw_per_h
        firm = max(firm, taken - min(rate * hours, inf if back is None or back.mw is None else back.mw))
        extra += (back.price if back else 0.0) + 2 * terms.ramp_wear * taken / hours**2
    given_up, edge = contract.expected_unserved_mw or 0.0, 0.0
    for block in offer.energy:
        mw = min(edge + block.mw, given_up - contract.expected_mw - firm) - max(edge, given_up)
        edge += block.mw
        if mw > _NOISE and (price := max(block.price + extra, 0.0)) < lmp - _NOISE:
            yield Block(mw=mw, price=price)
