"""The central problem: the master, with the DC network of its AC states taken out."""

from collections.abc import Sequence
from math import inf

import numpy as np
from scipy import sparse

from hourahead.solver.ac.linearise import Linearisation, Plane
from hourahead.solver.ac.steps import StepCost
from hourahead.solver.arrays import Flags, Floats, Ints
from hourahead.solver.methods.backends.linear import Solution
from hourahead.solver.methods.backends.matrices import Linear, Rows, stacked, summing, widened
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.methods.benders.master_states import PresentState, PriceRow
from hourahead.solver.methods.benders.state_views import Dispatch, giving_way
from hourahead.solver.methods.power_flow import BROKEN, Flow, Site
from hourahead.solver.model.ac import mvar_per_mw

_LEAST_WEIGHT = 1e-5
"""Coordination terms of a less likely state would fall below the solver's tolerance."""
_HAIR, _LEAST_COST = 1e-3, 1e-5
"""How far a pinned dual may move, in $/MWh and in $/MW, so that the plan still rests on the limit."""


class AcState:
    """One state in the central problem. `injection` is the MW at each bus, and then the loads' Mvar."""

    def __init__(self, master: Master, present: PresentState, on: Flags) -> None:
        self.present, self.state, self._program = present, present.state, master.program
        horizon = master.model.horizon
        units, self._size = horizon.periods[self.state.period].units, len(horizon.grid.buses)
        self.site = Site(self.state, [u for u in units if on[u.index] and u.index not in self.state.lost])
        self.weight = horizon.hours * max(self.state.weight, _LEAST_WEIGHT)
        self.flow: Flow | None = None
        self.followed: Linearisation | None = None
        terms, shunts = present.terms, np.array([bus.shunt_mw for bus in horizon.grid.buses])
        ratio, fixed = np.zeros(len(terms.constant)), np.zeros(self._size)
        for unit in self.site.running:
            ratio[unit.index], constant = mvar_per_mw(unit)
            fixed[unit.bus] += constant
        to_buses = summing(present.view.bus, self._size)
        self._of_terms = Linear(
            sparse.vstack([to_buses, to_buses.multiply(ratio)], "csr"), np.r_[shunts, fixed]
        )
        self.injection = self._of_terms.after(terms)
        self.mw = self.injection.pick(np.arange(self._size))
        self._value = np.zeros(2 * self._size)
        self._rows = self._controls = self._slacks = self._pins = np.zeros(0, dtype=np.intp)
        self._steps: list[tuple[Ints | None, StepCost]] = []
        self._damped = np.zeros(self._size, dtype=bool)
        self._shut_dead_offline_units()

    def _shut_dead_offline_units(self) -> None:
        """Offline reserve gives no reactive power, so it cannot hold up an island in which nothing runs."""
        view = self.present.view
        if offline := view.model.offline:
            columns, live = view.matrices.columns(offline.values()), self.site.live[[u.bus for u in offline]]
            upper = np.where(live, view.matrices.upper[columns], 0.0)
            self._program.set_bounds(self.present.master_columns(columns), 0.0, upper)

    def injection_in(self, dispatch: Dispatch) -> Floats:
        """The injections of a dispatch on DC with losses, without what it draws for them."""
        injection = self._of_terms.at(dispatch.view.terms.at(dispatch.values))
        injection[: self._size] += dispatch.view.drawn_losses(dispatch.values)
        return injection

    def prices(self, solution: Solution) -> Floats:
        """By bus, in $/MWh."""
        duals = np.sum([solution.duals[own.row] * own.slope for own in self.present.price_rows], axis=0)
        prices: Floats = (duals + self.present.paid) / self.weight
        return prices

    def gives_way(self, x: Floats) -> bool:
        """Whether the plan x pays the penalty on a linearised limit."""
        return bool(np.any(x[self._slacks[self._slacks < len(x)]] > BROKEN))

    def set_value(self, value: Floats) -> None:
        """Pay the injections this many $/MWh."""
        change = self.injection.matrix.T @ (self.weight * (self._value - value))
        changed = np.flatnonzero(change)
        self._program.set_costs(changed, self._program.cost[changed] + change[changed])
        self._program.offset += self.weight * float((self._value - value) @ self.injection.constant)
        self._value = value
        self.present.paid = self.weight * value[: self._size]

    def balance_within(self, mw: float) -> None:
        """Each island balances to within so many MW, as if it had no network (eq. 37)."""
        island, rest = self.state.topology.island, np.zeros(2 * self._size)
        planes = [Plane(np.r_[island == n, rest], -mw, mw, 0.0) for n in np.unique(island[self.site.live])]
        self._slacks = self._set_rows(planes, [], rest, np.zeros(0))

    def follow(self, linear: Linearisation | None, penalty: float, is_pinned: bool = False) -> None:
        """Its hard limits give way at `penalty` $/MWh. With no flow to follow, it balances without losses.

        A pinned limit trades both ways at the flow's own multiplier instead, which thus becomes its dual.
        Rows that are nearly parallel would otherwise swap their duals, and move the prices between them.
        """
        self.followed = linear
        if linear is None:
            self.balance_within(0.0)
            return
        if linear.leeway is not None:
            if not len(self._controls):
                count = np.count_nonzero(self.site.is_source)
                self._controls = self._program.add_columns(np.zeros(count), 0.0, 0.0, self.state.period)
            lower, upper = linear.leeway[self.site.is_source].T
            self._program.set_bounds(self._controls, np.minimum(lower, 0.0), np.maximum(upper, 0.0))
        prices = np.repeat([own.price for own in linear.limits], 2)
        is_hard = prices == inf
        prices[is_hard] = penalty
        if is_pinned:
            # Rounding can give a multiplier the sign of a bound that its row lacks.
            savings = [
                own.saving * (abs(own.upper if own.saving > 0 else own.lower) < inf) for own in linear.limits
            ]
            prices = _HAIR + _LEAST_COST / self.weight + np.outer(savings, [-1.0, 1.0]).ravel()
        slacks = self._set_rows(linear.balances, linear.limits, linear.injection, prices)
        self._pins, self._slacks = (slacks, slacks[:0]) if is_pinned else (slacks[:0], slacks[is_hard])
        self.set_value(linear.value)

    def damp(self, moving: Flags, mw: Floats, curvature: float, scale_mw: float) -> None:
        """Charge for steps from `mw` in $/MW²h: at these buses and those before, and in the controls."""
        program, period = self._program, self.state.period
        if len(buses := np.flatnonzero(moving & ~self._damped)):
            self._damped[buses] = True
            self._steps.append((buses, StepCost(program, self.mw.pick(buses), period, scale_mw)))
        if len(self._controls) and all(own is not None for own, _ in self._steps):
            controls = Linear(summing(self._controls, program.width).T.tocsr(), np.zeros(len(self._controls)))
            self._steps.append((None, StepCost(program, controls, period, scale_mw)))
        for own, step in self._steps:
            step.centre(0.0 if own is None else mw[own], self.weight * curvature)

    def undamp(self) -> None:
        for buses, step in self._steps:
            if buses is not None:
                step.centre(0.0, 0.0)

    def _set_rows(self, hard: Sequence[Plane], soft: Sequence[Plane], at: Floats, prices: Floats) -> Ints:
        """Returns the columns that add to each soft row and take from it. `prices` is by column."""
        program, size = self._program, self._size
        program.set_row_bounds(self._rows, -inf, inf)
        if len(self._pins):
            program.set_bounds(self._pins, 0.0, 0.0)
        dead = [
            Plane(np.eye(1, 3 * size, bus)[0], 0.0, 0.0, 0.0)
            for bus in np.flatnonzero(~self.site.live).tolist()
        ]
        planes, added = [*hard, *dead, *soft], [self._rows_of([*hard, *dead], at)]
        slacks = np.zeros(0, dtype=np.intp)
        if soft:
            limits = self._rows_of(soft, at)
            slacks = program.add_columns(self.weight * prices, 0.0, inf, self.state.period)
            added.append(giving_way(limits, slacks))
        self._rows = program.add_rows(stacked(added))
        self.present.price_rows = [
            PriceRow(row, plane.slope[:size], n < len(hard), plane.branch)
            for n, (row, plane) in enumerate(zip(self._rows.tolist(), planes, strict=True))
        ]
        return slacks

    def _rows_of(self, planes: Sequence[Plane], at: Floats) -> Rows:
        slopes, width = np.array([plane.slope for plane in planes]), self._program.width
        slopes[np.abs(slopes) < 1e-7] = 0.0
        by_injection, by_control = slopes[:, : len(at)], slopes[:, len(at) :][:, self.site.is_source]
        lower, upper = np.array([(plane.lower, plane.upper) for plane in planes]).T + by_injection @ at
        body = self.injection.mixed(sparse.csr_array(by_injection))
        if len(self._controls):
            controls = sparse.csr_array(by_control) @ summing(self._controls, width).T
            body = Linear(widened(body.matrix, width) + controls, body.constant)
        return Rows.between(lower, body, upper)


def take_out_dc(master: Master, periods: int, on: Sequence[Flags]) -> list[AcState]:
    """Attach all states of the first periods, without their DC rows. `on` is by period and unit."""
    present = {own.state: own for own in master.without_dc_network(periods)}
    horizon = master.model.horizon
    return [
        AcState(master, present[state], on[t]) for t in range(periods) for state in horizon.periods[t].states
    ]
