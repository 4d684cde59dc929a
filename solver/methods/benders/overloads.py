"""The master's columns by which one state's limits give way: at their own price, or at the penalty."""

from math import inf

import numpy as np

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.methods.backends.matrices import Rows
from hourahead.solver.methods.backends.program import Program
from hourahead.solver.methods.benders.state_views import with_entries
from hourahead.solver.model.horizon import State
from hourahead.solver.model.parts import StateModel
from hourahead.solver.network.limits import Limits


class Overloads:
    def __init__(self, state: State, model: StateModel) -> None:
        self._period, self._weight = state.period, model.hours * state.weight
        penalty = model.ledger.penalty
        self._penalty = inf if penalty is None else penalty * model.hours * state.penalty_weight
        self._columns, self._costs = np.zeros(0, dtype=np.intp), np.zeros(0)
        self._is_soft = np.zeros(0, dtype=bool)
        self._of_range: dict[int, int] = {}

    @property
    def penalised(self) -> Ints:
        return self._columns[~self._is_soft]

    def cost(self, x: Floats, soft: bool) -> float:
        """What x pays on the limits that have a price, or on the others."""
        own = (self._is_soft == soft) & (self._columns < len(x))
        return float(self._costs[own] @ x[self._columns[own]])

    def let_give_way(self, limits: Limits, which: Ints, rows: Rows, program: Program) -> Rows:
        """The rows of these limits, with columns for those that may be passed."""
        ranges = limits.range_of(which)
        giving = np.flatnonzero((limits.ranges.price[ranges] < inf) | (self._penalty < inf))
        if not len(giving):
            return rows
        if not limits.is_preventive:
            columns = self._add(np.repeat(limits.ranges.price[ranges[giving]], 2), program)
            return with_entries(rows, np.repeat(giving, 2), columns, np.tile([1.0, -1.0], len(giving)))
        # A line is overloaded once, by its worst case, however many contingencies would overload it.
        new = sorted(set(ranges[giving].tolist()) - self._of_range.keys())
        self._of_range.update(zip(new, self._add(limits.ranges.price[new], program).tolist(), strict=True))
        columns = np.array([self._of_range[own] for own in ranges[giving].tolist()])
        return with_entries(rows, giving, columns, np.where(rows.upper[giving] < inf, -1.0, 1.0))

    def _add(self, prices: Floats, program: Program) -> Ints:
        is_soft = prices < inf
        costs = np.full(len(prices), self._penalty)
        costs[is_soft] = self._weight * prices[is_soft]
        columns = program.add_columns(costs, 0.0, inf, self._period)
        self._columns, self._costs = np.r_[self._columns, columns], np.r_[self._costs, costs]
        self._is_soft = np.r_[self._is_soft, is_soft]
        return columns
