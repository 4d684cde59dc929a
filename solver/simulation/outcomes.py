"""What a period really cost, and what else came of it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from statistics import fmean
from typing import Literal

from hourahead.solver.market_rules.calendar import HOUR
from hourahead.solver.market_rules.caps import PRODUCTS
from hourahead.solver.market_rules.forecasts import power_in
from hourahead.solver.market_rules.make_whole import running_cost
from hourahead.solver.market_rules.offers import changed
from hourahead.solver.market_rules.records import Dispatch, Entry
from hourahead.solver.schema import Generator, Load, Offer, ResourceState, Scenario
from hourahead.solver.simulation.comparison import IntervalOutcome, PeriodOutcome, RealisedCosts
from hourahead.solver.simulation.replays import Dispatched, Step
from hourahead.solver.simulation.world import World

Costs = Iterator[tuple[str, float]]
"""Amounts in $, each with its field of RealisedCosts."""


def period_outcome(world: World, step: Step, mw_before: Mapping[str, float]) -> PeriodOutcome:
    """`mw_before` is each resource's mean injection in the period before, as far as it is known."""
    records = [dispatched.record for dispatched in step.dispatches]
    offers = {r.id: Offer(resource=r.id) for r in world.system.resources} | records[0].offers
    offers |= step.entry.offers if step.entry else {}
    # A market caps what a start and a stop count for, but not what they cost.
    for true in (own for own in world.offers if own.covers(step.start)):
        switching = {name: getattr(true, name) for name in ("startup", "startup_after", "shutdown")}
        offers[true.resource] = changed(offers[true.resource], **switching)
    mean = {name: fmean(record.mw[name] for record in records) for name in offers}
    actual = world.came_true(step.start, step.end, records[0].end - records[0].start)
    amounts = list(_period_costs(step, offers, mean, mw_before))
    intervals, taken = [], defaultdict[str, float](float)
    for dispatched in step.dispatches:
        came = Scenario(id="actual", mw=actual.at(dispatched.record.start))
        demand = _demand(world, dispatched.record, came)
        intervals.append(_interval(world, dispatched, came, demand, offers))
        amounts += _interval_costs(world, dispatched.record, step.entry, demand, offers)
        hours = (dispatched.record.end - dispatched.record.start) / HOUR
        lost = hours * world.system.rules.value_of_lost_load
        amounts += [
            ("unserved", lost * intervals[-1].unserved_mw),
            ("surplus", lost * intervals[-1].surplus_mw),
        ]
        for load, mw in demand.items():
            taken[load.bus] += mw
    sold = _sold(step.entry)
    lmp = {bus: own.lmp for bus, own in step.entry.buses.items()} if step.entry else {}
    return PeriodOutcome(
        start=step.start,
        end=step.end,
        contracts=_origin(step),
        gap=step.plan.result.gap if step.plan else None,
        price=_weighted(lmp, taken) if step.entry else None,
        highest_price=max(lmp.values(), default=None),
        costs=added_up(amounts),
        reserve_up_mw=sum(mw for product, mw, _ in sold if product == "reserve_up"),
        reserve_down_mw=sum(mw for product, mw, _ in sold if product == "reserve_down"),
        mw={name: round(mw, 6) + 0.0 for name, mw in mean.items()},
        stored_mwh={name: state.mwh for name, state in step.final_state.items() if state.mwh is not None},
        intervals=tuple(intervals),
    )


def added_up(amounts: Iterable[tuple[str, float]]) -> RealisedCosts:
    sums = dict.fromkeys(RealisedCosts.model_fields, 0.0)
    for part, amount in amounts:
        sums[part] += amount
    return RealisedCosts(**sums)


def _origin(step: Step) -> Literal["cleared", "planned", "fallback", "none"]:
    if step.entry is None:
        return "none"
    if step.plan is not None:
        return "cleared"
    return "fallback" if step.failure else "planned"


def _demand(world: World, record: Dispatch, came: Scenario) -> dict[Load, float]:
    out = {name for o in world.all_outages if o.overlaps(record.start, record.end) for name in o.resources}
    loads = [load for load in world.system.resources if isinstance(load, Load) and load.id not in out]
    return {load: mw for load in loads if (mw := power_in(came, load)) > 0}


def _interval(
    world: World,
    dispatched: Dispatched,
    came: Scenario,
    demand: Mapping[Load, float],
    offers: Mapping[str, Offer],
) -> IntervalOutcome:
    record, resources = dispatched.record, world.system.resources
    farms = [
        unit for unit in resources if isinstance(unit, Generator) and (unit.fuel or "").lower() == "wind"
    ]
    available = sum(power_in(came, farm) for farm in farms if record.available_mw.get(farm.id) != 0)
    wind = sum(record.mw[farm.id] for farm in farms)
    shed = [
        mw + record.mw[load.id] - sum(b.mw for b in offers[load.id].energy) for load, mw in demand.items()
    ]
    shed += [violation.amount for violation in dispatched.violations if violation.kind == "unserved_demand"]
    by_bus: defaultdict[str, float] = defaultdict(float)
    for load, mw in demand.items():
        by_bus[load.bus] += mw
    return IntervalOutcome(
        start=record.start,
        demand_mw=sum(demand.values()),
        unserved_mw=sum(map(_beyond_noise, shed)),
        surplus_mw=sum(_beyond_noise(own.amount) for own in dispatched.violations if own.kind == "surplus"),
        wind_mw=wind,
        spilled_wind_mw=_beyond_noise(available - wind),
        out_of_band_mw=_beyond_noise(dispatched.out_of_band_mw),
        price=_weighted(record.lmp, by_bus),
        relaxed=bool(dispatched.violations),
        ordered_starts=len(record.starts),
    )


def _interval_costs(
    world: World,
    record: Dispatch,
    entry: Entry | None,
    demand: Mapping[Load, float],
    offers: Mapping[str, Offer],
) -> Costs:
    hours = (record.end - record.start) / HOUR
    for resource in world.system.resources:
        name, offer, on = resource.id, offers[resource.id], resource.id not in record.off
        if isinstance(resource, Generator):
            has_tripped = not on and any(
                name in o.resources and o.overlaps(record.start, record.end) for o in world.all_outages
            )
            if on != (before := record.state.get(name, ResourceState())).on and not has_tripped:
                yield "switching", offer.startup_cost(before.hours) if on else offer.shutdown
            if on:
                yield "energy", hours * running_cost(offer, record.mw[name])
        yield "energy", hours * offer.discharge_cost * max(record.mw[name], 0.0)
        if on and entry is not None and entry.resources[name].on:
            moved = record.mw[name] - entry.resources[name].contract_mw
            yield "energy", hours * max(offer.increment * moved, -offer.decrement * moved)
    for load, mw in demand.items():
        left = _beyond_noise(mw + record.mw[load.id])
        for block in offers[load.id].energy:
            yield "curtailment", hours * min(left, block.mw) * block.price
            left -= min(left, block.mw)


def _period_costs(
    step: Step, offers: Mapping[str, Offer], mean: Mapping[str, float], mw_before: Mapping[str, float]
) -> Costs:
    hours = (step.end - step.start) / HOUR
    for _, mw, price in _sold(step.entry):
        yield "reserves", hours * mw * price
    for name, mw in mw_before.items():
        yield "energy", offers[name].ramp_wear * (mean[name] - mw) ** 2 / hours
    for name, state in step.dispatches[0].record.state.items():
        if state.mwh is not None:
            yield "storage", offers[name].stored_value * (state.mwh - (step.final_state[name].mwh or 0.0))


def _sold(entry: Entry | None) -> list[tuple[str, float, float]]:
    """Each product that was offered: its name, the MW bought, and the price asked."""
    if entry is None:
        return []
    return [
        (product, getattr(entry.resources[name], f"{product}_mw") or 0.0, terms.price)
        for name, offer in entry.offers.items()
        for product in PRODUCTS
        if (terms := getattr(offer, product)) is not None
    ]


def _weighted(lmp: Mapping[str, float], demand: Mapping[str, float]) -> float | None:
    if not lmp:
        return None
    if not demand:
        return fmean(lmp.values())
    return fmean([lmp[bus] for bus in demand], list(demand.values()))


def _beyond_noise(mw: float) -> float:
    """A solver's 1e-7 MW is no shortage."""
    return mw if mw > 1e-5 else 0.0
