"""A contingency state as a small program of its own, whose bounds follow the base state's envelope."""

from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.dense import DenseProgram
from hourahead.solver.methods.backends.linear import Solution
from hourahead.solver.methods.backends.matrices import Linear, Matrices, Rows, Squares
from hourahead.solver.methods.benders.state_views import (
    NetworkDuals,
    StateView,
    giving_way,
    limit_rows,
)
from hourahead.solver.model.contingency import Template
from hourahead.solver.model.parts import Infeasible, total
from hourahead.solver.network.limits import Limits

BREACH_MW = 3e-5
"""A state that misses its balance and ratings by less counts as feasible: the master rounds too."""

Aim = Literal["cost", "lost_load", "breach"]


@dataclass(frozen=True)
class Support:
    """The least of some aim at the given parameters, and a plane below it at all others."""

    aim: Aim
    value: float
    slope: Floats
    duals: NetworkDuals
    values: Floats
    """The template's columns: the solution, then the parameters."""


class _Edges:
    """Bounds on columns that are functions of the parameters. `sign` is 1 for lower and -1 for upper ones."""

    def __init__(self, rows: Rows, free: int, sign: int) -> None:
        own = rows.matrix[:, :free]
        end = np.where(sign * own.data > 0, rows.lower, rows.upper)
        finite = np.flatnonzero(np.isfinite(end))
        self.columns, self._sign = own.indices[finite], sign
        scaled = sparse.diags_array(-1 / own.data, shape=(len(end), len(end))) @ rows.matrix[:, free:]
        self._edges = Linear(scaled.tocsr()[finite], (end / own.data)[finite])
        self._transposed = self._edges.matrix.T

    def tighten(self, bounds: Floats, given: Floats) -> tuple[Floats, Ints]:
        """The bounds, and for each column the edge that sets it, or -1."""
        bounds, edges = bounds.copy(), self._edges.at(given)
        (np.maximum if self._sign > 0 else np.minimum).at(bounds, self.columns, edges)
        setters, tight = np.full(len(bounds), -1), np.flatnonzero(edges == bounds[self.columns])
        setters[self.columns[tight]] = tight
        return bounds, setters

    def slope(self, setters: Ints, reduced_costs: Floats) -> Floats:
        binding = (setters >= 0) & (self._sign * reduced_costs > 0)
        duals = np.zeros(len(self.columns))
        duals[setters[binding]] = reduced_costs[binding]
        slope: Floats = self._transposed @ duals
        return slope


class Pattern:
    """A template as arrays. Its last parameter is the prepaid lost load."""

    def __init__(self, template: Template) -> None:
        model = template.model
        self.parameters = template.parameters
        given = [*(parameter.variable for parameter in template.parameters), template.prepaid]
        self.matrices = matrices = Matrices(model.block, model.ledger, model.balance.values(), given)
        self.view, self.free = StateView(model, matrices), matrices.free_count
        self.unit_of = np.array([parameter.unit for parameter in template.parameters], dtype=np.intp)
        self.is_energy = np.array([p.name.startswith("spare_") for p in template.parameters], dtype=bool)
        self.lost_load = matrices.linear([total(model.lost_load)]).matrix.toarray()[0, : self.free]
        self.is_slack = np.zeros(self.free, dtype=bool)
        self.is_slack[matrices.columns(slack.amount for slack in model.ledger.slacks)] = True
        is_edge = np.diff(matrices.rows.matrix[:, : self.free].indptr) == 1
        is_other = ~is_edge
        is_edge[self.view.balance_rows] = is_other[self.view.balance_rows] = False
        self.balance_rows, self.other_rows = (
            matrices.rows.pick(self.view.balance_rows),
            matrices.rows.pick(is_other),
        )
        self.floors, self.ceilings = (
            _Edges(matrices.rows.pick(is_edge), self.free, sign) for sign in (1, -1)
        )


class Subproblem:
    """One pattern on one topology. It serves many states in turn, and keeps its basis and its branch rows.

    Balances and branch limits have elastic columns, which measure how far a state is from feasible.
    """

    def __init__(self, pattern: Pattern, limits: Limits, clock: Clock) -> None:
        self.pattern, self._limits = pattern, limits
        matrices, free, model = pattern.matrices, pattern.free, pattern.view.model
        self._program = program = DenseProgram(clock)
        self._own = program.add_columns(matrices.cost[:free], matrices.lower[:free], matrices.upper[:free])
        squares = matrices.squares
        quantity = Linear(squares.quantity.matrix[:, :free], squares.quantity.constant)
        program.add_squares(Squares(squares.price, quantity, squares.group))
        self._overload_price = None if model.ledger.penalty is None else model.ledger.penalty * model.hours
        self._moving = Rows(sparse.csr_array((0, matrices.width - free)), np.zeros(0), np.zeros(0))
        self._elastic = self._watched = np.zeros(0, dtype=np.intp)
        self._aim: tuple[Aim, float] | None = None
        self._add_rows(pattern.balance_rows, elastic=True)
        self._add_rows(pattern.other_rows, elastic=False)
        self._first_limit = program.height

    def least(self, aim: Aim, given: Floats, share: float = 1.0) -> Support:
        """The support of the aim, or of the breach if no dispatch is feasible.

        Costs other than penalties count at `share`.
        """
        try:
            return self._solve(aim, given, share)
        except Infeasible:
            breach = self._solve("breach", given, share)
        if breach.value > BREACH_MW:
            return breach
        try:
            return self._solve(aim, given, share, allowed=breach.value + 1e-7)
        except Infeasible:
            return self._solve(aim, given, share, allowed=10 * BREACH_MW)

    def _solve(self, aim: Aim, given: Floats, share: float, allowed: float = 0.0) -> Support:
        pattern, program = self.pattern, self._program
        matrices, free = pattern.matrices, pattern.free
        lower, floors = pattern.floors.tighten(matrices.lower[:free], given)
        upper, ceilings = pattern.ceilings.tighten(matrices.upper[:free], given)
        program.set_bounds(self._own, np.minimum(lower, upper), upper)
        while True:
            self._aim_at(aim, share, allowed)
            shift = self._moving.matrix @ given
            program.set_row_bounds(
                np.arange(len(shift)), self._moving.lower - shift, self._moving.upper - shift
            )
            solution = program.solve(exact=aim == "cost" and share == 1)
            values = np.concatenate([solution.x[:free], given])
            if not self._watch(values):
                break
        reduced = solution.reduced_costs[:free]
        slope = pattern.floors.slope(floors, reduced) + pattern.ceilings.slope(ceilings, reduced)
        slope -= self._moving_transposed @ solution.duals
        value = solution.objective
        if aim == "cost":
            slope += share * matrices.cost[free:]
            value += share * (float(matrices.cost[free:] @ given) + matrices.offset)
        return Support(aim, value, slope, self._network_duals(solution), values)

    def _aim_at(self, aim: Aim, share: float, allowed: float) -> None:
        if self._aim == (aim, share) and not allowed:
            return
        pattern, program = self.pattern, self._program
        cost = {
            "cost": pattern.matrices.cost[: pattern.free] * np.where(pattern.is_slack, 1.0, share),
            "lost_load": pattern.lost_load,
            "breach": np.zeros(pattern.free),
        }[aim]
        program.set_costs(self._own, cost)
        program.set_costs(self._elastic, float(aim == "breach"))
        program.set_bounds(self._elastic, 0.0, inf if aim == "breach" else allowed)
        if self._overload_price is not None and aim != "breach":
            overloads = self._elastic[2 * len(pattern.view.islands) :]
            program.set_costs(overloads, self._overload_price if aim == "cost" else 0.0)
            program.set_bounds(overloads, 0.0, inf)
        prices = np.repeat(self._limits.ranges.price[self._limits.range_of(self._watched)], 2)
        if (is_soft := prices < inf).any():
            soft = self._elastic[2 * len(pattern.view.islands) :][is_soft]
            program.set_costs(soft, prices[is_soft] * pattern.view.model.hours * share * (aim == "cost"))
            program.set_bounds(soft, 0.0, inf)
        self._aim = None if allowed else (aim, share)

    def _watch(self, values: Floats) -> bool:
        buses = self.pattern.view.buses
        broken = self._limits.broken(buses.at(values), self._watched)
        if len(broken):
            self._add_rows(limit_rows(self._limits, broken, buses), elastic=True)
            self._watched = np.concatenate([self._watched, broken])
        return len(broken) > 0

    def _add_rows(self, rows: Rows, elastic: bool) -> None:
        free, old = self.pattern.free, self._moving
        own = Rows(rows.matrix[:, :free], rows.lower, rows.upper)
        if elastic and len(rows.lower):
            columns = self._program.add_columns(np.zeros(2 * len(rows.lower)), 0.0, 0.0)
            own, self._elastic = giving_way(own, columns), np.concatenate([self._elastic, columns])
        self._program.add_rows(own)
        matrix = sparse.vstack([old.matrix, rows.matrix[:, free:]], "csr")
        self._moving = Rows(matrix, np.r_[old.lower, rows.lower], np.r_[old.upper, rows.upper])
        self._moving_transposed, self._aim = matrix.T, None

    def _network_duals(self, solution: Solution) -> NetworkDuals:
        islands, of_limits = self.pattern.view.islands, solution.duals[self._first_limit :]
        binding = np.flatnonzero(of_limits)
        return NetworkDuals(
            islands, solution.duals[: len(islands)].copy(), self._watched[binding], of_limits[binding]
        )
