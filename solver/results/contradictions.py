"""Warnings about a resource's own limits where they contradict each other, and about unused forecasts.

Such a case is valid, and the model settles each conflict. But the plan alone does not show why.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import inf

from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.ramping import step_into
from hourahead.solver.model.storage import energy_at_rate, energy_limits, store_of
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.schema import Generator, Storage

_NAMED = 10
_ROUNDING = 1e-6

Conflict = tuple[str, int]
"""What is wrong, and in which period."""


def contradictions(horizon: Horizon) -> list[str]:
    """One line for each kind. Stage 2 has none: it would repeat its clearing's in every interval."""
    if horizon.case.contracts is not None:
        return []
    count, names = len(horizon.periods), defaultdict(list)
    for n, resource in enumerate(horizon.resources):
        periods = defaultdict(set)
        for what, t in _conflicts(horizon, [period.units[n] for period in horizon.periods]):
            periods[what].add(t)
        for what, own in periods.items():
            share = f" (in {len(own)} of {count} periods)" if len(own) < count else ""
            names[what].append(resource.id + share)
    return [f"{what}: {listed(own)}" for what, own in names.items()]


def listed(names: Iterable[str]) -> str:
    """The first few in order, and how many more there are."""
    ordered = sorted(names)
    more = f" and {len(ordered) - _NAMED} more" if len(ordered) > _NAMED else ""
    return ", ".join(ordered[:_NAMED]) + more


def _conflicts(horizon: Horizon, units: Sequence[Unit]) -> Iterator[Conflict]:
    yield from _overruled(horizon, units)
    if isinstance(units[0].resource, Generator):
        yield from _below_minimum(horizon, units)
        yield from _minimum_out_of_reach(horizon, units)
        yield from _stuck(horizon, units)
    elif isinstance(units[0].resource, Storage):
        yield from _energy_out_of_reach(horizon, units)


def _forecasts(horizon: Horizon, unit: Unit, t: int) -> list[float]:
    return [own.mw[unit.id] for own in horizon.case.forecast.periods[t].scenarios if unit.id in own.mw]


def _overruled(horizon: Horizon, units: Sequence[Unit]) -> list[Conflict]:
    """What an outage or `unavailable` sets aside. One remark on a resource is enough."""
    out = [t for t, unit in enumerate(units) if unit.out]
    if unused := [t for t in out if any(_forecasts(horizon, units[t], t))]:
        return [("a forecast is not used while its resource is unavailable", t) for t in unused]
    return [("must_run gives way to an outage", t) for t in out if units[t].offer.commitment == "must_run"]


def _below_minimum(horizon: Horizon, units: Sequence[Unit]) -> Iterator[Conflict]:
    for t, unit in enumerate(units):
        if unit.out or unit.min_mw <= 0:
            continue
        for way, field, verb in (
            (Direction.UP, "startup_mw", "start"),
            (Direction.DOWN, "shutdown_mw", "stop"),
        ):
            if (mw := unit.switch_mw(way)) is not None and mw < max(unit.low) - _ROUNDING:
                yield f"{field} is below the minimum output, so the unit cannot {verb}", t
        offer, least = unit.offer, unit.min_mw - _ROUNDING
        blocks = sum(block.mw for block in offer.energy) if offer.energy else inf
        if min(blocks, inf if offer.max_mw is None else offer.max_mw) < least:
            yield "less than the minimum output is offered, so the unit may run below its minimum", t
        elif any(0 < mw < least for mw in _forecasts(horizon, unit, t)):
            yield "less than the minimum output is forecast, so the unit may run below its minimum", t


def _minimum_out_of_reach(horizon: Horizon, units: Sequence[Unit]) -> Iterator[Conflict]:
    state = horizon.initial(units[0].resource)
    most = state.mw if state.on and state.mw is not None else inf
    for t, unit in enumerate(units):
        if unit.out or state.locked[t : t + 1] == (False,):
            most = inf
            continue
        most += unit.ramp_cap(Direction.UP, horizon.hours)
        if most < max(unit.low) - _ROUNDING:
            yield "the ramp up is too slow to reach the minimum output, so the unit cannot stay on", t
        most = max(min(most, max(unit.high)), unit.min_mw)


def _stuck(horizon: Horizon, units: Sequence[Unit]) -> Iterator[Conflict]:
    """A ramp of 0 may be meant, to hold a unit's output. Then it is not at 0 MW, or it is `must_run`."""
    mw = horizon.initial_mw(units[0].resource)
    for way in Direction:
        if mw is None or any(unit.ramp_cap(way, horizon.hours) for unit in units):
            continue
        steps = [step_into(horizon, *pair, way) for pair in zip(horizon.periods, units, strict=True)]
        jump = max(step.switch_mw for step in steps if step)
        if way is Direction.UP and max(mw, jump) <= 0:
            yield from (("the ramp up is 0, so the unit cannot leave 0 MW", t) for t in range(len(units)))
        elif way is Direction.DOWN and mw > jump + _ROUNDING:
            free = [t for t, unit in enumerate(units) if unit.offer.commitment == "economic"]
            yield from (("the ramp down is 0, so the unit cannot come down to stop", t) for t in free)


def _energy_out_of_reach(horizon: Horizon, units: Sequence[Unit]) -> Iterator[Conflict]:
    """Follows the least and the most that the store can hold, at its full rates."""
    store = store_of(units[0])
    mwh = horizon.initial(store).mwh
    low, high = energy_limits(units[0]) if mwh is None or units[0].valuation.cyclic else (mwh, mwh)
    for t, unit in enumerate(units):
        least, most = energy_limits(unit)
        low = energy_at_rate(store, low, max(unit.high), horizon.hours)
        high = energy_at_rate(store, high, min(unit.low), horizon.hours)
        if high < least - _ROUNDING or low > most + _ROUNDING:
            yield "the store cannot get between its min_mwh and max_mwh in time", t
        low, high = min(max(low, least), high), max(min(high, most), low)
        offer = unit.offer
        if t + 1 < len(units) and offer.covers(horizon.periods[t + 1].start):
            continue
        if offer.final_min_mwh is not None and offer.final_min_mwh > high + _ROUNDING:
            yield "final_min_mwh is above what the store's max_mwh and charge_mw allow", t
        if offer.final_max_mwh is not None and offer.final_max_mwh < low - _ROUNDING:
            yield "final_max_mwh is below what the store's min_mwh and discharge_mw allow", t
