"""The AC network of one state, in per unit (eq. 9, 10, 28).

All that differs between states on one topology is a bound, so one statement serves them all. Limits on flows
and the reactive balance can give way, at their own price or at the caller's. Voltage limits cannot.
"""

from cmath import rect
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import degrees, inf, radians

import numpy as np
import pyomo.core as pyo

from hourahead.solver.arrays import Flags, Floats
from hourahead.solver.errors import Problem
from hourahead.solver.model.horizon import State
from hourahead.solver.model.parts import Block, Expr, Row, rows, total, variables
from hourahead.solver.model.units import Unit
from hourahead.solver.network.ranges import LimitKind
from hourahead.solver.network.topology import Grid, Topology
from hourahead.solver.schema import Branch, Bus, Interface, Load
from hourahead.solver.schema.system import NO_IMPEDANCE_PU

VOLTAGE_RANGE = (0.5, 1.5)
"""For a bus that states no limits."""
COUPLER_PU = 1e-5
"""The reactance of a branch with no impedance at all. At 500 MW it takes 0.025 Mvar, and no MW."""


@dataclass(frozen=True)
class BranchLimit:
    """A rating at one end, as |S|² ≤ (limit + slack)², an angle range in degrees, or an interface's in MW."""

    branch: int
    """Its monitor, which may be an interface."""
    kind: LimitKind
    lower: float
    upper: float
    row: Row
    slacks: tuple[Expr, ...]
    price: float = inf
    """In $/MWh beyond it; inf for a hard limit."""

    @property
    def is_rating(self) -> bool:
        return self.kind == "rating"

    def passed_by(self, base_mva: float) -> Expr:
        """In per unit. A degree counts as one MVA."""
        return total(self.slacks) / (1 if self.is_rating else base_mva)

    def is_near(self, value: float, part: float) -> bool:
        """Whether the value is within this part of either end, or beyond it."""
        ends = ((1, self.upper), (-1, self.lower))
        return any(abs(end) < inf and sign * (end - value) < part * abs(end) + 1e-3 for sign, end in ends)


@dataclass
class AcNetwork:
    """Lists are by energised bus. `mvar_fixed` is the loads', and `mvar_free` that of the units that run."""

    buses: list[int]
    voltage: list[Expr]
    angle: list[Expr]
    mw: list[Expr]
    mvar_fixed: list[Expr]
    mvar_free: list[Expr]
    mvar_short: list[Expr]
    mvar_spare: list[Expr]
    active: list[Row] = field(default_factory=list)
    reactive: list[Row] = field(default_factory=list)
    limits: list[BranchLimit] = field(default_factory=list)

    def breaches(self, base_mva: float) -> Expr:
        """All that gives way without a price of its own, in per unit."""
        limits = (own.passed_by(base_mva) for own in self.limits if own.price == inf)
        return total([*self.mvar_short, *self.mvar_spare, *limits])

    def overload_costs(self, base_mva: float) -> list[Expr]:
        """In $/h per unit. A rating's two ends share one overload."""
        priced = {own.branch: own for own in self.limits if own.price < inf}
        return [own.price * own.passed_by(base_mva) for own in priced.values()]


def voltage_problems(buses: Sequence[Bus]) -> Iterator[Problem]:
    """Limits that no real voltage keeps. DC ignores them, so the case itself is valid."""
    low, high = VOLTAGE_RANGE
    for n, bus in enumerate(buses):
        if bus.min_voltage_pu is not None and bus.min_voltage_pu > high:
            name, cause = "min_voltage_pu", f"{bus.min_voltage_pu:g} is above {high}"
        elif bus.max_voltage_pu is not None and bus.max_voltage_pu < low:
            name, cause = "max_voltage_pu", f"{bus.max_voltage_pu:g} is below {low}"
        else:
            continue
        yield Problem(
            f"/system/network/buses/{n}/{name}",
            f"{cause}; the AC network needs voltage limits in per unit, such as 0.95 to 1.05 (in {bus.id!r})",
        )


def energised(topology: Topology, running: list[Unit]) -> Flags:
    """By bus: whether a generator or store runs in its island."""
    sources = [unit.bus for unit in running if not isinstance(unit.resource, Load)]
    return np.isin(topology.island, topology.island[sources])


def admittances(branch: Branch) -> tuple[complex, complex, complex, complex]:
    """From-from, from-to, to-from and to-to: an ideal transformer at the from bus, then a π section."""
    impedance, ratio = complex(branch.r_pu, branch.x_pu), rect(branch.tap, radians(branch.shift_deg))
    series = 1 / (1j * COUPLER_PU if branch.is_coupler and abs(branch.r_pu) < NO_IMPEDANCE_PU else impedance)
    own = series + 0.5j * branch.b_pu
    return own / branch.tap**2, -series / ratio.conjugate(), -series / ratio, own


def branch_power(topology: Topology, voltage: Floats, angle: Floats) -> tuple[Floats, Floats]:
    """The MW and the Mvar into each branch, as arrays of (from end, to end)."""
    grid, phasor = topology.grid, voltage * np.exp(1j * angle)
    y = np.array(
        [admittances(b) if live else (0j,) * 4 for b, live in zip(grid.branches, topology.live, strict=True)]
    )
    ends = np.column_stack([phasor[grid.from_bus], phasor[grid.to_bus]])
    power = grid.base_mva * ends * np.conj(np.einsum("bij,bj->bi", y.reshape(-1, 2, 2), ends))
    return power.real, power.imag


def add_ac_network(block: Block, state: State, live: Flags) -> AcNetwork:
    grid, buses = state.topology.grid, np.flatnonzero(live).tolist()

    def by_bus(name: str, signed: bool = True) -> list[Expr]:
        group = variables(block, name, signed=signed)
        return [group.add() for _ in buses]

    network = AcNetwork(
        buses,
        voltage=by_bus("voltage"),
        angle=by_bus("angle"),
        mw=by_bus("mw"),
        mvar_fixed=by_bus("mvar_fixed"),
        mvar_free=by_bus("mvar_free"),
        mvar_short=by_bus("mvar_short", signed=False),
        mvar_spare=by_bus("mvar_spare", signed=False),
    )
    for n, voltage in zip(buses, network.voltage, strict=True):
        stated = (grid.buses[n].min_voltage_pu, grid.buses[n].max_voltage_pu)
        voltage.bounds = tuple(
            wide if pu is None else pu for pu, wide in zip(stated, VOLTAGE_RANGE, strict=True)
        )
    _balance_buses(block, network, grid, _carry_power(block, network, state, live))
    return network


def _carry_power(
    block: Block, network: AcNetwork, state: State, live: Flags
) -> dict[int, list[tuple[Expr, Expr]]]:
    """Limit each branch, and return the (P, Q) that leave each bus through its branches."""
    grid, place = state.topology.grid, {bus: n for n, bus in enumerate(network.buses)}
    slack, limited = variables(block, "breach"), rows(block, "branch_limit")
    leaving: dict[int, list[tuple[Expr, Expr]]] = defaultdict(list)
    sent: dict[str, Expr] = {}
    for index in np.flatnonzero(state.topology.live & live[grid.from_bus]).tolist():
        branch, start, end = grid.branches[index], place[grid.from_bus[index]], place[grid.to_bus[index]]
        from_from, from_to, to_from, to_to = admittances(branch)
        rating = branch.rating_mw
        if state.contingency is not None and branch.emergency_rating_mw is not None:
            rating = branch.emergency_rating_mw
        if branch.overload_price == 0:
            rating = None
        over: Expr = None if rating is None else slack.add()
        for near, far, own, mutual in ((start, end, from_from, from_to), (end, start, to_to, to_from)):
            p, q = _power_into_end(network, near, far, own, mutual)
            leaving[near].append((p, q))
            sent.setdefault(branch.id, p)
            if rating is not None:
                row = limited.add(p**2 + q**2 - (rating / grid.base_mva + over) ** 2 <= 0)
                network.limits.append(
                    BranchLimit(index, "rating", -inf, rating, row, (over,), _price(branch))
                )
        if branch.min_angle_deg is not None or branch.max_angle_deg is not None:
            low, high, under, over = branch.min_angle_deg, branch.max_angle_deg, slack.add(), slack.add()
            row = limited.add(
                (low, degrees(1) * (network.angle[start] - network.angle[end]) + under - over, high)
            )
            ends = (-np.inf if low is None else low, np.inf if high is None else high)
            network.limits.append(BranchLimit(index, "angle", *ends, row, (under, over)))
    _limit_interfaces(block, network, grid, sent)
    return leaving


def _limit_interfaces(block: Block, network: AcNetwork, grid: Grid, sent: dict[str, Expr]) -> None:
    """An interface sums the MW that enter its branches at their from buses."""
    slack, limited = variables(block, "interface_breach"), rows(block, "interface_limit")
    for index, own in enumerate(grid.interfaces, len(grid.branches)):
        terms = [
            grid.base_mva * weight * sent[name]
            for name, weight in own.branches.items()
            if weight and name in sent
        ]
        if terms and own.overload_price != 0 and (own.min_mw is not None or own.max_mw is not None):
            under, over = slack.add(), slack.add()
            row = limited.add((own.min_mw, total(terms) + under - over, own.max_mw))
            ends = (-inf if own.min_mw is None else own.min_mw, inf if own.max_mw is None else own.max_mw)
            network.limits.append(BranchLimit(index, "interface", *ends, row, (under, over), _price(own)))


def _price(limited: Branch | Interface) -> float:
    return inf if limited.overload_price is None else limited.overload_price


def _power_into_end(
    network: AcNetwork, near: int, far: int, own: complex, mutual: complex
) -> tuple[Expr, Expr]:
    square, product = network.voltage[near] ** 2, network.voltage[near] * network.voltage[far]
    spread = network.angle[near] - network.angle[far]
    p = own.real * square + product * (mutual.real * pyo.cos(spread) + mutual.imag * pyo.sin(spread))
    q = -own.imag * square + product * (mutual.real * pyo.sin(spread) - mutual.imag * pyo.cos(spread))
    return p, q


def _balance_buses(
    block: Block, network: AcNetwork, grid: Grid, leaving: dict[int, list[tuple[Expr, Expr]]]
) -> None:
    """The multipliers of these rows are the prices of active and reactive demand."""
    active, reactive = rows(block, "active_balance"), rows(block, "reactive_balance")
    for n, index in enumerate(network.buses):
        bus, square = grid.buses[index], network.voltage[n] ** 2 / grid.base_mva
        supplied = (
            network.mvar_fixed[n] + network.mvar_free[n] + network.mvar_short[n] - network.mvar_spare[n]
        )
        network.active.append(
            active.add(total(p for p, _ in leaving[n]) + bus.shunt_mw * square - network.mw[n] == 0)
        )
        network.reactive.append(
            reactive.add(total(q for _, q in leaving[n]) - bus.shunt_mvar * square - supplied == 0)
        )


def mvar_per_mw(unit: Unit) -> tuple[float, float]:
    """A load's reactive injection as (per MW injected, constant): a curtailed load keeps its power factor."""
    load = unit.resource
    if not isinstance(load, Load):
        return 0.0, 0.0
    return (load.mvar / load.mw, 0.0) if load.mw else (0.0, -load.mvar)


def mvar_range(unit: Unit) -> tuple[float, float]:
    """What a generator or store can inject while it runs."""
    own = unit.resource
    if isinstance(own, Load):
        return 0.0, 0.0
    return -np.inf if own.min_mvar is None else own.min_mvar, np.inf if own.max_mvar is None else own.max_mvar
