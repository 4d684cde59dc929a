"""Stage 1's steps from one period to the next: limits (eq. 15-18), ramp reserves and wear (eq. 5, 6)."""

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


def check_ramps(audit: Audit, plan: Plan, before: Plan | None) -> None:
    case, period = audit.case, plan.period
    was_on = before.on if before else np.array([state.on for state in initial_states(case)])
    generator = np.array([isinstance(unit, Generator) for unit in case.system.resources])
    for direction, switches in (("up", plan.on & ~was_on), ("down", was_on & ~plan.on)):
        ordinary, switching = ramp_limits(case, period, before.period if before else None, direction)
        limit = np.where(switches & generator, switching, ordinary)
        check_sale(audit, plan, f"ramp_{direction}", limit, "ramp_reserves")
    if plan.states:
        _check_steps(audit, plan, before.base_mw if before else initial_mw(case)[None])


def _check_steps(audit: Audit, plan: Plan, origins: Floats) -> None:
    period = plan.period
    steps = np.nan_to_num(plan.base_mw[:, None] - origins[None])  # [j, j', r]
    wear = period.offered(lambda offer: offer.ramp_wear)
    audit.pay("ramp_wear", period.paths[..., None] * wear * steps**2 / period.hours)
    scope = audit.over(period, states=[period.states[s] for s in period.base])
    limited = steps * limited_steps(audit.case, period)[..., None]
    for direction, sign in DIRECTIONS:
        held, needed = plan.reported(f"ramp_{direction}_mw"), (sign * limited).max(axis=1).clip(min=0)
        scope.limit(f"steps beyond ramp_{direction}_mw", needed - held)
        scope.limit(f"ramp_{direction}_mw is more than the steps need", held - needed.max(axis=0))
