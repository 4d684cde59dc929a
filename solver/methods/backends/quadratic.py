"""Clarabel, for quadratic programs."""

from math import inf
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Floats, Sparse
from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.clock import Clock, OutOfTime
from hourahead.solver.methods.backends.matrices import Rows, Squares, widened
from hourahead.solver.methods.backends.presolve import Presolved
from hourahead.solver.model.parts import Infeasible

_LARGE_ROWS = 20_000
"""Past this size the supernodal factorisation is the faster one, and refining each step doubles the time."""
_PRESOLVED_ROWS = 10_000
_ROUGH_GAP = 1e-2
_ROUNDING = 1e-7


def solve_quadratic(
    cost: Floats,
    squares: Squares,
    rows: Rows,
    lower: Floats,
    upper: Floats,
    clock: Clock,
    rough: bool = False,
) -> tuple[Floats, Floats]:
    """The optimal columns, and each row's dual: the cost of raising its bounds. `rough` stops early."""
    if len(rows.lower) <= _PRESOLVED_ROWS:
        return _solve(cost, squares, rows, lower, upper, clock, rough)
    smaller = Presolved(rows, lower, upper)
    x, duals = _solve(cost, squares, rows.pick(smaller.kept), smaller.lower, smaller.upper, clock, rough)
    return x, smaller.all_duals(duals, cost + squares.slope(x))


def _solve(
    cost: Floats, squares: Squares, rows: Rows, lower: Floats, upper: Floats, clock: Clock, rough: bool
) -> tuple[Floats, Floats]:
    free = lower < upper
    x = np.where(free, 0.0, lower)
    quantity = widened(squares.quantity.matrix, len(cost))
    slope = cost + squares.slope(x)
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
            curvature, slope[free], Rows(body, low, high).pick(used), clock, rough
        )
    return np.clip(x, lower, upper), duals[:count]


def _interior_point(
    curvature: Sparse, slope: Floats, rows: Rows, clock: Clock, rough: bool
) -> tuple[Floats, Floats]:
    # Clarabel's own scaling stops short of cuts whose coefficients are the value of lost load.
    scale = 1 / abs(rows.matrix).max(axis=1).toarray()
    body, lower, upper = sparse.diags_array(scale) @ rows.matrix, scale * rows.lower, scale * rows.upper
    is_equal = lower == upper
    equal, below, above = map(
        np.flatnonzero, (is_equal, ~is_equal & (upper < inf), ~is_equal & (lower > -inf))
    )
    matrix = sparse.vstack([body[equal], body[below], -body[above]], "csc")
    limit = np.concatenate([upper[equal], upper[below], -lower[above]])
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(limit) - len(equal))]
    program, is_large = (
        (sparse.triu(curvature, format="csc"), slope, matrix, limit, cones),
        len(limit) > _LARGE_ROWS,
    )
    settings = _settings(is_large, False, clock)
    if rough:
        settings.tol_gap_rel = settings.tol_feas = _ROUGH_GAP
    solution = clarabel.DefaultSolver(*program, settings).solve()
    if not rough and str(solution.status) not in (
        "Solved",
        "PrimalInfeasible",
        *(["AlmostSolved"] * is_large),
    ):
        again = clarabel.DefaultSolver(*program, _settings(is_large, True, clock)).solve()
        if str(again.status) == "Solved" or str(solution.status) != "AlmostSolved":
            solution = again
    status = str(solution.status)
    if status == "MaxTime":
        raise OutOfTime
    if status.endswith("PrimalInfeasible"):
        raise Infeasible
    if not status.endswith("Solved"):
        raise SolveError(f"Clarabel ended with the status {status!r}")
    duals, parts = np.zeros(len(scale)), np.split(np.array(solution.z), [len(equal), len(equal) + len(below)])
    for group, part, sign in zip((equal, below, above), parts, (-1, -1, 1), strict=True):
        duals[group] += sign * part
    return np.array(solution.x), scale * duals


def _settings(is_large: bool, is_retry: bool, clock: Clock) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1  # More gain nothing at this size, and they take the core of another solve.
    settings.direct_solve_method = "faer" if is_large else "qdldl"
    settings.iterative_refinement_enable = not is_large
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-9 if is_large else 1e-10
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-7
    if is_retry:
        settings.static_regularization_constant = 1e-7 if is_large else 1e-11
    settings.time_limit = clock.left()
    return settings
