"""The losses that a DC state draws as demand: none, unless its period is DC with losses."""

import numpy as np

from hourahead.solver.schema import Generator, Load
from hourahead.solver.verification.audit import AC_TOLERANCE, SUM_TOLERANCE, Audit
from hourahead.solver.verification.grid import Grid
from hourahead.solver.verification.periods import Floats
from hourahead.solver.verification.plans import Plan

LEAST_SHARE = 0.95
"""Of the losses that its flows cause, what a base state must draw. Tangents bound them from below."""
MOST_SHARE = 1.05


def check_drawn_losses(audit: Audit, plan: Plan, grid: Grid, drawn: Floats, flows: Floats) -> None:
    period, buses = plan.period, audit.over(plan.period, audit.names.buses)
    scope = audit.over(period, ["system"], tolerance=SUM_TOLERANCE)
    total = np.array([[state.losses_mw] for state in plan.states])
    scope.equal("losses_mw differs from the sum of loss_mw", total, drawn.sum(axis=1, keepdims=True))
    if plan.result.network == "dc":
        buses.limit("draws losses on the lossless network", np.abs(drawn))
        return
    buses.limit("loss_mw is negative", -drawn)
    resistance = np.array([max(branch.r_pu, 0.0) for branch in grid.network.branches]) / grid.network.base_mva
    before = grid.topology(period.states[0].connections_out)
    # Each island's sum stands at its first bus.
    by_island = grid.at_buses([audit.names.buses[n] for n in before.anchors[before.island_of]])
    caused, own = (flows**2 * resistance) @ grid.from_buses @ by_island, drawn @ by_island
    is_base = np.array([[state.contingency is None] for state in period.states])
    supplied = _sources(audit, plan, grid) @ by_island > 0
    in_base = own[period.base][period.scenario_of]
    audit.over(period, audit.names.buses, tolerance=SUM_TOLERANCE).equal(
        "losses_mw differs from its base state's in this island", own, in_base * supplied
    )
    islands = audit.over(period, audit.names.buses, tolerance=AC_TOLERANCE)
    islands.limit(
        "losses_mw is less than the flows cause", (LEAST_SHARE * caused - own) * (is_base & supplied)
    )
    if all(other.network != "ac" for other in audit.result.periods):
        islands.limit("losses_mw is more than the flows cause", (own - MOST_SHARE * caused) * is_base)


def _sources(audit: Audit, plan: Plan, grid: Grid) -> Floats:
    """[s, bus]: how many generators, stores and ends of DC links could supply losses."""
    period, resources = plan.period, audit.case.system.resources
    can = [
        not isinstance(own, Load) and (own.max_mw if isinstance(own, Generator) else own.discharge_mw) > 0
        for own in resources
    ]
    count = 1.0 * (period.alive & ~period.out & can) @ grid.at_buses([unit.bus for unit in resources])
    for link in grid.network.dc_links:
        for bus in (link.from_bus, link.to_bus):
            count[:, grid.bus_index[bus]] += [link.id not in state.connections_out for state in period.states]
    return np.asarray(count)


def check_mean_losses(audit: Audit, plan: Plan) -> None:
    period = plan.period
    mean = period.expected(np.array([plan.states[s].losses_mw for s in period.base]))
    scope = audit.over(period, ["system"], tolerance=SUM_TOLERANCE)
    scope.equal("losses_mw differs from the mean of the base states", plan.result.losses_mw, mean)
