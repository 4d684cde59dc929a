"""What each state's network carries: on DC, on DC with losses, and on AC."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.benders.state_views import Dispatch
from hourahead.solver.methods.power_flow import BROKEN, Flow
from hourahead.solver.model.ac import branch_power, mvar_per_mw, mvar_range
from hourahead.solver.model.horizon import State
from hourahead.solver.network.limits import Limits, Overload

Flows = Mapping[State, Flow | None]
"""The AC states. One that is dead, or that did not converge, has no flow."""

_UNLIMITED_MVAR = 1e5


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
        drawn = view.drawn_losses(dispatch.values)
        return Carried(flow_mw, float(drawn.sum()), drawn)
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


def with_spare_mvar(flow: Flow) -> list[str]:
    buses = flow.site.state.topology.grid.buses
    return [buses[n].id for n in np.flatnonzero(flow.mvar_missing < -BROKEN).tolist()]


def limits_of(state: State, flows: Flows) -> Limits:
    """Those that hold on DC flows. Of an AC state's, they are the preventive ones."""
    return state.limits.on_ac if state in flows else state.limits


def overloads(dispatch: Dispatch, flows: Flows) -> Iterator[Overload]:
    """The limits that the state's flows pass, at a price or as violations."""
    state = dispatch.state
    if state not in flows or state.limits.is_preventive:
        yield from limits_of(state, flows).overloads(dispatch.view.buses.at(dispatch.values))
    if flow := flows.get(state):
        yield from (overload for overload in flow.overloads() if overload.amount > BROKEN)


def missing_mvar(flow: Flow) -> Iterator[tuple[str, float]]:
    buses = flow.site.state.topology.grid.buses
    amounts = zip(buses, np.abs(flow.mvar_missing).tolist(), strict=True)
    return ((bus.id, amount) for bus, amount in amounts if amount > BROKEN)
