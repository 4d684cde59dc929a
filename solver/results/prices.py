"""Prices: the duals of the model as it is documented, at a fixed commitment."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.backends.linear import Solution
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.model.horizon import Period, State
from hourahead.solver.model.parts import PeriodModel
from hourahead.solver.model.ramping import step_into
from hourahead.solver.model.units import Direction, Unit


@dataclass(frozen=True)
class BusPrices:
    lmp: Floats
    energy: Floats
    loss: Floats


class Prices:
    """Reads one solution's duals. A period that cannot be reached has prices of 0."""

    def __init__(self, master: Master, solution: Solution) -> None:
        self._model, self._matrices, self._solution = master.model, master.matrices, solution
        self._horizon = master.model.horizon
        self._of_islands: dict[State, Floats] = {}
        self._of_limits: dict[State, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for state, factor, duals in master.state_duals(solution):
            islands = self._of_islands.setdefault(state, np.zeros(state.topology.island_count))
            islands[duals.islands] += factor * duals.of_islands
            for limit, dual in zip(duals.limits.tolist(), duals.of_limits.tolist(), strict=True):
                if dual:
                    self._of_limits[state][limit] += factor * dual
        self._rows = {
            s.state: [r for r in s.price_rows if r.row < len(solution.duals)] for s in master.present
        }
        self._paid = {s.state: s.paid for s in master.present}
        self._limits = {s.state: s.limits for s in master.present}

    def in_state(self, state: State) -> Floats:
        """By bus: its balance dual / (Δ·w)."""
        return self._balance_duals(state) / (self._horizon.hours * state.weight)

    def at_buses(self, period: Period) -> BusPrices:
        lmp = self._per_hour(period) * np.sum([self._balance_duals(state) for state in period.states], axis=0)
        demand = np.zeros(len(lmp))
        for unit in period.units:
            if unit.resource.kind == "load":
                demand[unit.bus] += max(-float(period.base_shares @ unit.low), 0.0)
        island = period.bases[0].topology.island
        weight = np.where(np.bincount(island, demand)[island] > 0, demand, 1.0)
        loss = self._per_hour(period) * np.sum([self._loss_duals(state) for state in period.states], axis=0)
        energy, mean_loss = (
            (np.bincount(island, weight * own) / np.bincount(island, weight))[island] for own in (lmp, loss)
        )
        return BusPrices(lmp, energy, loss - mean_loss)

    def of_limits(self, state: State) -> dict[int, float]:
        """What raising each binding DC limit by 1 MW would save, as a part of the period's price."""
        scale = self._per_hour(self._horizon.periods[state.period])
        saving = {limit: -dual * scale for limit, dual in self._of_limits.get(state, {}).items()}
        return {limit: price for limit, price in sorted(saving.items()) if abs(price) > 1e-7}

    def of_ac_limits(self, state: State) -> dict[int, float]:
        """The same for the limits of an AC power flow, by monitor."""
        saving: dict[int, float] = defaultdict(float)
        scale = self._per_hour(self._horizon.periods[state.period])
        for own in self._rows.get(state, ()):
            if own.branch is not None:
                saving[own.branch] -= self._solution.duals[own.row] * scale
        return {branch: price for branch, price in sorted(saving.items()) if abs(price) > 1e-7}

    def of_reserve(self, period: Period, unit: int, way: Direction) -> float:
        """The duals of p₊ ≤ r₊ sum to the offer, less the reserve's reduced cost and its cap's dual.

        That holds however the rows are restated, as long as the cap is the only other limit on the reserve.
        """
        model, own = self._own(period, unit)
        offered = own.reserve(way)
        if offered is None or own not in model.reserve[way]:
            return 0.0
        reduced = float(self._solution.reduced_costs[self._matrices.columns([model.reserve[way][own]])[0]])
        cap = self._dual(model.reserve_cap[way][own]) if own in model.reserve_cap[way] else 0.0
        return max(0.0, offered.price - (reduced + cap) * self._per_hour(period))

    def of_band_edge(self, period: Period, scenario: int, unit: int, way: Direction) -> float:
        """The part of a reserve's dual that one scenario and its contingencies account for."""
        model, own = self._own(period, unit)
        return abs(self._dual(model.bases[scenario].band_rows[way].get(own)))

    def of_required_room(self, period: Period, scenario: int, unit: int, way: Direction) -> float:
        """The duals of one scenario's requirements that a unit counts toward."""
        model, own = self._own(period, unit)
        rows = model.bases[scenario].required_rows
        return sum(abs(self._dual(row)) for asked, units, row in rows if asked is way and own in units)

    def of_requirement(self, n: int, way: Direction) -> float:
        """Stage 2: what one more MW of this requirement would cost, per hour."""
        period = self._model.periods[0]
        return abs(self._dual(period.requirement_rows[n, way])) * self._per_hour(period.period)

    def of_offline_reserve(self, period: Period, unit: int) -> float:
        """The duals of q ≤ R, found like a band's. The rent of the unit's own max is no part of them."""
        model, own = self._own(period, unit)
        offered, sale = own.offer.reserve_offline, model.offline.get(own)
        if (
            offered is None
            or sale is None
            or self._matrices.linear([sale.idle]).at(self._solution.x)[0] < 0.5
        ):
            return 0.0
        reduced = float(self._solution.reduced_costs[self._matrices.columns([sale.mw])[0]])
        price = max(0.0, offered.price - (reduced + self._dual(sale.cap)) * self._per_hour(period))
        return price if sale.is_capped_by_offer else min(price, offered.price)

    def of_ramp(self, period: Period, unit: int, way: Direction, on: bool) -> float:
        """`on` is the unit's commitment after a step up, or before a step down.

        A unit that is off there cannot take that step. Its rows then hold the dual of its min, not of a ramp.
        """
        model, own = self._own(period, unit)
        rows = model.ramp_rows[way].get(own, [])
        if (
            rows
            and not on
            and (step := step_into(self._horizon, period, own, way))
            and step.least_mw is not None
        ):
            return 0.0
        return sum(abs(self._dual(row)) for row in rows) * self._per_hour(period)

    def of_stored_energy(self, period: Period, unit: int) -> float:
        model, own = self._own(period, unit)
        reduced = float(self._solution.reduced_costs[self._matrices.columns([model.windfall[own]])[0]])
        chance = sum(base.probability for base in period.bases)
        return -reduced / chance if chance else 0.0

    def _own(self, period: Period, unit: int) -> tuple[PeriodModel, Unit]:
        model = self._model.periods[period.index]
        return model, model.units[unit]

    def _per_hour(self, period: Period) -> float:
        return 1 / (self._horizon.hours * period.chance) if period.chance else 0.0

    def _dual(self, row: object) -> float:
        index = self._matrices.row(row)
        return 0.0 if index is None else float(self._solution.duals[index])

    def _balance_duals(self, state: State) -> Floats:
        topology = state.topology
        duals = self._of_islands.get(state, np.zeros(topology.island_count))[topology.island]
        for limit, dual in self._of_limits.get(state, {}).items():
            duals += dual * self._limits.get(state, state.limits).shift_factors(limit)
        for own in self._rows.get(state, ()):
            duals += self._solution.duals[own.row] * own.slope
        duals += self._paid.get(state, 0.0)
        return duals

    def _loss_duals(self, state: State) -> Floats:
        """The part of the balance duals that marginal losses explain, up to a constant in each island."""
        duals = np.zeros(len(self._horizon.grid.buses))
        for own in self._rows.get(state, ()):
            if own.is_balance:
                duals += self._solution.duals[own.row] * own.slope
        return duals
