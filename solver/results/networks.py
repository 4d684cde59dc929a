"""What each state's network carries: on DC, on DC with losses, and on AC."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.benders.state_views import OVERLOAD_MW, Dispatch
from hourahead.solver.methods.power_flow import BROKEN, Flow
from hourahead.solver.model.ac import branch_power, mvar_per_mw, mvar_range
from hourahead.solver.model.horizon import State
from hourahead.solver.model.losses import loss_shares
from hourahead.solver.results.prices import Prices
from hourahead.solver.schema.result import ViolationKind

Flows = Mapping[State, Flow | None]
"""The AC states. One that is dead, or that did not converge, has no flow."""

_UNLIMITED_MVAR = 1e5
_AT_LIMIT = 0.02


@dataclass(frozen=True)
class Carried:
    """Arrays by branch (`flow_*`), by unit (`mvar`) or by bus. Those that a network lacks are empty."""

    flow_mw: Floats
    losses_mw: float = 0.0
    loss_mw: Floats = field(default_factory=lambda: np.zeros(0))
    flow_mvar: Floats = field(default_factory=lambda: np.zeros(0))
    mvar: Floats = field(default_factory=lambda: np.zeros(0))
    voltage_pu: Floats = field(default_factory=lambda: np.zeros(0))
    angle_deg: Floats = field(default_factory=lambda: np.zeros(0))


def carried(dispatch: Dispatch, flows: Flows) -> Carried:
    state, view, horizon = dispatch.state, dispatch.view, dispatch.view.model.horizon
    if state not in flows:
        flow_mw = state.topology.flows(view.buses.at(dispatch.values))
        if not horizon.has_losses:
            return Carried(flow_mw)
        losses = max(float(view.losses.at(dispatch.values)[0]), 0.0)
        return Carried(flow_mw, losses, losses * loss_shares(horizon, state.topology))
    flow, dead = flows[state], np.zeros(len(horizon.grid.buses))
    voltage, angle = (flow.voltage, flow.angle) if flow else (dead, dead)
    mw, mvar = branch_power(state.topology, voltage, angle)
    by_unit = _reactive_dispatch(dispatch, flow) if flow else np.zeros(len(horizon.resources))
    return Carried(mw[:, 0], float(mw.sum()), np.zeros(0), mvar[:, 0], by_unit, voltage, np.degrees(angle))


def _reactive_dispatch(dispatch: Dispatch, flow: Flow) -> Floats:
    """A bus's units start from the Mvar nearest 0, and share the rest by the room that they have."""
    units = [unit for unit in flow.site.running if flow.site.live[unit.bus]]
    index, bus = np.array([(unit.index, unit.bus) for unit in units]).T
    low, high = np.clip([mvar_range(unit) for unit in units], -_UNLIMITED_MVAR, _UNLIMITED_MVAR).T
    start, size = np.clip(0.0, low, high), len(flow.site.live)
    rest = (flow.by_bus(flow.places.mvar_free, flow.base_mva) - np.bincount(bus, start, size))[bus]
    room = np.where(rest > 0, high - start, start - low)
    ratio, fixed = np.array([mvar_per_mw(unit) for unit in units]).T
    mvar = np.zeros(len(dispatch.view.model.units))
    mvar[index] = start + rest * room / np.maximum(np.bincount(bus, room, size)[bus], 1e-12)
    mvar[index] += ratio * dispatch.view.terms.at(dispatch.values)[index] + fixed
    return mvar


def binding_branches(state: State, prices: Prices, flows: Flows) -> dict[int, float]:
    """Shadow prices by branch. An AC state's linear row may bind at voltages that its flow does not take."""
    binding = prices.of_branches(state)
    if binding and (flow := flows.get(state)):
        full = {limit.branch for limit, value in flow.limited() if limit.is_near(value, _AT_LIMIT)}
        return {branch: price for branch, price in binding.items() if branch in full}
    return binding


def with_spare_mvar(flow: Flow) -> list[str]:
    buses = flow.site.state.topology.grid.buses
    return [buses[n].id for n in np.flatnonzero(flow.mvar_missing < -BROKEN).tolist()]


def overloads(dispatch: Dispatch, flows: Flows) -> Iterator[tuple[ViolationKind, str, float]]:
    """The network's limits that the state breaks: kind, place and amount."""
    state, grid = dispatch.state, dispatch.state.topology.grid
    if state not in flows:
        excess = state.topology.overloads(state.limits, carried(dispatch, flows).flow_mw)
        for n in np.flatnonzero(excess > OVERLOAD_MW).tolist():
            yield state.limits.kind[n], grid.branches[state.limits.branch[n]].id, excess[n]
    elif flow := flows[state]:
        for (is_rating, branch), amount in flow.branch_breaches().items():
            if amount > BROKEN:
                yield "rating" if is_rating else "angle", grid.branches[branch].id, amount
        for bus, amount in zip(grid.buses, np.abs(flow.mvar_missing).tolist(), strict=True):
            if amount > BROKEN:
                yield "reactive", bus.id, amount
