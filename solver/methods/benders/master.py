"""The master problem, and the loop that adds what it lacks: branch limits, tangents and cuts."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from math import inf

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.linear import Solution
from hourahead.solver.methods.backends.program import Program
from hourahead.solver.methods.backends.subprograms import Arrays
from hourahead.solver.methods.benders.compiled import Compiled
from hourahead.solver.methods.benders.core import outside_core
from hourahead.solver.methods.benders.cuts import CutPool, Source
from hourahead.solver.methods.benders.families import Family, Subproblems
from hourahead.solver.methods.benders.losses import FINE, ORDINARY, Accuracy, LossRows
from hourahead.solver.methods.benders.master_states import PresentState, attach, watch_limits
from hourahead.solver.methods.benders.state_views import Dispatch
from hourahead.solver.methods.benders.tightening import Tightening
from hourahead.solver.model.parts import Infeasible

_SMALL_ROWS = 20_000
"""Contingency states of at most this many rows in all may join the master if their cuts close slowly."""
_LOOSER = 5
"""Tangents are slow to close in a large master, so there they may miss this many times the gap."""
_COLD_SHARE = 0.02
"""Where every solve starts cold, a round costs far more than a cut. Cuts then come for a smaller miss."""
_PATIENT_ROUNDS = 8
_MOST_ROUNDS = 200
_MANY_COLUMNS = 500
_ROUNDING_COST, _ROUNDING_SHARE = 0.01, 1e-6
_FINE_ROUNDS = 40
"""Tangents close slowly where many units are marginal, and the last digits of a loss are not worth more."""


def is_within(cost: float, bound: float, gap: float) -> bool:
    return cost < inf and cost - bound <= gap * abs(cost) + 1e-7


def is_refuted(bound: float, cost: float) -> bool:
    """Whether a plan of this cost lies below the bound, by more than the solvers' tolerances explain."""
    return bound > cost + _ROUNDING_COST + _ROUNDING_SHARE * abs(cost)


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
    cost_apart: float = 0.0
    """The part of the cost that is in contingency states outside the master."""

    def is_within(self, gap: float) -> bool:
        return is_within(self.cost, self.bound, gap)


class Master:
    """With `extensive`, every contingency state is attached from the start.

    With `core`, a large master starts without the generators that are plainly off.
    """

    def __init__(self, compiled: Compiled, clock: Clock, extensive: bool, core: bool = False) -> None:
        self.compiled, self.clock, self.is_extensive = compiled, clock, extensive
        self.model, self.matrices = compiled.model, compiled.matrices
        matrices, asleep = self.matrices, np.zeros(self.matrices.width, dtype=bool)
        asleep[compiled.seldom_used] = len(compiled.seldom_used) > _MANY_COLUMNS
        self.program = program = Program(clock)
        blocks = outside_core(compiled, clock) if core and len(compiled.on) > _MANY_COLUMNS else []
        arrays = Arrays(matrices.cost, matrices.lower, matrices.upper, matrices.rows)
        program.begin(arrays, compiled.period, asleep, compiled.guards, blocks)
        self.tightening = Tightening(compiled, program)
        program.add_squares(matrices.squares)
        program.offset = matrices.offset
        self.present = [PresentState(view.model.state, view, view.balance_rows) for view in compiled.views]
        self.losses = LossRows(program, self.present, before_ac=self.model.horizon.network == "ac")
        self._rooms = compiled.rooms
        self._room_entries = matrices.rows.matrix[:, self._rooms].tocoo()
        self._cuts, subproblems = CutPool(program), Subproblems(clock)
        self._families = [Family(exposure, program, subproblems) for exposure in compiled.exposures]
        self._apart = list(self._families)
        size = sum(len(m.pattern.matrices.rows.lower) for family in self._families for m in family.members)
        # Cuts never describe a quadratic cost exactly.
        self._is_curved = any(len(p.matrices.squares) for family in self._families for p in family.envelopes)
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

    @property
    def has_limit_rows(self) -> bool:
        return any(len(state.watched) for state in self.present)

    def cut_off(self, x: Floats, tolerance: float) -> None:
        """Add the cuts that x breaks, where it is windows' solutions side by side."""
        with suppress(Infeasible):
            self._check(self._apart, self.with_all_room(x), tolerance, loose=True)
        self._cuts.flush()

    def check_period(self, x: Floats, period: int) -> float:
        """By how much x misses the cost of one period's contingencies. Adds the cuts that keep them safe."""
        families = [family for family in self._apart if family.base.state.period == period]
        missed, _ = self._check(families, self.with_all_room(x), inf)
        self._cuts.flush()
        return missed

    def _check(
        self, families: list[Family], x: Floats, tolerance: float, loose: bool = False
    ) -> tuple[float, list[Family]]:
        missed, wanting = 0.0, []
        if self.program.is_quadratic and not self.is_small and not len(self.compiled.integers):
            tolerance *= _COLD_SHARE
        with self.clock.phase("contingencies"):
            for family in families:
                before = len(self._cuts)
                missed += family.check(x, self._cuts, tolerance / len(families), loose) - family.estimate_in(
                    x
                )
                if len(self._cuts) > before:
                    wanting.append(family)
        return missed, wanting

    def solve_within_limits(self, exact: bool = False) -> Solution:
        """Solve until no state in the master overloads a branch."""
        rounds = 0
        while True:
            solution, rounds = self._solve(exact), rounds + 1
            accuracy = FINE if exact and self.is_small and rounds < _FINE_ROUNDS else ORDINARY
            lacked_rows = self.watch_limits(solution.x, None, solution.duals, accuracy)
            if not (self.tightening.watch(solution.x) or lacked_rows):
                return solution

    def _solve(self, exact: bool) -> Solution:
        with self.clock.phase("master"):
            return self.program.solve(exact)

    def watch_limits(
        self, x: Floats, period: int | None = None, duals: Floats | None = None, accuracy: Accuracy = ORDINARY
    ) -> bool:
        """Add rows for the limits that x breaks, and with them for known bottlenecks that are nearly full.

        Losses get their rows too. An x that comes with `duals` is the optimum of this whole master.
        """
        with self.clock.phase("limits"):
            states = [s for s in self.present if s.is_in(x) and period in (None, s.state.period)]
            states = [s for s in states if s.is_dc or s.limits.is_preventive]
            lacks_losses = self.losses.watch(states, x, accuracy, duals)
            broken = [state.broken_limits(x) for state in states]
            if not any(map(len, broken)):
                return lacks_losses
            if not self.is_small:
                known = np.unique(np.concatenate([s.watched for s in self.present]))
                broken = [
                    np.union1d(own, s.tight_limits(x, known)) for s, own in zip(states, broken, strict=True)
                ]
            return watch_limits(self.program, list(zip(states, broken, strict=True)))

    def improve(self, gap: float, exact: bool = False) -> Iterator[Point]:
        """Solve and add cuts, until the master is within `gap` of the true cost of its solution.

        Raises Infeasible or OutOfTime.
        """
        # A cold solve is too dear to spend on branch limits alone.
        is_cold = exact and self.program.is_quadratic and not self.is_small
        for rounds in count(1):
            solution = self._solve(exact) if is_cold else self.solve_within_limits(exact)
            # Checking every contingency is dear, so the squares get their tangents first.
            while not exact and not self.is_small and self._add_tangents(solution, gap):
                solution = self.solve_within_limits()
            point, wanting = self._assess(solution, gap)
            if changed := is_cold and self.watch_limits(solution.x, None, solution.duals):
                point = replace(point, cost=inf)
            changed |= self._cuts.flush()
            yield point
            if point.is_within(gap) and (gap or not changed):
                return
            changed |= not exact and self._add_tangents(solution, gap)
            if not changed or rounds == _MOST_ROUNDS:
                return
            if self.is_small and (rounds >= _PATIENT_ROUNDS or (self._is_curved and rounds > 1)):
                for family in wanting:
                    self._attach(family)

    def _add_tangents(self, solution: Solution, gap: float) -> bool:
        allowed = gap * abs(solution.objective) * (1 if self.is_small else _LOOSER)
        return self.program.add_tangents(solution.x, allowed)

    def learn_from(self, x: Floats) -> None:
        """Add the branch limits and tangents that a solution found elsewhere breaks."""
        self.watch_limits(x)
        self.program.add_tangents(x, 0.0)

    def _assess(self, solution: Solution, gap: float) -> tuple[Point, list[Family]]:
        x = self.with_all_room(solution.x)
        cost = self.program.value(self.program.with_true_squares(x))
        bound = solution.objective if all(family.bounds_cost(x) for family in self._apart) else -inf
        missed, wanting = self._check(self._apart, x, 0.5 * gap * abs(solution.objective))
        apart = missed + sum(family.estimate_in(x) for family in self._apart)
        return Point(solution, x, cost + missed, bound, apart), wanting

    def with_all_room(self, x: Floats) -> Floats:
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

    def without_dc_network(self, periods: int) -> list[PresentState]:
        """Attach every state of the first periods, and take the DC network out of them."""
        for family in [family for family in self._apart if family.base.state.period < periods]:
            self._attach(family)
        self._cuts.release(periods)
        states = [state for state in self.present if state.state.period < periods]
        for state in states:
            state.leave_dc(self.program)
        return states

    def later_overloads(self, x: Floats) -> float:
        """What a dispatch's later steps pay for their branch limits, which the model itself does not hold."""
        later = (own for own in self.present if own.state.period >= self.model.horizon.reported)
        return sum(own.overloads.cost(x, soft=True) + own.overloads.cost(x, soft=False) for own in later)

    def true_cost(self, point: Point) -> float:
        """The point's cost, without the terms that a method has added to the objective."""
        cost = (
            sum(self.matrices.costs_at(point.x).values()) + point.cost_apart + self.later_overloads(point.x)
        )
        for state in self.present:
            if state.state.period < self.model.horizon.reported:
                cost += state.overloads.cost(point.x, soft=True)
            if state.inner is not None and state.is_in(point.x):
                costs = state.view.matrices.costs_at(state.inner.at(point.x))
                cost += state.state.weight * sum(costs.values())
        return cost

    def dispatches(self, x: Floats, periods: int | None = None) -> list[Dispatch]:
        """The solution under the plan x of every state, or of those in the first periods."""
        found = {state.state: state.dispatch(x) for state in self.present if state.is_in(x)}
        for family in self._families:
            if family.members[0].state not in found and (
                periods is None or family.base.state.period < periods
            ):
                found.update((dispatch.state, dispatch) for dispatch in family.dispatches(x))
        return list(found.values())

    def state_duals(self, solution: Solution) -> Iterator[Source]:
        """The parts of each state's duals in the whole problem."""
        for state in self.present:
            if state.is_in(solution.x):
                yield state.state, 1.0, state.network_duals(solution.duals)
        yield from self._cuts.state_duals(solution.duals)
