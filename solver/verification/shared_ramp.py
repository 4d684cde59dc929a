"""How much room each unit's ramp, start and stop limits leave it, for a requirement with `shares_ramp`."""

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from hourahead.solver.schema import Case, Contracts, Generator
from hourahead.solver.verification.periods import Floats, Period, given, least_output
from hourahead.solver.verification.plans import Plan
from hourahead.solver.verification.ramps import (
    forced_steps,
    initial_mw,
    initial_states,
    limited_steps,
    ramp_limits,
)
from hourahead.solver.verification.reserves import DIRECTIONS


def ramp_rooms(case: Case, plans: Sequence[Plan]) -> list[dict[str, Floats]]:
    """Stage 1, by period and direction: [j, r]. It is negative for a unit that breaks one of those limits."""
    if not any(own.shares_ramp for own in case.system.rules.reserve_requirements) or not plans[0].states:
        return [{} for _ in plans]
    up, down = (_left_by_steps(case, plans, *direction) for direction in DIRECTIONS)
    stops = _left_by_stops(case, plans)
    return [{"up": np.minimum(a, c), "down": b} for a, b, c in zip(up, down, stops, strict=True)]


def _left_by_steps(case: Case, plans: Sequence[Plan], direction: str, sign: float) -> Iterator[Floats]:
    forced = forced_steps(case, [plan.period for plan in plans], direction)
    for before, plan, least in zip([None, *plans], plans, forced, strict=False):
        was_on = before.on if before else np.array([state.on for state in initial_states(case)])
        ordinary, switching = ramp_limits(case, plan.period, before.period if before else None, direction)
        switches, running = (plan.on & ~was_on, was_on & plan.on) if sign > 0 else (was_on & ~plan.on, was_on)
        limit = np.where(switches, switching, ordinary)
        limit = np.where(running, np.maximum(limit, least), limit)
        steps = sign * (plan.base_mw[:, None] - (before.base_mw if before else initial_mw(case)[None]))
        counts = limited_steps(case, plan.period)[..., None] & ~np.isnan(steps)
        yield np.where(counts, limit - steps, inf).min(axis=1)


def _left_by_stops(case: Case, plans: Sequence[Plan]) -> Iterator[Floats]:
    forced = list(forced_steps(case, [plan.period for plan in plans], "down"))
    for plan, after, least in zip(plans, plans[1:], forced[1:], strict=False):
        limit = np.maximum(ramp_limits(case, after.period, plan.period, "down")[1], least)
        limit = np.where(limited_steps(case, after.period)[..., None], limit, inf).min(axis=0)
        yield np.where(plan.on & ~after.on, limit - plan.base_mw, inf)
    yield np.full_like(plans[-1].base_mw, inf)


def reach_in_period(case: Case, period: Period, contracts: Contracts, direction: str) -> Floats:
    """Stage 2: [r], how far a generator gets from its last output in the length of the contracts' period."""
    hours, sign = (contracts.end - contracts.start).total_seconds() / 3600, dict(DIRECTIONS)[direction]
    reach = np.full(len(period.offers), sign * inf)
    for r, (unit, state) in enumerate(zip(case.system.resources, initial_states(case), strict=True)):
        step = given(getattr(unit, f"ramp_{direction}_mw_per_h")) * hours
        if isinstance(unit, Generator) and not state.on and sign > 0:
            first = step * period.hours / hours
            reach[r] = max(given(unit.startup_mw, step), first, least_output(unit, period.offers[r]))
        elif isinstance(unit, Generator) and (state.mw is not None or not state.on):
            reach[r] = given(state.mw, 0.0) + sign * step
    return np.asarray(reach.clip(period.low[0], period.high[0]))
