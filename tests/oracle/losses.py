"""DC with losses: each branch's r·flow² lies above tangents of its own, which are added until it is true."""

from math import inf

import numpy as np

from hourahead.solver.schema import Load
from tests.oracle.model import Oracle

MISS_MW = 1e-7


class LossyOracle(Oracle):
    """For cases with linear costs. At a negative price it burns power, and then is only a lower bound."""

    def __init__(self, case, relaxed, priced=None):
        self.losses, self.curves = {}, []
        super().__init__(case, relaxed, priced)
        self.highs.setOptionValue("primal_feasibility_tolerance", 1e-9)

    def draw_losses(self, period, s, net):
        """Each island's are drawn in its part with the most capacity, by the first period's demand."""
        base = period.base[period.scenario_of[s]]
        before, after = (self.grid.topology(period.states[n].connections_out) for n in (base, s))
        capacity, demand = self._capacity(period, s), np.zeros(len(net))
        for r, unit in enumerate(self.case.system.resources):
            demand[self.grid.bus_index[unit.bus]] += max(self.periods[0].demand[:, r].max(), 0)
        for island in range(len(before.anchors)):
            by_part = np.bincount(after.island_of, capacity * (before.island_of == island))
            if by_part.any():
                losses = self.losses.setdefault((period.index, base, island), self.variable(0))
                part = after.island_of == by_part.argmax()
                weights = part * (demand if demand[part].any() else 1.0)
                for bus, share in zip(net, weights / weights.sum(), strict=True):
                    net[bus].append(-float(share) * losses)

    def _capacity(self, period, s):
        capacity = np.zeros(len(self.grid.bus_index))
        for r, unit in enumerate(self.case.system.resources):
            if period.alive[s, r] and not period.out[r] and not isinstance(unit, Load):
                capacity[self.grid.bus_index[unit.bus]] += getattr(unit, "max_mw", None) or unit.discharge_mw
        for link in self.grid.network.dc_links:
            if link.id not in period.states[s].connections_out:
                capacity[[self.grid.bus_index[link.from_bus], self.grid.bus_index[link.to_bus]]] += 1e-3
        return capacity

    def cause_losses(self, period, s, flows):
        island_of, parts = self.grid.topology(period.states[s].connections_out).island_of, {}
        for branch in self.grid.network.branches:
            if branch.id in flows and branch.r_pu > 0:
                flow, lost = self.variable(), self.variable(0)
                self.equal(flows[branch.id] - flow)
                self.curves.append((branch.r_pu / self.grid.network.base_mva, flow.index, lost.index))
                parts.setdefault(island_of[self.grid.bus_index[branch.from_bus]], []).append(lost)
        for (t, base, island), losses in self.losses.items():
            if (t, base) == (period.index, s):
                self.equal(losses - sum(parts.get(island, [])))

    def _linear(self, highs):
        while True:
            cost, x = super()._linear(highs)
            missed = [
                own for own in self.curves if cost < inf and own[0] * x[own[1]] ** 2 - x[own[2]] > MISS_MW
            ]
            if not missed:
                return cost, x
            for resistance, flow, lost in missed:
                slope = 2 * resistance * x[flow]
                highs.addRow(-slope * x[flow] / 2, inf, 2, np.array([lost, flow]), np.array([1.0, -slope]))
