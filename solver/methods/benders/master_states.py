"""States that are in the master in full: every base state, and contingency states that were attached."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.methods.backends.matrices import Linear, Rows, stacked, summing, widened
from hourahead.solver.methods.backends.program import Program
from hourahead.solver.methods.benders.families import Member
from hourahead.solver.methods.benders.overloads import Overloads
from hourahead.solver.methods.benders.state_views import (
    Dispatch,
    NetworkDuals,
    StateView,
    limit_rows,
)
from hourahead.solver.model.horizon import State


@dataclass(frozen=True)
class PriceRow:
    """A row on a state's bus injections, other than a DC balance or branch limit: `slope` is by bus."""

    row: int
    slope: Floats
    is_balance: bool
    branch: int | None = None


class PresentState:
    """`inner` gives the view's columns from the master's, where they are not the same."""

    def __init__(
        self, state: State, view: StateView, balance_rows: Ints, inner: Linear | None = None
    ) -> None:
        self.state, self.view, self.inner, self._balance_rows = state, view, inner, balance_rows
        self.buses = view.buses if inner is None else view.buses.after(inner)
        self.watched = self._limit_rows = np.zeros(0, dtype=np.intp)
        self.limits, self.overloads = state.limits, Overloads(state, view.model)
        self.is_dc = True
        self.price_rows: list[PriceRow] = []
        self.paid: Floats | float = 0.0
        """By bus: what the objective pays for an injection, which is part of its price."""

    @property
    def terms(self) -> Linear:
        return self.view.terms if self.inner is None else self.view.terms.after(self.inner)

    def leave_dc(self, program: Program) -> None:
        """Lift the state's network rows, and draw no losses. Preventive limits come back as they break."""
        tangents = np.array([own.row for own in self.price_rows], dtype=np.intp)
        program.set_row_bounds(np.r_[self._balance_rows, self._limit_rows, tangents], -inf, inf)
        if self.inner is None:
            program.set_bounds(self.view.losses.matrix.indices, 0.0, 0.0)
        self.is_dc, self.price_rows = False, []
        self.limits, self.watched = self.state.limits.on_ac, self.watched[:0]
        self._limit_rows = self._limit_rows[:0]

    def is_in(self, x: Floats) -> bool:
        """Whether the state had joined the master when it gave x."""
        return bool(self.buses.matrix.shape[1] <= len(x))

    def broken_limits(self, x: Floats) -> Ints:
        return self.limits.broken(self.buses.at(x), self.watched)

    def tight_limits(self, x: Floats, known: Ints) -> Ints:
        """Of the limits that other states have needed, those that are nearly reached and have no row yet."""
        return np.setdiff1d(self.limits.tight(self.buses.at(x), known), self.watched)

    def rows_for(self, limits: Ints, program: Program, first_row: int) -> Rows:
        """Rows for these limits, which the caller must add at `first_row`."""
        rows = self.overloads.let_give_way(
            self.limits, limits, limit_rows(self.limits, limits, self.buses), program
        )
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
        program.add_rows(stacked(added))
    return bool(added)


def attach(program: Program, member: Member, envelope: Linear) -> PresentState:
    """Put a contingency state into the master: its template, with the envelope in place of the parameters."""
    pattern, weight = member.pattern, member.state.weight
    matrices, free = pattern.matrices, pattern.free
    cost = matrices.cost[:free] * np.where(pattern.is_slack, member.weight, weight)
    own = program.add_columns(cost, matrices.lower[:free], matrices.upper[:free], member.state.period)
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
    program.offset += float(price @ given.constant) + weight * matrices.offset
    squares = matrices.squares
    program.add_squares(
        replace(squares, price=weight * squares.price, quantity=squares.quantity.after(inner))
    )
    return PresentState(member.state, pattern.view, rows[pattern.view.balance_rows], inner)
