"""The central problem: the master, with the DC network of its AC states taken out."""

from collections.abc import Sequence
from math import inf

import numpy as np
from scipy import sparse

from solver.ac.flows import Flow, Site
from solver.ac.linearise import Linearisation, Plane
from solver.arrays import Flags, Floats, Ints
from solver.methods.master import Master
from solver.methods.matrices import Linear, Rows, stacked, summing
from solver.methods.present import PresentState, PriceRow
from solver.methods.program import Solution
from solver.methods.states import Dispatch, giving_way
from solver.model.ac import mvar_per_mw
from solver.model.losses import loss_shares

_LEAST_WEIGHT = 1e-4
"""Coordination terms of a less likely state would fall below the solver's tolerance."""
_STEPS = np.array([0.25, 1.0, 4.0, 16.0, 64.0, inf])
_STEP_MIDDLES = np.array([0.125, 0.75, 3.25, 13.25, 53.25, 200.0])
"""A step's square is cut into pieces of these widths, so that a linear master stays linear and warm."""


class AcState:
    """One state in the central problem. `injection` is the MW at each bus, and then the loads' Mvar."""

    def __init__(self, master: Master, present: PresentState, on: Flags) -> None:
        self.present, self.state, self._program = present, present.state, master.program
        horizon = master.model.horizon
        units, size = horizon.periods[self.state.period].units, len(horizon.grid.buses)
        self.site = Site(self.state, [u for u in units if on[u.index] and u.index not in self.state.lost])
        self.weight = horizon.hours * max(self.state.weight, _LEAST_WEIGHT)
        self.flow: Flow | None = None
        terms, shunts = present.terms, np.array([bus.shunt_mw for bus in horizon.grid.buses])
        ratio, fixed = np.zeros(len(terms.constant)), np.zeros(size)
        for unit in self.site.running:
            ratio[unit.index], constant = mvar_per_mw(unit)
            fixed[unit.bus] += constant
        to_buses = summing(present.view.bus, size)
        self._of_terms = Linear(
            sparse.vstack([to_buses, to_buses.multiply(ratio)], "csr"), np.r_[shunts, fixed]
        )
        self.injection = self._of_terms.after(terms)
        self.mw = self.injection.pick(np.arange(size))
        self.followed: Linearisation | None = None
        ends = [
            horizon.grid.bus_index[end]
            for link in self.state.topology.links
            for end in (link.from_bus, link.to_bus)
        ]
        self.movable: Ints = np.union1d(np.flatnonzero(self.site.is_source), np.array(ends, dtype=np.intp))
        self._rows = np.zeros(0, dtype=np.intp)
        self._value = np.zeros(2 * size)

    def injection_in(self, dispatch: Dispatch) -> Floats:
        """The injections of a dispatch on DC with losses, without what it draws for them."""
        injection = self._of_terms.at(dispatch.view.terms.at(dispatch.values))
        shares = loss_shares(dispatch.view.model.horizon, self.state.topology)
        injection[: len(shares)] += shares * dispatch.view.losses.at(dispatch.values)
        return injection

    def balance_within(self, mw: float) -> None:
        """Each island balances to within so many MW, as if it had no network (eq. 37)."""
        island, live = self.state.topology.island, self.site.live
        planes = [Plane(np.r_[island == n, 0.0 * live], -mw, mw, 0.0) for n in np.unique(island[live])]
        self.set_rows(planes, [], np.zeros(2 * len(live)), 0.0)

    def set_value(self, value: Floats) -> None:
        """Pay the injections this many $/MWh."""
        change = self.injection.matrix.T @ (self.weight * (self._value - value))
        changed = np.flatnonzero(change)
        self._program.set_costs(changed, self._program.cost[changed] + change[changed])
        self._program.offset += self.weight * float((self._value - value) @ self.injection.constant)
        self._value = value
        self.present.paid = self.weight * value[: len(self.site.live)]

    def set_rows(self, hard: Sequence[Plane], soft: Sequence[Plane], at: Floats, penalty: float) -> None:
        """Replace the state's network rows. Those that are `soft` give way at `penalty` $/MWh."""
        program, size = self._program, len(self.site.live)
        program.set_row_bounds(self._rows, -inf, inf)
        dead = [
            Plane(np.eye(1, 2 * size, int(bus))[0], 0.0, 0.0, 0.0) for bus in np.flatnonzero(~self.site.live)
        ]
        planes, added = [*hard, *dead, *soft], [self._rows_of([*hard, *dead], at)]
        if soft:
            price = penalty * self.weight
            columns = program.add_columns(np.full(2 * len(soft), price), 0.0, inf, self.state.period)
            added.append(giving_way(self._rows_of(soft, at), columns))
        self._rows = program.add_rows(stacked(added))
        self.present.price_rows = [
            PriceRow(row, plane.slope[:size], n < len(hard), plane.branch)
            for n, (row, plane) in enumerate(zip(self._rows.tolist(), planes, strict=True))
        ]

    def follow(self, linear: Linearisation | None, penalty: float) -> None:
        """With no flow to follow, the state balances without losses."""
        self.followed = linear
        if linear is None:
            self.balance_within(0.0)
        else:
            self.set_rows(linear.balances, linear.limits, linear.injection, penalty)
            self.set_value(linear.value)

    def _rows_of(self, planes: Sequence[Plane], at: Floats) -> Rows:
        slopes = np.array([plane.slope for plane in planes])
        slopes[np.abs(slopes) < 1e-9] = 0.0
        lower, upper = np.array([(plane.lower, plane.upper) for plane in planes]).T + slopes @ at
        return Rows.between(lower, self.injection.mixed(sparse.csr_array(slopes)), upper)

    def prices(self, solution: Solution) -> Floats:
        """By bus, in $/MWh."""
        duals = sum(solution.duals[own.row] * own.slope for own in self.present.price_rows)
        return np.asarray(duals + self.present.paid) / self.weight


class StepCost:
    """Charges about curvature/2·step² for moving a state's sources, which stands in for the losses' own."""

    def __init__(self, master: Master, state: AcState, scale_mw: float) -> None:
        self._program, self._state, self._scale = master.program, state, scale_mw
        count, self._mw = len(state.movable), state.mw.pick(state.movable)
        widths = np.tile(_STEPS * scale_mw, 2 * count)
        self._pieces = self._program.add_columns(np.zeros(len(widths)), 0.0, widths, state.state.period)
        signs = np.tile(np.repeat([-1.0, 1.0], len(_STEPS)), count)
        entries = (signs, (np.repeat(np.arange(count), 2 * len(_STEPS)), self._pieces))
        matrix = self._mw.matrix.tocsr(copy=True)
        matrix.resize((count, self._program.width))
        steps = sparse.csr_array(entries, shape=matrix.shape)
        self._rows = self._program.add_rows(Rows(matrix + steps, np.full(count, -inf), np.full(count, inf)))

    def centre(self, mw: Floats, curvature: float) -> None:
        """`curvature` is in $/MW²h."""
        centre = mw[self._state.movable] - self._mw.constant
        self._program.set_row_bounds(self._rows, centre, centre)
        slopes = self._state.weight * curvature * self._scale * _STEP_MIDDLES
        self._program.set_costs(self._pieces, np.tile(slopes, 2 * len(centre)))

    def waive(self) -> None:
        self._program.set_costs(self._pieces, 0.0)


def take_out_dc(master: Master, periods: int, on: Sequence[Flags]) -> list[AcState]:
    """Attach all states of the first periods, without their DC rows. `on` is by period and unit."""
    states = sorted(
        master.without_dc_network(periods),
        key=lambda own: (own.state.period, own.state.scenario, own.state.contingency or ""),
    )
    return [AcState(master, present, on[present.state.period]) for present in states]
