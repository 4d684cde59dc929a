"""The result as a whole: its violations, its costs, its bound and its status."""

from collections.abc import Collection, Sequence

from hourahead.solver.schema import Branch, Costs, Interface
from hourahead.solver.verification.audit import AC_TOLERANCE, SUM_TOLERANCE, Audit, Breach
from hourahead.solver.verification.periods import Period
from hourahead.solver.verification.report import Finding

LEAST_WEIGHT = 1e-6
"""A violation costs something even in a state that cannot occur."""

STORAGE_LIMIT_FACTOR = 10
"""A store's energy limits give way last, so that it never swallows a surplus."""

CENT = 0.01
RELATIVE_TOLERANCE = 1e-6
NOISE_MW = 1e-5
"""Noise that a penalty of thousands of dollars turns into more than a cent."""

COSTS_WITHOUT_STATES = {"reserves", "ramp_reserves", "startup", "shutdown", "violations"}


def check_violations(audit: Audit, periods: Sequence[Period], has_states: bool) -> None:
    """Every limit that gave way is named with its amount, and nothing else is."""
    on_ac = {period.start for period in audit.result.periods if period.network == "ac"}
    for breach, amount in audit.measured.items():
        if breach not in audit.named:
            unit = breach.unit(breach.start in on_ac)
            audit.findings.append(breach.finding(f"unlisted {breach.kind} violation", amount, unit))
    preventive = {loss.id for loss in audit.case.system.preventive_contingencies}
    by_start = {period.start: period for period in periods}
    for breach, amount in audit.named.items():
        weight = _weight(by_start[breach.start], breach, preventive) if breach.start in by_start else None
        if weight is None or amount < 0:
            what = f"the listed {breach.kind} violation is negative, or in no state of the case"
            audit.findings.append(breach.finding(what))
            continue
        audit.pay("violations", 2 * audit.case.system.rules.value_of_lost_load * weight * amount)
        error, unit = abs(amount - audit.measured.get(breach, 0.0)), breach.unit(breach.start in on_ac)
        tolerance = AC_TOLERANCE if unit == "MVA" else 2 * SUM_TOLERANCE
        if (has_states or breach.scenario is None) and not error <= tolerance:
            what = f"the listed {breach.kind} violation differs from the plan's"
            audit.findings.append(breach.finding(what, error, unit))


def _weight(period: Period, breach: Breach, preventive: Collection[str]) -> float | None:
    """A preventive contingency's violation is its base state's."""
    if breach.contingency in preventive and breach.kind in ("rating", "angle", "interface"):
        breach = breach._replace(contingency=None)
    scale = {
        "storage_min": STORAGE_LIMIT_FACTOR,
        "storage_max": STORAGE_LIMIT_FACTOR,
        "storage_target": 1,
    }.get(breach.kind, period.hours)
    if breach.scenario is None:
        return scale * period.gamma
    for s, state in enumerate(period.states):
        if (state.scenario, state.contingency) == (breach.scenario, breach.contingency):
            required = breach.kind.startswith("requirement")
            weight = period.reach[period.scenario_of[s]] if required else period.weight[s]
            return scale * max(float(weight), LEAST_WEIGHT)
    return None


def check_costs(audit: Audit, periods: Sequence[Period], has_states: bool) -> None:
    result, rules = audit.result, audit.case.system.rules
    hours = sum(period.hours for period in periods)
    penalties = {"unserved": rules.value_of_lost_load, "out_of_band": rules.out_of_band_penalty}
    penalties["reserve_shortage"] = sum(own.shortage_price or 0.0 for own in rules.reserve_requirements)
    limited: list[Branch | Interface] = [
        *audit.case.system.network.branches,
        *audit.case.system.network.interfaces,
    ]
    on_ac = any(period.network == "ac" for period in result.periods)
    dearest = max((own.overload_price or 0.0 for own in limited), default=0.0)
    penalties["overloads"] = dearest * (SUM_TOLERANCE / NOISE_MW if on_ac else 1.0)
    parts = {part: getattr(result.costs, part) for part in Costs.model_fields}
    for part, found in parts.items():
        if part == "look_ahead" and audit.case.look_ahead is not None:
            audit.skip("the cost of the look-ahead's later steps, which bind nothing")
        elif has_states or part in COSTS_WITHOUT_STATES:
            wanted = audit.costs[part]
            tolerance = CENT + RELATIVE_TOLERANCE * abs(found) + NOISE_MW * hours * penalties.get(part, 0.0)
            _compare(audit, f"costs.{part} differs from the plan's cost", abs(found - wanted), tolerance)
    error = abs(result.expected_cost - sum(parts.values()))
    _compare(
        audit, "expected_cost differs from the sum of costs", error, CENT + 1e-9 * abs(result.expected_cost)
    )


def check_status(audit: Audit) -> None:
    result = audit.result
    cost, bound, gap = result.expected_cost, result.lower_bound, result.gap
    if (result.status == "unsolved") != bool(result.unsolved):
        audit.findings.append(
            Finding(f"status is {result.status} with {len(result.unsolved)} unsolved states")
        )
    elif not result.unsolved and (result.status == "relaxed") != bool(result.violations):
        audit.findings.append(Finding(f"status is {result.status} with {len(result.violations)} violations"))
    for state in result.unsolved:
        place = (state.start, state.scenario, state.contingency)
        audit.findings.append(Finding("the AC state did not converge", None, *place, state.mismatch_mw, "MW"))
    if bound is not None and any(period.network == "ac" for period in result.periods):
        audit.findings.append(Finding("lower_bound is given, but none is proven on the AC network"))
    if bound is None or gap is None:
        if result.status == "optimal" or gap is not None:
            audit.findings.append(Finding("an optimal status or a gap needs both lower_bound and gap"))
        return
    tolerance = CENT + RELATIVE_TOLERANCE * abs(cost)
    _compare(audit, "lower_bound is above expected_cost", bound - cost, tolerance)
    error = abs(gap * abs(cost) - (cost - bound))
    _compare(audit, "gap × |expected_cost| differs from expected_cost − lower_bound", error, tolerance)


def _compare(audit: Audit, what: str, excess: float, tolerance: float) -> None:
    if not excess <= tolerance:
        audit.findings.append(Finding(what, amount=excess, unit="$"))
