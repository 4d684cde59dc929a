"""A linear program that grows while it is solved, and of which only a part need be in the solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from math import inf

import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Flags, Floats, Ints, Sparse
from hourahead.solver.methods.backends.blocks import Block
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.highs import AT_BOUND, BASIC, Basis, Highs
from hourahead.solver.methods.backends.matrices import Rows, summing, widened
from hourahead.solver.methods.backends.subprograms import Arrays
from hourahead.solver.model.parts import Infeasible

_WAKING_COST, _WAKING_GAIN = -1e-7, 1e-6
_FEW_BLOCKS, _SHARE_OF_BLOCKS = 8, 0.1
"""So many blocks wake at once, and this share of all. Their first MW lower the prices for the others."""


@dataclass(frozen=True)
class Solution:
    """A dual is the cost of raising a row's bounds, and a reduced cost that of raising a column's."""

    x: Floats
    duals: Floats
    reduced_costs: Floats
    objective: float


class _Places:
    """Which columns (or rows) are in the solver, in its order, and the place of each there, or -1."""

    def __init__(self) -> None:
        self.awake = self.place = np.zeros(0, dtype=np.intp)

    def grow(self, count: int) -> None:
        self.place = np.concatenate([self.place, np.full(count, -1)])

    def join(self, which: Ints) -> None:
        self.place[which] = len(self.awake) + np.arange(len(which))
        self.awake = np.concatenate([self.awake, which])

    def spread(self, values: Floats) -> Floats:
        every = np.zeros(len(self.place))
        every[self.awake] = values
        return every


class LinearProgram:
    """Minimise linear costs, within bounds on rows and columns.

    A column that is asleep stays at 0 and out of the solver, until its reduced cost says that it pays.
    A block that is asleep keeps its own rows out too.
    """

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.offset, self.steps = 0.0, 0
        """`steps` counts those of the simplex method so far."""
        self.cost, self.lower, self.upper = np.zeros(0), np.zeros(0), np.zeros(0)
        self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)
        self.period = np.zeros(0, dtype=np.intp)
        self._parts: list[Sparse] = [sparse.csr_array((0, 0))]
        self._transposed: Sparse | None = None
        self._columns, self._rows, self._highs = _Places(), _Places(), Highs()
        self._asleep: list[Block] = []
        self._in_block, self._is_seldom = np.zeros(0, dtype=bool), np.zeros(0, dtype=bool)
        self._rest, self._guards = np.zeros(0), np.zeros(0, dtype=np.intp)

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def height(self) -> int:
        return len(self.row_lower)

    @property
    def awake_height(self) -> int:
        return len(self._rows.awake)

    @property
    def is_awake(self) -> Flags:
        return self._columns.place >= 0

    @property
    def is_free(self) -> Flags:
        """Awake, and not just to hold a block's place."""
        return self.is_awake & ~self._in_block

    @property
    def basis(self) -> Basis:
        own, columns, rows = self._highs.basis, np.full(self.width, AT_BOUND), np.full(self.height, BASIC)
        columns[self._columns.awake], rows[self._rows.awake] = own.columns, own.rows
        return Basis(columns, rows)

    @basis.setter
    def basis(self, basis: Basis) -> None:
        basis = basis.grown(self.width, self.height)
        self._highs.basis = Basis(basis.columns[self._columns.awake], basis.rows[self._rows.awake])

    @property
    def rows(self) -> Rows:
        if len(self._parts) > 1 or self._parts[0].shape[1] < self.width:
            self._parts = [sparse.vstack([widened(part, self.width) for part in self._parts], "csr")]
        return Rows(self._parts[0], self.row_lower, self.row_upper)

    @property
    def arrays(self) -> Arrays:
        """A copy, which another thread may use."""
        rows = Rows(self.rows.matrix, self.row_lower.copy(), self.row_upper.copy())
        return Arrays(self.cost.copy(), self.lower.copy(), self.upper.copy(), rows)

    @property
    def awake_arrays(self) -> Arrays:
        """A copy with what is asleep held in its place, and no bounds on the rows of such blocks."""
        is_free, is_kept = self.is_free, self._rows.place >= 0
        lower, upper = (np.where(is_free, own, self._rest) for own in (self.lower, self.upper))
        ends = np.where(is_kept, self.row_lower, -inf), np.where(is_kept, self.row_upper, inf)
        return Arrays(self.cost.copy(), lower, upper, Rows(self.rows.matrix, *ends))

    def begin(
        self, arrays: Arrays, period: Ints, seldom_used: Flags, guards: Ints, asleep: Sequence[Block]
    ) -> None:
        """The first columns and rows. Blocks that are `asleep` come in the order in which to try them.

        `guards` has for each column -1, or a row that is needless while the column sleeps.
        """
        in_block, rest = np.zeros(len(period), dtype=bool), np.zeros(len(period))
        is_own = np.zeros(len(arrays.rows.lower), dtype=bool)
        for block in asleep:
            in_block[block.columns] = is_own[block.rows] = True
            rest[block.columns] = block.rest
        self.add_columns(
            arrays.cost, arrays.lower, arrays.upper, period, (seldom_used | in_block) & (rest == 0)
        )
        is_own[guards[guards >= 0]] = True
        self.add_rows(arrays.rows, is_own)
        self._guards = guards
        self._asleep, self._in_block, self._is_seldom, self._rest = list(asleep), in_block, seldom_used, rest
        self._join_guards()
        held = np.flatnonzero(rest)
        self._highs.set_bounds(self._columns.place[held], rest[held], rest[held])

    def add_columns(
        self,
        cost: Floats,
        lower: Floats | float,
        upper: Floats | float,
        period: Ints | int = 0,
        asleep: Flags | bool = False,
    ) -> Ints:
        columns = self._grow(cost, lower, upper, period)
        self._join(columns[~np.broadcast_to(asleep, len(cost))], None)
        return columns

    def add_stand_ins(self, rows: Ints, duals: Floats) -> Ints:
        """Columns that are fixed at 0. One that is basic in place of its row's slack gives it this dual."""
        columns = self._grow(duals, 0.0, 0.0, 0)
        self._join(columns, summing(rows, self.height))
        return columns

    def _grow(self, cost: Floats, lower: Floats | float, upper: Floats | float, period: Ints | int) -> Ints:
        columns, zeros = self.width + np.arange(len(cost)), np.zeros(len(cost))
        self.cost, self._rest = np.concatenate([self.cost, cost]), np.concatenate([self._rest, zeros])
        self.lower = np.concatenate([self.lower, lower + zeros])
        self.upper = np.concatenate([self.upper, upper + zeros])
        self.period = np.concatenate([self.period, np.broadcast_to(period, len(cost))])
        self._in_block = np.concatenate([self._in_block, zeros > 0])
        self._columns.grow(len(cost))
        self._transposed = None
        return columns

    def add_rows(self, rows: Rows, asleep: Flags | None = None) -> Ints:
        added, matrix = self.height + np.arange(len(rows.lower)), widened(rows.matrix, self.width)
        self._parts.append(matrix)
        self._transposed = None
        self.row_lower = np.concatenate([self.row_lower, rows.lower])
        self.row_upper = np.concatenate([self.row_upper, rows.upper])
        self._rows.grow(len(added))
        self._join_rows(*((added, matrix) if asleep is None else (added[~asleep], matrix[~asleep])))
        return added

    def set_bounds(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> None:
        self.lower[columns], self.upper[columns] = lower, upper
        if self._in_block[columns].any():
            self._wake_blocks([own for own in self._asleep if not own.may_rest(self.lower, self.upper)])
        self._pass_bounds(columns)

    def _pass_bounds(self, columns: Ints) -> None:
        awake = columns[(self._columns.place[columns] >= 0) & ~self._in_block[columns]]
        self._highs.set_bounds(self._columns.place[awake], self.lower[awake], self.upper[awake])

    def set_costs(self, columns: Ints, cost: Floats | float) -> None:
        self.cost[columns] = cost
        awake = columns[self._columns.place[columns] >= 0]
        self._highs.set_costs(self._columns.place[awake], self.cost[awake])

    def set_row_bounds(self, rows: Ints, lower: Floats | float, upper: Floats | float) -> None:
        self.row_lower[rows], self.row_upper[rows] = lower, upper
        self._highs.set_row_bounds(self._rows.place[rows], self.row_lower[rows], self.row_upper[rows])

    def value(self, x: Floats) -> float:
        # A product by BLAS would wake its threads, which then spin on the core of another solve.
        return float((self.cost[: len(x)] * x).sum()) + self.offset

    def solve_linear(self, cutoff: float = inf, blocks: bool = True) -> Solution:
        """Raises Infeasible or OutOfTime, or CutOff if the columns that are awake cost more than `cutoff`.

        Without `blocks`, those that are asleep stay so, and the objective is no bound.
        """

        def solve() -> Solution:
            try:
                x, duals = self._highs.solve(self.clock, cutoff - self.offset)
            finally:
                self.steps += self._highs.steps
            return self._solution(self._columns.spread(x), self._rows.spread(duals), self.cost)

        return self._waking(solve, blocks, has_ray=True)

    def _waking(self, solve: Callable[[], Solution], blocks: bool, has_ray: bool) -> Solution:
        """Solve what is awake, until nothing that is asleep would pay."""
        while True:
            try:
                solution = solve()
            except Infeasible:
                if not self._wake_for_feasibility(blocks, has_ray):
                    raise
                continue
            if self.wake(solution.reduced_costs < _WAKING_COST):
                continue
            if not (blocks and self._asleep):
                return solution
            solution, paying = self._with_blocks(solution)
            if not paying:
                return solution
            self._wake_blocks(list(paying)[: self._at_once])

    def _solution(self, x: Floats, duals: Floats, slope: Floats) -> Solution:
        if self._transposed is None:
            self._transposed = self.rows.matrix.T
        return Solution(x, duals, slope - self._transposed @ duals, self.value(x))

    def _with_blocks(self, solution: Solution) -> tuple[Solution, dict[Block, float]]:
        """The solution with the duals of the blocks that are asleep, and what they would gain, most first."""
        cost, duals, gains = solution.reduced_costs, np.zeros(self.height), {}
        for block in self._asleep:
            gain, duals[block.rows] = block.gain(cost, self.lower, self.upper, self.clock)
            if gain > _WAKING_GAIN:
                gains[block] = gain
        priced = replace(self._solution(solution.x, duals, cost), duals=solution.duals + duals)
        return priced, dict(sorted(gains.items(), key=lambda item: -item[1]))

    @property
    def _at_once(self) -> int:
        return _FEW_BLOCKS + int(_SHARE_OF_BLOCKS * len(self._asleep))

    def wake_next_blocks(self) -> bool:
        """For a program that has no solution without some. Whether any was asleep."""
        blocks = self._asleep[: self._at_once]
        self._wake_blocks(blocks)
        return bool(blocks)

    def wake_paying_blocks(self, duals: Floats, least: float) -> bool:
        """Before the first solve, wake the best, if at guessed duals all would gain more than `least`."""
        if not self._asleep:
            return False
        _, paying = self._with_blocks(self._solution(self._rest, duals, self.cost))
        for block in self._asleep:
            block.is_priced = False
        if is_worth := sum(paying.values()) > least:
            self._wake_blocks(list(paying)[: self._at_once])
        return is_worth

    def _wake_blocks(self, blocks: list[Block]) -> None:
        if not blocks:
            return
        self._asleep = [own for own in self._asleep if own not in blocks]
        columns = np.concatenate([own.columns for own in blocks])
        rows = np.setdiff1d(np.concatenate([own.rows for own in blocks]), self._guards)
        self._in_block[columns], self._rest[columns] = False, 0.0
        self._pass_bounds(columns)
        self._join_held(columns[~self._is_seldom[columns] & ~self.is_awake[columns]])
        self._join_rows(rows, self.rows.matrix[rows])
        if all(own.is_priced for own in blocks):
            # Their own bases fit the last prices, so the dual simplex method can go on where it was.
            basis = self.basis
            for block in blocks:
                own = block.basis
                basis.columns[block.columns], basis.rows[block.rows] = own.columns, own.rows
            self.wake(basis.columns == BASIC)
            self.basis = basis

    def _wake_for_feasibility(self, blocks: bool, has_ray: bool) -> bool:
        """Wake each period in which a column could mend the contradiction, or else some blocks that could."""
        sleepers, blocks = self._sleepers, blocks and bool(self._asleep)
        if not (sleepers.any() or blocks):
            return False
        ray = self._highs.infeasibility_ray() if has_ray else None
        if ray is None:
            return self.wake(sleepers) or (blocks and self.wake_next_blocks())
        cost = -(self.rows.matrix.T @ self._rows.spread(ray)) / np.abs(ray).max()
        woke = self.wake(np.isin(self.period, self.period[sleepers & (np.abs(cost) > 1e-9)]))
        if woke or not blocks:
            return woke
        helping = (own for own in self._asleep if own.can_gain(cost, self.lower, self.upper, self.clock))
        self._wake_blocks(found := list(islice(helping, self._at_once)))
        return bool(found)

    @property
    def _sleepers(self) -> Flags:
        """The columns that can wake by themselves."""
        sleepers: Flags = ~self.is_awake & ~self._in_block & (self.upper > 0)
        return sleepers

    def wake(self, wanted: Flags) -> bool:
        """Whether any of these columns was asleep, outside a block that is."""
        if len(self._columns.awake) == self.width:
            return False
        columns = np.flatnonzero(wanted & self._sleepers)
        if len(columns):
            self._join_held(columns)
        return len(columns) > 0

    def _join_held(self, columns: Ints) -> None:
        """For columns that rows hold already."""
        self._join(columns, self.rows.matrix[:, columns])
        self._join_guards()

    def _join_guards(self) -> None:
        rows = self._guards[(self._guards >= 0) & self.is_free[: len(self._guards)]]
        if len(rows := rows[self._rows.place[rows] < 0]):
            self._join_rows(rows, self.rows.matrix[rows])

    def _join(self, columns: Ints, entries: Sparse | None) -> None:
        self._columns.join(columns)
        entries = None if entries is None else entries[self._rows.awake]
        self._highs.add_columns(self.cost[columns], self.lower[columns], self.upper[columns], entries)

    def _join_rows(self, rows: Ints, entries: Sparse) -> None:
        self._rows.join(rows)
        self._highs.add_rows(
            Rows(entries[:, self._columns.awake], self.row_lower[rows], self.row_upper[rows])
        )
