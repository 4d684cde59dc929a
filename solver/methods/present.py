"""States that are in the master in full: every base state, and contingency states that were attached."""

from dataclasses import replace
from math import inf

import numpy as np
from scipy import sparse

from solver.arrays import Floats, Ints
from solver.methods.matrices import Linear, Rows, summing, widened
from solver.methods.program import Program
from solver.methods.security import Member
from solver.methods.states import Dispatch, NetworkDuals, StateView, broken_limits, giving_way, limit_rows
from solver.model.horizon import State


class PresentState:
    """`inner` gives the view's columns from the master's, where they are not the same."""

    def __init__(
        self, state: State, view: StateView, balance_rows: Ints, inner: Linear | None = None
    ) -> None:
        self.state, self.view, self.inner, self._balance_rows = state, view, inner, balance_rows
        self._buses = view.buses if inner is None else view.buses.after(inner)
        self.watched = self._limit_rows = np.zeros(0, dtype=np.intp)

    def is_in(self, x: Floats) -> bool:
        """Whether the state had joined the master when it gave x."""
        return bool(self._buses.matrix.shape[1] <= len(x))

    def broken_limits(self, x: Floats) -> Ints:
        return broken_limits(self.state.topology, self.state.limits, self._buses.at(x), self.watched)

    def rows_for(self, limits: Ints, program: Program, first_row: int) -> Rows:
        """Rows for these limits, which the caller must add at `first_row`."""
        rows, model = limit_rows(self.state.topology, self.state.limits, limits, self._buses), self.view.model
        if model.ledger.penalty is not None:
            price = model.ledger.penalty * model.hours * self.state.penalty_weight
            rows = giving_way(rows, program.add_columns(np.full(2 * len(limits), price), 0.0, inf))
        self.watched = np.concatenate([self.watched, limits])
        self._limit_rows = np.concatenate([self._limit_rows, first_row + np.arange(len(limits))])
        return rows

    def network_duals(self, duals: Floats) -> NetworkDuals:
        known = self._limit_rows < len(duals)
        of_islands, of_limits = duals[self._balance_rows], duals[self._limit_rows[known]]
        return NetworkDuals(self.view.islands, of_islands, self.watched[known], of_limits)

    def dispatch(self, x: Floats) -> Dispatch:
        return Dispatch(self.state, self.view, x if self.inner is None else self.inner.at(x))

    def master_columns(self, columns: Ints) -> Ints:
        """Where the state's own variables are in the master."""
        return (
            columns if self.inner is None else np.asarray(self.inner.matrix[columns].indices, dtype=np.intp)
        )


def watch_limits(program: Program, wanted: list[tuple[PresentState, Ints]]) -> bool:
    """Add rows for these limits of these states."""
    added, first_row = [], program.height
    for state, limits in wanted:
        if len(limits):
            added.append(state.rows_for(limits, program, first_row))
            first_row += len(limits)
    if added:
        matrix = sparse.vstack([widened(rows.matrix, program.width) for rows in added], "csr")
        lower, upper = (
            np.concatenate([rows.lower for rows in added]),
            np.concatenate([rows.upper for rows in added]),
        )
        program.add_rows(Rows(matrix, lower, upper))
    return bool(added)


def attach(program: Program, member: Member, envelope: Linear) -> PresentState:
    """Put a contingency state into the master: its template, with the envelope in place of the parameters."""
    pattern, weight = member.pattern, member.state.weight
    matrices, free = pattern.matrices, pattern.free
    cost = matrices.cost[:free] * np.where(pattern.is_slack, member.weight, weight)
    own = program.add_columns(cost, matrices.lower[:free], matrices.upper[:free])
    given = envelope.mixed(sparse.diags_array(member.kept.astype(float), shape=(len(member.kept),) * 2))
    parts = [
        summing(own, program.width).T,
        widened(given.matrix, program.width),
        sparse.csr_array((1, program.width)),
    ]
    inner = Linear(sparse.vstack(parts, "csr"), np.r_[np.zeros(free), given.constant, 0.0])
    rows = program.add_rows(matrices.rows.after(inner))
    price = weight * matrices.cost[free:-1]
    extra = given.matrix.T @ price
    changed = np.flatnonzero(extra)
    program.set_costs(changed, program.cost[changed] + extra[changed])
    program.offset += price @ given.constant + weight * matrices.offset
    squares = matrices.squares
    program.add_squares(
        replace(squares, price=weight * squares.price, quantity=squares.quantity.after(inner))
    )
    return PresentState(member.state, pattern.view, rows[pattern.view.balance_rows], inner)
