"""Stage 1's steps from one period to the next: limits (eq. 15-18), ramp reserves and wear (eq. 5, 6)."""

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from hourahead.solver.schema import Case, Generator, ResourceState
from hourahead.solver.verification.audit import Audit
from hourahead.solver.verification.periods import Flags, Floats, Period, given, least_output
from hourahead.solver.verification.plans import Plan
from hourahead.solver.verification.reserves import DIRECTIONS, check_sale, terms


def initial_states(case: Case) -> list[ResourceState]:
    unstated = ResourceState()
    return [case.state.get(unit.id, unstated) for unit in case.system.resources]


def initial_mw(case: Case) -> Floats:
    """NaN for a unit that is on at an unknown output."""
    return np.array([state.mw if state.on else 0.0 for state in initial_states(case)], dtype=float)


def ramp_limits(case: Case, period: Period, before: Period | None, direction: str) -> tuple[Floats, Floats]:
    """Each resource's limit on the step into a period: ordinarily, and if it starts (up) or stops (down)."""
    ordinary = terms(period, f"ramp_{direction}")[1]
    switching = np.full_like(ordinary, inf)
    for r, unit in enumerate(case.system.resources):
        ordinary[r] = min(ordinary[r], given(getattr(unit, f"ramp_{direction}_mw_per_h")) * period.hours)
        if period.out[r]:
            ordinary[r] = inf
        elif not isinstance(unit, Generator):
            if before and before.out[r]:
                ordinary[r] = inf
        elif direction == "up":
            switching[r] = given(unit.startup_mw, max(ordinary[r], least_output(unit, period.offers[r])))
        else:
            least = least_output(unit, (before or period).offers[r])
            switching[r] = given(unit.shutdown_mw, max(ordinary[r], least))
    return ordinary, switching


def limited_steps(case: Case, period: Period) -> Flags:
    """[j, j']: the transitions that are likely enough for ramps to cover."""
    return period.transition >= case.system.rules.min_transition_probability - 1e-12


def forced_steps(case: Case, periods: Sequence[Period], direction: str) -> Iterator[Floats]:
    """For each period, [j, j', r]: the step that lost availability forces on a resource that stays on.

    It is measured from as far as the resource can have ramped by then. Beyond the limit it is no ramp.
    """
    reached = np.array([[state.mw if state.on else None for state in initial_states(case)]], dtype=float)
    for before, period in zip([None, *periods], periods, strict=False):
        rate = ramp_limits(case, period, before, direction)[0]
        followed = limited_steps(case, period)[..., None] & ~np.isnan(reached)
        if direction == "down":
            steps = reached - period.high.clip(min=0)[:, None]
            ramped = np.where(followed, reached - rate, -inf).max(axis=1)
        else:
            steps = np.minimum(period.low, _least_outputs(case, before))[:, None] - reached
            ramped = np.where(followed, reached + rate, inf).min(axis=1)
        yield np.nan_to_num(steps)
        reached = np.where(period.out, np.nan, ramped.clip(period.low, period.high))


def _least_outputs(case: Case, period: Period | None) -> list[float]:
    """The output that a generator returns to at once, after a derating has held it lower."""
    return [
        max(least_output(unit, period.offers[r]), 0.0) if period and isinstance(unit, Generator) else 0.0
        for r, unit in enumerate(case.system.resources)
    ]


def check_ramps(audit: Audit, plans: Sequence[Plan]) -> None:
    case, periods = audit.case, [plan.period for plan in plans]
    generator = np.array([isinstance(unit, Generator) for unit in case.system.resources])
    forced = {direction: list(forced_steps(case, periods, direction)) for direction, _ in DIRECTIONS}
    for before, plan in zip([None, *plans], plans, strict=False):
        period, excused = plan.period, {}
        was_on = before.on if before else np.array([state.on for state in initial_states(case)])
        for direction, switches in (("up", plan.on & ~was_on), ("down", was_on & ~plan.on)):
            ordinary, switching = ramp_limits(case, period, before.period if before else None, direction)
            limit = np.where(switches & generator, switching, ordinary)
            check_sale(audit, plan, f"ramp_{direction}", limit, "ramp_reserves")
            running = was_on & plan.on if direction == "up" else was_on
            excused[direction] = (forced[direction][period.index] - limit).clip(min=0) * running
        if plan.states:
            _check_steps(audit, plan, before.base_mw if before else initial_mw(case)[None], excused)


def _check_steps(audit: Audit, plan: Plan, origins: Floats, excused: dict[str, Floats]) -> None:
    period = plan.period
    steps = np.nan_to_num(plan.base_mw[:, None] - origins[None])  # [j, j', r]
    wear = period.offered(lambda offer: offer.ramp_wear)
    audit.pay("ramp_wear", period.paths[..., None] * wear * steps**2 / period.hours)
    scope = audit.over(period, states=[period.states[s] for s in period.base])
    limited = limited_steps(audit.case, period)[..., None]
    for direction, sign in DIRECTIONS:
        held = plan.reported(f"ramp_{direction}_mw")
        needed = ((sign * steps - excused[direction]) * limited).max(axis=1).clip(min=0)
        scope.limit(f"steps beyond ramp_{direction}_mw", needed - held)
        scope.limit(f"ramp_{direction}_mw is more than the steps need", held - needed.max(axis=0))
