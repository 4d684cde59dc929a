"""Stage 1's commitment (eq. 29-31): what is forced, minimum times, notice, and the cost of each change."""

from collections.abc import Sequence
from math import ceil, inf

from hourahead.solver.schema import Generator, ResourceState
from hourahead.solver.verification.audit import Audit
from hourahead.solver.verification.periods import Period, given, start_cost
from hourahead.solver.verification.plans import Plan
from hourahead.solver.verification.report import Finding

TIME_TOLERANCE = 1e-6
"""In periods, so that twelve times five minutes is an hour."""


def periods_in(hours: float, period: Period) -> int:
    return ceil(max(hours, 0.0) / period.hours - TIME_TOLERANCE)


def forced_status(period: Period, r: int, state: ResourceState) -> tuple[bool, str] | None:
    """Whether a generator has to be on or off, and the strongest reason for it."""
    locked = state.locked[period.index] if period.index < len(state.locked) else None
    if period.out[r]:
        return False, "in outage or unavailable"
    if locked is not None:
        return locked, "locked on" if locked else "locked off"
    if period.offers[r].commitment == "must_run":
        return True, "must_run"
    return None


def check_commitment(audit: Audit, plans: Sequence[Plan]) -> None:
    for r, unit in enumerate(audit.case.system.resources):
        if isinstance(unit, Generator):
            _check_schedule(audit, plans, r, unit)


def check_always_on(audit: Audit, plan: Plan) -> None:
    always = [not isinstance(unit, Generator) for unit in audit.case.system.resources]
    audit.over(plan.period).rule("is off, but only a generator can be", always & ~plan.on & ~plan.period.out)


def _check_schedule(audit: Audit, plans: Sequence[Plan], r: int, unit: Generator) -> None:
    state = audit.case.state.get(unit.id, ResourceState())
    was_on, held_h = state.on, given(state.hours, inf)
    for plan in plans:
        period, on = plan.period, bool(plan.on[r])
        forced = forced_status(period, r, state)
        if forced and forced[0] != on:
            what = f"is {'on' if on else 'off'}, but is {forced[1]}"
            audit.findings.append(Finding(what, unit.id, period.start))
        if on != was_on:
            if not forced:
                _check_free_change(audit, period, unit, on, held_h)
            if on:
                audit.pay("startup", period.gamma * start_cost(period.offers[r], held_h))
            else:
                audit.pay("shutdown", period.gamma * period.offers[r].shutdown)
            held_h = 0.0
        was_on, held_h = on, held_h + period.hours


def _check_free_change(audit: Audit, period: Period, unit: Generator, starts: bool, held_h: float) -> None:
    waits = {"stops before min_up_h is over": unit.min_up_h - held_h}
    if starts:
        waits = {
            "starts before min_down_h is over": unit.min_down_h - held_h,
            "starts before notice_h is over": unit.notice_h - period.index * period.hours,
        }
    for what, hours in waits.items():
        if periods_in(hours, period) > 0:
            audit.findings.append(Finding(what, unit.id, period.start, amount=hours, unit="h"))
