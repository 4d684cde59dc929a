"""DC with losses: a base state's branch losses are more demand, in it and in its contingency states.

The losses lie above tangents of Σ r·flow², which the methods add as they do branch limits.
"""

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.parts import StateModel
from hourahead.solver.network.topology import Topology


def draw_losses(state: StateModel) -> None:
    if state.horizon.has_losses:
        shares = loss_shares(state.horizon, state.state.topology)
        state.other_injections += [
            (n, -share * state.given.losses) for n, share in enumerate(shares.tolist()) if share
        ]


def loss_shares(horizon: Horizon, topology: Topology) -> Floats:
    """Losses are drawn in the island with the most generation, by the first period's demand."""
    capacity, demand = np.zeros((2, len(horizon.grid.buses)))
    for unit in horizon.periods[0].units:
        if unit.resource.kind == "generator":
            capacity[unit.bus] += unit.resource.max_mw
        elif unit.resource.kind == "load":
            demand[unit.bus] += max(-min(unit.low), 0.0)
    main = topology.island == np.argmax(np.bincount(topology.island, capacity))
    weights: Floats = main * (demand if demand[main].any() else 1.0)
    return weights / float(weights.sum())
