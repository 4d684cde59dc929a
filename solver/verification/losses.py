"""The losses that a DC state draws as demand: none, unless its period is DC with losses."""

import numpy as np

from hourahead.solver.verification.audit import AC_TOLERANCE, SUM_TOLERANCE, Audit
from hourahead.solver.verification.grid import Grid
from hourahead.solver.verification.periods import Floats
from hourahead.solver.verification.plans import Plan

LEAST_SHARE = 0.95
"""Of the losses that its flows cause, what a base state must draw. Tangents bound them from below."""


def check_drawn_losses(audit: Audit, plan: Plan, grid: Grid, drawn: Floats, flows: Floats) -> None:
    period, buses = plan.period, audit.over(plan.period, audit.names.buses)
    scope = audit.over(period, ["system"], tolerance=SUM_TOLERANCE)
    total = np.array([[state.losses_mw] for state in plan.states])
    scope.equal("losses_mw differs from the sum of loss_mw", total, drawn.sum(axis=1, keepdims=True))
    if plan.result.network == "dc":
        buses.limit("draws losses on the lossless network", np.abs(drawn))
        return
    buses.limit("loss_mw is negative", -drawn)
    scope.equal("losses_mw differs from its base state's", total, total[period.base][period.scenario_of])
    caused = flows**2 @ np.array([branch.r_pu for branch in grid.network.branches]) / grid.network.base_mva
    islands = len(grid.topology(frozenset()).anchors)
    whole = [
        state.contingency is None and len(grid.topology(state.connections_out).anchors) == islands
        for state in period.states
    ]
    audit.over(period, ["system"], tolerance=AC_TOLERANCE).limit(
        "losses_mw is less than the flows cause", ((LEAST_SHARE * caused - total[:, 0]) * whole)[:, None]
    )


def check_mean_losses(audit: Audit, plan: Plan) -> None:
    period = plan.period
    mean = period.expected(np.array([plan.states[s].losses_mw for s in period.base]))
    scope = audit.over(period, ["system"], tolerance=SUM_TOLERANCE)
    scope.equal("losses_mw differs from the mean of the base states", plan.result.losses_mw, mean)
