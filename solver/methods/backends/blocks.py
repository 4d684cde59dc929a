"""Blocks of a program that are left out of the solver until they pay.

A block is a set of columns with rows that hold no others, such as one generator over the whole horizon.
While it is asleep its columns rest where its own costs are least. Its own small program, at the prices of
the rows that it shares, says whether it would gain by moving. If no block would, the optimum without them
is the optimum with them.
"""

from math import inf

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hourahead.solver.arrays import Flags, Floats, Ints
from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.highs import Basis, Highs
from hourahead.solver.methods.backends.matrices import ROUNDING, Rows
from hourahead.solver.model.parts import Infeasible


class Block:
    """`columns` and `rows` are its places in the whole program, whose costs and bounds its methods take."""

    def __init__(self, columns: Ints, rows: Ints, own: Rows, rest: Floats | None = None) -> None:
        self.columns, self.rows, self._own = columns, rows, own
        self.rest = np.zeros(len(columns)) if rest is None else rest
        self.is_priced = False
        self._highs: Highs | None = None

    def settle(self, cost: Floats, lower: Floats, upper: Floats, clock: Clock) -> bool:
        """Find a place to rest, which is 0 if that is allowed. False if there is none."""
        if self.may_rest(lower, upper) and np.all((self._own.lower <= 0) & (self._own.upper >= 0)):
            return True
        try:
            x, _ = self._solve(cost, lower, upper, clock)
        except (Infeasible, SolveError):
            return False
        self.rest = np.where(np.abs(x) > ROUNDING, x, 0.0).clip(lower[self.columns], upper[self.columns])
        return True

    def may_rest(self, lower: Floats, upper: Floats) -> bool:
        beyond = np.maximum(lower[self.columns] - self.rest, self.rest - upper[self.columns])
        return bool(beyond.max() <= ROUNDING)

    def gain(self, cost: Floats, lower: Floats, upper: Floats, clock: Clock) -> tuple[float, Floats]:
        """The most that it saves by leaving its rest, and its rows' duals."""
        try:
            x, duals = self._solve(cost, lower, upper, clock)
        except (Infeasible, SolveError):
            self.is_priced = False
            return inf, np.zeros(len(self.rows))  # The whole program will have to judge it.
        self.is_priced = True
        return float(cost[self.columns] @ (self.rest - x)), duals

    def can_gain(self, cost: Floats, lower: Floats, upper: Floats, clock: Clock) -> bool:
        """At costs that are no prices. It keeps the basis that it has."""
        return (
            Block(self.columns, self.rows, self._own, self.rest).gain(cost, lower, upper, clock)[0] > ROUNDING
        )

    @property
    def basis(self) -> Basis:
        """That of its last `gain`, if it `is_priced`."""
        assert self._highs is not None
        return self._highs.basis

    def _solve(self, cost: Floats, lower: Floats, upper: Floats, clock: Clock) -> tuple[Floats, Floats]:
        cost, lower, upper = cost[self.columns], lower[self.columns], upper[self.columns]
        if self._highs is None:
            self._highs = Highs.of(cost, lower, upper, self._own, presolve=False)
        else:
            every = np.arange(len(cost))
            self._highs.set_costs(every, cost)
            self._highs.set_bounds(every, lower, upper)
        return self._highs.solve(clock)


def block_labels(rows: Rows, is_shared: Flags) -> tuple[Ints, Ints]:
    """The number of each column's block, and of each row's. A shared row is a block by itself."""
    entries, (height, width) = rows.matrix.tocoo(), rows.matrix.shape
    own = ~is_shared[entries.row]
    links = np.ones(own.sum()), (entries.col[own], width + entries.row[own])
    graph = sparse.coo_array(links, shape=(width + height,) * 2)
    labels: Ints = connected_components(graph, directed=False)[1]
    return labels[:width], labels[width:]


def blocks_of(rows: Rows, of_column: Ints, of_row: Ints, wanted: Ints) -> list[Block]:
    """The blocks with these numbers, in that order."""
    by_column, by_row = np.argsort(of_column, kind="stable"), np.argsort(of_row, kind="stable")
    ends = [np.searchsorted(np.sort(labels), [wanted, wanted + 1]).T for labels in (of_column, of_row)]
    ordered, blocks = rows.matrix[by_row][:, by_column], []
    for (left, right), (top, bottom) in zip(*ends, strict=True):
        own = by_row[top:bottom]
        matrix = ordered[top:bottom, left:right]
        blocks.append(Block(by_column[left:right], own, Rows(matrix, rows.lower[own], rows.upper[own])))
    return blocks
