"""What an AC clearing reports of the DC plan that it starts from."""

from dataclasses import replace
from math import inf

from hourahead.solver.results.document import Outcome, relative_gap

_NOT_ON_AC = (
    "time ran out before the first AC round ended: this is the plan on the DC network with losses,"
    " and no voltage or reactive limit was checked; raise the time limit"
)


def in_place_of_ac(dc: Outcome) -> Outcome:
    """Its bound does not hold for the AC clearing that was asked for."""
    return replace(dc, bound=-inf, warnings=(_NOT_ON_AC, *dc.warnings))


def with_dc_warnings(ac: Outcome, dc: Outcome, cost: float, gap: float) -> Outcome:
    """`cost` is the DC plan's. An AC result has no field that shows a search short of the asked `gap`."""
    warnings = [*dc.warnings]
    if len(dc.master.compiled.integers) and (found := relative_gap(cost, dc.bound)) > gap + 1e-6:
        proof = f"at a gap of {found:.3%}" if found < inf else "with no bound"
        warnings.append(f"the search for the commitment ended {proof}")
    return replace(ac, warnings=(*ac.warnings, *(f"in the DC stage, {own}" for own in warnings)))
