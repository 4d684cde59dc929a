"""The master problem, and the loop that adds what it lacks: branch limits, tangents and cuts."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from math import inf

import numpy as np

from solver.arrays import Floats
from solver.methods.clock import Clock
from solver.methods.cuts import CutPool, Source
from solver.methods.matrices import Matrices
from solver.methods.present import PresentState, attach, watch_limits
from solver.methods.program import Program, Solution
from solver.methods.security import Family, Subproblems
from solver.methods.states import Dispatch, StateView
from solver.model.parts import Model

_SMALL_ROWS = 20_000
"""Contingency states of at most this many rows in all may join the master if their cuts close slowly."""
_PATIENT_ROUNDS = 8
_MOST_ROUNDS = 200
_MANY_COLUMNS = 500


@dataclass(frozen=True)
class Point:
    """A solution of the master. `x` is its columns with all the room that they allow.

    `cost` is that over every state, and infinite if some state is infeasible. `bound` holds for all plans
    within the master's bounds at the time.
    """

    solution: Solution
    x: Floats
    cost: float
    bound: float

    def is_within(self, gap: float) -> bool:
        return self.cost < inf and self.cost - self.bound <= gap * abs(self.cost) + 1e-7


class Master:
    """With `extensive`, every contingency state is attached from the start."""

    def __init__(self, model: Model, clock: Clock, extensive: bool) -> None:
        self.model, self.clock = model, clock
        priced = [row for base in model.bases for row in base.balance.values()]
        priced += [
            row
            for p in model.periods
            for way in p.ramp_rows.values()
            for rows in way.values()
            for row in rows
        ]
        self.matrices = matrices = Matrices(model.block, model.ledger, priced + model.tightening)
        self.program = program = Program(clock)
        asleep = np.zeros(matrices.width, dtype=bool)
        if len(model.ledger.seldom_used) > _MANY_COLUMNS:
            asleep[matrices.columns(model.ledger.seldom_used)] = True
        program.add_columns(matrices.cost, matrices.lower, matrices.upper, asleep)
        program.add_rows(matrices.rows)
        program.add_squares(matrices.squares)
        program.offset = matrices.offset
        views = [StateView(base, matrices) for base in model.bases]
        self.present = [PresentState(view.model.state, view, view.balance_rows) for view in views]
        self._rooms = matrices.columns(model.rooms)
        self._room_entries = matrices.rows.matrix[:, self._rooms].tocoo()
        self._cuts, subproblems = CutPool(program), Subproblems(model.horizon, model.ledger.penalty, clock)
        bases = [base for base in model.bases if base.state.contingencies]
        self._families = [Family(base, matrices, program, subproblems) for base in bases]
        self._apart = list(self._families)
        size = sum(len(m.pattern.matrices.rows.lower) for family in self._families for m in family.members)
        self.is_small = size + program.height <= _SMALL_ROWS
        for family in self._families:
            clock.left()
            if extensive:
                self._attach(family)
            else:
                family.seed(self._cuts)
        self._cuts.flush()

    @property
    def bounds_cost(self) -> bool:
        """Whether the objective has an estimate of every state, so that its least value is a bound."""
        return all(family.bounds_cost(self.program.cost) for family in self._apart)

    def solve_within_limits(self, exact: bool = False) -> Solution:
        """Solve until no state in the master overloads a branch."""
        while True:
            with self.clock.phase("master"):
                solution = self.program.solve(exact)
            if not self.watch_limits(solution.x):
                return solution

    def watch_limits(self, x: Floats) -> bool:
        with self.clock.phase("limits"):
            wanted = [(state, state.broken_limits(x)) for state in self.present if state.is_in(x)]
            return watch_limits(self.program, wanted)

    def improve(self, gap: float, exact: bool = False) -> Iterator[Point]:
        """Solve and add cuts, until the master is within `gap` of the true cost of its solution.

        Raises Infeasible or OutOfTime.
        """
        for rounds in count(1):
            solution = self.solve_within_limits(exact)
            point, wanting = self._assess(solution, gap)
            yield point
            changed = self._cuts.flush()
            if point.is_within(gap) and (gap or not changed):
                return
            if not exact:
                changed |= self.program.add_tangents(solution.x, gap * abs(solution.objective))
            if not changed or rounds == _MOST_ROUNDS:
                return
            if rounds >= _PATIENT_ROUNDS and self.is_small:
                for family in wanting:
                    self._attach(family)

    def learn_from(self, x: Floats) -> None:
        """Add the branch limits and tangents that a solution found elsewhere breaks."""
        self.watch_limits(x)
        self.program.add_tangents(x, 0.0)

    def _assess(self, solution: Solution, gap: float) -> tuple[Point, list[Family]]:
        x, wanting = self._with_all_room(solution.x), []
        cost = self.program.value(self.program.with_true_squares(x))
        bound = solution.objective if all(family.bounds_cost(x) for family in self._apart) else -inf
        tolerance = 0.2 * gap * abs(solution.objective) / max(len(self._apart), 1)
        with self.clock.phase("contingencies"):
            for family in self._apart:
                before = len(self._cuts)
                cost += family.check(x, self._cuts, tolerance) - family.estimate_in(x)
                if len(self._cuts) > before:
                    wanting.append(family)
        return Point(solution, x, cost, bound), wanting

    def _with_all_room(self, x: Floats) -> Floats:
        """Room costs nothing of itself, so the master leaves what it does not need at any value."""
        rows, entries = self.matrices.rows, self._room_entries
        activity = rows.matrix @ x[: self.matrices.width]
        ends = np.where(entries.data > 0, rows.upper[entries.row], rows.lower[entries.row])
        more = self.matrices.upper[self._rooms] - x[self._rooms]
        np.minimum.at(more, entries.col, (ends - activity[entries.row]) / entries.data)
        x = x.copy()
        x[self._rooms] += np.maximum(more, 0.0)
        return x

    def _attach(self, family: Family) -> None:
        family.retire()
        self._apart.remove(family)
        self.present += [attach(self.program, m, family.envelopes[m.pattern]) for m in family.members]

    def dispatches(self, x: Floats) -> list[Dispatch]:
        """Every state's solution under the plan x."""
        found = {state.state: state.dispatch(x) for state in self.present if state.is_in(x)}
        for family in self._families:
            if family.members[0].state not in found:
                found.update((dispatch.state, dispatch) for dispatch in family.dispatches(x))
        return list(found.values())

    def state_duals(self, solution: Solution) -> Iterator[Source]:
        """The parts of each state's duals in the whole problem."""
        for state in self.present:
            if state.is_in(solution.x):
                yield state.state, 1.0, state.network_duals(solution.duals)
        yield from self._cuts.state_duals(solution.duals)
