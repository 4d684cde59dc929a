"""A base state's contingencies, as Benders cuts in the master.

For each contingency the master has a column for the load that it loses, with cuts of its own. One more
column estimates the rest of the cost of all of them together. Keeping the two apart keeps the value of
lost load out of the cost cuts, which then close in a few rounds.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf

import numpy as np

from hourahead.solver.arrays import Flags, Floats, Ints
from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.matrices import Linear
from hourahead.solver.methods.backends.program import Program
from hourahead.solver.methods.benders.compiled import Exposure
from hourahead.solver.methods.benders.cuts import Cut, CutPool
from hourahead.solver.methods.benders.state_views import Dispatch, NetworkDuals
from hourahead.solver.methods.benders.subproblem import Aim, Pattern, Subproblem, Support
from hourahead.solver.model.horizon import LEAST_PENALTY_WEIGHT, State

_NUDGE_MW = 2e-5
"""Prepaying a little more than is needed picks, of all the duals at a kink, those with ordinary prices."""
_LOST_MW = 1e-6
_AMPLE_MWH = 1e6


class Subproblems:
    """Makes each subproblem once. States that lose the same equipment are alike, and share one."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._programs: dict[Hashable, Subproblem] = {}
        self._unshaped: tuple[Hashable, Support, Floats] | None = None

    def least(self, member: "Member", aim: Aim, given: Floats) -> Support:
        """A dispatch that no branch limit shaped is the best on every other network that can carry it."""
        state, question = member.state, (member.pattern, aim, member.share, given.tobytes())
        if self._unshaped is not None and self._unshaped[0] == question:
            _, support, injection = self._unshaped
            if not len(state.limits.broken(injection, support.duals.limits)):
                return support
        key = (member.pattern, state.topology, state.lost)
        if key not in self._programs:
            self._programs[key] = Subproblem(member.pattern, state.limits, self._clock)
        support = self._programs[key].least(aim, given, member.share)
        if support.aim == "cost" and not len(support.duals.limits) and not state.lost:
            self._unshaped = (question, support, member.pattern.view.buses.at(support.values))
        return support


@dataclass(eq=False)
class Member:
    """A contingency state. Its subproblem's value counts at `weight`, of which its costs have `share`."""

    state: State
    pattern: Pattern
    kept: Flags
    weight: float
    share: float
    lost_column: int | None = None
    last: tuple[bytes, Support] | None = None
    """Its last parameters and its cost there. Between rounds, those of most states stay the same."""


class Family:
    """The contingency states of one base state."""

    def __init__(self, exposure: Exposure, program: Program, subproblems: Subproblems) -> None:
        self.base = base = exposure.base
        self.envelopes, self._most = exposure.envelopes, exposure.most
        self._program, self._subproblems = program, subproblems
        self.members = list(map(self._member, base.state.contingencies, exposure.patterns))
        self.weight = sum(member.weight for member in self.members)
        self._lost_price = base.hours * base.horizon.case.system.rules.value_of_lost_load
        self._period = base.state.period
        self._estimate: int | None = None
        self._own: list[int] = []

    def _member(self, state: State, pattern: Pattern) -> Member:
        weight = state.weight if self.base.ledger.penalty is None else state.penalty_weight
        kept = ~np.isin(pattern.unit_of, list(state.lost))
        return Member(state, pattern, kept, weight, state.weight / weight if weight else 1.0)

    def bounds_cost(self, x: Floats) -> bool:
        """Whether the master had an estimate of this family's cost when it gave x."""
        return not self.weight or (self._estimate is not None and self._estimate < len(x))

    def estimate_in(self, x: Floats) -> float:
        """What the master's objective holds for this family."""
        columns = [column for column in self._own if column < len(x)]
        return float(self._program.cost[columns] @ x[columns])

    def retire(self) -> None:
        """The states are joining the master in full, so their estimates must no longer cost anything."""
        self._program.set_costs(np.array(self._own, dtype=np.intp), 0.0)

    def seed(self, cuts: CutPool) -> None:
        """The others' room, with the load that is lost, covers a lost unit."""
        paying = [member for member in self.members if member.state.weight >= LEAST_PENALTY_WEIGHT]
        prices = np.array([member.weight * self._lost_price for member in paying])
        self._own = self._program.add_columns(prices, 0.0, inf, self._period).tolist()
        for member, column in zip(paying, self._own, strict=True):
            member.lost_column = column
        short = [member for member in paying if member.state.lost]
        if not short:
            return
        most = self._most
        spare = self._program.add_columns(np.zeros(1), -inf, inf, self._period)
        shunts = sum(bus.shunt_mw for bus in self.base.horizon.grid.buses)
        entries = np.r_[most.matrix.indices, spare], np.r_[most.matrix.data, -1.0]
        cuts.add(Cut(*entries, shunts - most.constant.sum(), ()))
        for member in short:
            lost = sorted(member.state.lost)
            own, islands = most.matrix[lost], np.arange(member.state.topology.island_count)
            everywhere = NetworkDuals(islands, np.ones(len(islands)), islands[:0], np.zeros(0))
            entries = np.r_[own.indices, spare, member.lost_column], np.r_[-own.data, 1.0, 1.0]
            cuts.add(Cut(*entries, most.constant[lost].sum(), [(member.state, 1.0, everywhere)]))

    def check(self, x: Floats, cuts: CutPool, tolerance: float, loose: bool = False) -> float:
        """The family's expected cost at x, or infinity. Adds the cuts that x breaks by over `tolerance` $.

        A `loose` x does not follow its stores from period to period, so their energy is taken as ample.
        """
        given = {pattern: envelope.at(x) for pattern, envelope in self.envelopes.items()}
        if loose:
            given = {pattern: np.where(pattern.is_energy, _AMPLE_MWH, own) for pattern, own in given.items()}
        checked = [self._check_member(member, given[member.pattern], x, cuts) for member in self.members]
        supports = [support for support in checked if support is not None]
        if len(supports) < len(checked):
            return inf
        if not self.weight:
            return 0.0
        cost = 0.0
        for member, support in zip(self.members, supports, strict=True):
            lost = max(support.values[-1] - _NUDGE_MW, 0.0)
            at_lost = support.value + support.slope[-1] * (lost - support.values[-1])
            cost += member.weight * (at_lost + self._lost_price * lost)
        missed = cost - self.estimate_in(x)
        if not self.bounds_cost(x) or missed > max(tolerance, 1e-9 * abs(cost) + 1e-6 * self.weight):
            if self._estimate is None:
                (self._estimate,) = self._program.add_columns(
                    np.array([self.weight]), -inf, inf, self._period
                ).tolist()
                self._own.append(self._estimate)
            shares = [member.weight / self.weight for member in self.members]
            cuts.add(self._cut(self._estimate, list(zip(self.members, shares, supports, strict=True))))
        return cost

    def _check_member(self, member: Member, envelope: Floats, x: Floats, cuts: CutPool) -> Support | None:
        """The support of the state's cost, or None if it is infeasible."""
        least, column = partial(self._subproblems.least, member), member.lost_column
        given = np.append(envelope * member.kept, 0.0 if column is None else x[column] + _NUDGE_MW)
        question = (given.round(9) + 0.0).tobytes()
        if member.last is not None and member.last[0] == question:
            return member.last[1]
        support = least("cost", given)
        if support.aim == "breach":
            cuts.add(self._cut(None, [(member, 1.0, support)]))
            return None
        pattern = member.pattern
        if column is not None and pattern.lost_load @ support.values[: pattern.free] > given[-1] + _LOST_MW:
            lost = least("lost_load", np.append(given[:-1], 0.0))
            if lost.aim == "lost_load" and lost.value > x[column] + _LOST_MW:
                cuts.add(self._cut(column, [(member, 1.0, lost)]))
                return least("cost", np.append(given[:-1], lost.value + _NUDGE_MW))
        member.last = question, support
        return support

    def _cut(self, column: int | None, parts: Sequence[tuple[Member, float, Support]]) -> Cut:
        """The column, or 0, is at least this weighted sum of supports."""
        columns, values, least = ([] if column is None else [column]), ([] if column is None else [1.0]), 0.0
        slopes = {pattern: np.zeros(len(envelope.constant)) for pattern, envelope in self.envelopes.items()}
        for member, factor, support in parts:
            given, slope = support.values[member.pattern.free :], factor * support.slope
            slopes[member.pattern] += slope[:-1] * member.kept
            least += factor * support.value - float(slope[:-1] @ given[:-1])
            if support.aim == "cost" and member.lost_column is not None:
                columns.append(member.lost_column)
                values.append(-slope[-1])
                least -= slope[-1] * given[-1]
        entries = [(np.array(columns, dtype=np.intp), np.array(values))]
        for pattern, slope in slopes.items():
            least += float(slope @ self.envelopes[pattern].constant)
            entries.append(_entries(self.envelopes[pattern], -slope))
        sources = [(member.state, factor, support.duals) for member, factor, support in parts]
        return Cut(
            np.concatenate([e[0] for e in entries]), np.concatenate([e[1] for e in entries]), least, sources
        )

    def dispatches(self, x: Floats) -> Iterator[Dispatch]:
        """Each state's best dispatch under the plan x."""
        given = {pattern: envelope.at(x) for pattern, envelope in self.envelopes.items()}
        for member in self.members:
            parameters = np.append(given[member.pattern] * member.kept, 0.0)
            support = self._subproblems.least(member, "cost", parameters)
            if support.aim != "cost":
                raise SolveError(f"the plan does not survive the contingency {member.state.contingency!r}")
            yield Dispatch(member.state, member.pattern.view, support.values)


def _entries(functions: Linear, weights: Floats) -> tuple[Ints, Floats]:
    """The columns and coefficients of a weighted sum of functions."""
    matrix = functions.matrix
    return matrix.indices, matrix.data * np.repeat(weights, np.diff(matrix.indptr))
