"""Whether the bus prices agree with each other. That they are the model's duals takes a solver to show."""

import numpy as np

from hourahead.solver.schema import Storage
from hourahead.solver.verification.audit import Audit
from hourahead.solver.verification.energy import of_kind
from hourahead.solver.verification.grid import Grid
from hourahead.solver.verification.plans import Plan, table

TOLERANCE = 5e-3


def check_prices(audit: Audit, plan: Plan, grid: Grid) -> None:
    period, buses = plan.period, audit.names.buses
    scope = audit.over(period, buses, tolerance=TOLERANCE, unit="$/MWh")
    prices = [plan.result.buses[bus] for bus in buses]
    lmp, energy, congestion, loss = np.array([(p.lmp, p.energy, p.congestion, p.loss) for p in prices]).T
    scope.equal("lmp differs from energy + congestion + loss", lmp, energy + congestion + loss)

    island_of = grid.topology(period.states[0].connections_out).island_of
    placed = grid.at_buses([unit.bus for unit in audit.case.system.resources])
    load = period.expected(period.demand).clip(min=0) @ placed
    shares = np.where(np.bincount(island_of, load)[island_of] > 0, load, 1.0)
    mean = np.bincount(island_of, shares * lmp) / np.bincount(island_of, shares)
    scope.equal("energy differs from the load-weighted mean lmp of the island", energy, mean[island_of])

    if audit.case.contracts is None:
        missing = of_kind(audit, Storage) & np.isnan(plan.reported("stored_energy_price"))
        audit.over(period).rule("has no stored_energy_price", missing)
    if not plan.states:
        return
    unpriced = np.array([not state.lmp for state in plan.states])
    wrong = unpriced != (period.weight == 0)
    audit.over(period, ["lmp"]).rule("must be given just where a state has weight", wrong[:, None])
    if unpriced.any():
        audit.skip("the lmp against the states' prices, in periods with a state of weight 0")
    else:
        summed = period.weight @ table([state.lmp for state in plan.states], buses) / period.gamma
        scope.equal("lmp differs from the weighted mean of the states' prices", lmp, summed)
