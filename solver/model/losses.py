"""DC with losses: a base state's branch losses are more demand, in it and in its contingency states.

Each island draws its own. The methods tie them to Σ r·flow² by tangents, which they add as they do limits.
"""

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.model.horizon import Horizon, State
from hourahead.solver.model.parts import Block, Expr, StateModel, variables
from hourahead.solver.schema import Generator, Load

_LINK_MW = 1e-3
"""A DC link can supply losses, but a part with generators of its own comes first."""


def loss_variables(block: Block, horizon: Horizon, base: State) -> dict[int, Expr]:
    """By island, for those that have a resistance, and something to supply it."""
    losses = variables(block, "losses")
    return {island: losses.add() for island in lossy_parts(horizon, base)}


def draw_losses(state: StateModel) -> None:
    for island, shares in loss_shares(state.horizon, state.state).items():
        losses = state.given.losses[island]
        state.other_injections += [(n, -share * losses) for n, share in enumerate(shares.tolist()) if share]
        state.drawn_losses[island] = losses


def lossy_parts(horizon: Horizon, state: State) -> dict[int, int]:
    """By island of the base state: the island of this state that draws its losses.

    A contingency may break an island up. The part with the most capacity draws them, if any is left.
    """
    if not horizon.has_losses:
        return {}
    grid, period, part_of = horizon.grid, horizon.periods[state.period], state.topology.island
    base, capacity = period.bases[0].topology, np.zeros(state.topology.island_count)
    for unit in period.units:
        if not unit.out and unit.index not in state.lost and not isinstance(unit.resource, Load):
            own = unit.resource
            capacity[part_of[unit.bus]] += own.max_mw if isinstance(own, Generator) else own.discharge_mw
    for link in state.topology.links:
        capacity[part_of[[grid.bus_index[link.from_bus], grid.bus_index[link.to_bus]]]] += _LINK_MW
    parts = {}
    for island in np.unique(base.island[grid.from_bus[base.live & (grid.loss_per_mw2 > 0)]]).tolist():
        pieces = np.unique(part_of[base.island == island])
        if capacity[pieces].any():
            parts[island] = int(pieces[capacity[pieces].argmax()])
    return parts


def loss_shares(horizon: Horizon, state: State) -> dict[int, Floats]:
    """By island of the base state, each bus's share of its losses: that of the first period's demand."""
    if not (parts := lossy_parts(horizon, state)):
        return {}
    demand = np.zeros(len(horizon.grid.buses))
    for unit in horizon.periods[0].units:
        if isinstance(unit.resource, Load):
            demand[unit.bus] += max(-min(unit.low), 0.0)
    shares = {}
    for island, part in parts.items():
        own = state.topology.island == part
        weights = own * (demand if demand[own].any() else 1.0)
        shares[island] = weights / weights.sum()
    return shares
