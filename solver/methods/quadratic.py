"""Clarabel, for quadratic programs."""

from math import inf

import clarabel
import numpy as np
from scipy import sparse

from solver.arrays import Floats
from solver.errors import SolveError
from solver.methods.clock import Clock, OutOfTime
from solver.methods.matrices import Rows, Squares, widened
from solver.model.parts import Infeasible

_FAER_ROWS = 5_000
"""Past this size the supernodal factorisation is the faster one."""
_ROUNDING = 1e-7


def solve_quadratic(
    cost: Floats, squares: Squares, rows: Rows, lower: Floats, upper: Floats, clock: Clock
) -> tuple[Floats, Floats]:
    """The optimal columns, and each row's dual: the cost of raising its bounds."""
    free = lower < upper
    x = np.where(free, 0.0, lower)
    quantity = widened(squares.quantity.matrix, len(cost))
    slope = cost + quantity.T @ (2 * squares.price * squares.quantity.at(x))
    curvature = 2 * quantity[:, free].T @ sparse.diags_array(squares.price) @ quantity[:, free]
    settled, count = rows.matrix @ x, len(rows.lower)
    body = sparse.vstack([rows.matrix[:, free], sparse.eye_array(int(free.sum()))], format="csr")
    low, high = np.r_[rows.lower - settled, lower[free]], np.r_[rows.upper - settled, upper[free]]
    used = np.diff(body.indptr) > 0
    if np.any(~used & ((low > _ROUNDING) | (high < -_ROUNDING))):
        raise Infeasible
    duals = np.zeros(len(low))
    if free.any():
        x[free], duals[used] = _interior_point(
            curvature, slope[free], Rows(body, low, high).pick(used), clock
        )
    return np.clip(x, lower, upper), duals[:count]


def _interior_point(curvature: Floats, slope: Floats, rows: Rows, clock: Clock) -> tuple[Floats, Floats]:
    equal = rows.lower == rows.upper
    groups = [
        np.flatnonzero(flags) for flags in (equal, ~equal & (rows.upper < inf), ~equal & (rows.lower > -inf))
    ]
    matrix = sparse.vstack([rows.matrix[groups[0]], rows.matrix[groups[1]], -rows.matrix[groups[2]]], "csc")
    limit = np.r_[rows.upper[groups[0]], rows.upper[groups[1]], -rows.lower[groups[2]]]
    cones = [clarabel.ZeroConeT(len(groups[0])), clarabel.NonnegativeConeT(len(limit) - len(groups[0]))]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "faer" if len(limit) > _FAER_ROWS else "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-7
    settings.time_limit = clock.left()
    solution = clarabel.DefaultSolver(
        sparse.triu(curvature, format="csc"), slope, matrix, limit, cones, settings
    ).solve()
    status = str(solution.status)
    if status == "MaxTime":
        raise OutOfTime
    if status.endswith("PrimalInfeasible"):
        raise Infeasible
    if not status.endswith("Solved"):
        raise SolveError(f"Clarabel ended with the status {status!r}")
    duals = np.zeros(len(equal))
    parts = np.split(np.array(solution.z), np.cumsum([len(group) for group in groups[:2]]))
    for group, part, sign in zip(groups, parts, (-1, -1, 1), strict=True):
        duals[group] += sign * part
    return np.array(solution.x), duals
