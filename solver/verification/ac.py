"""The AC network in every state (eq. 9, 10, 28): both balances, voltages, reactive power and MVA ratings."""

import numpy as np
from numpy.typing import NDArray

from hourahead.solver.schema import Load
from hourahead.solver.schema.system import NO_IMPEDANCE_PU
from hourahead.solver.verification.audit import AC_TOLERANCE, Audit
from hourahead.solver.verification.energy import of_kind
from hourahead.solver.verification.grid import Grid
from hourahead.solver.verification.limits import Columns
from hourahead.solver.verification.periods import Flags, Floats, given
from hourahead.solver.verification.plans import Plan, table

Phasors = NDArray[np.complex128]

VOLTAGE_TOLERANCE = 1e-3
ANGLE_TOLERANCE = 1e-2
DEFAULT_VOLTAGES = (0.5, 1.5)
COUPLER_PU = 1e-5


def check_ac(audit: Audit, plan: Plan, grid: Grid, injection: Floats) -> None:
    """`injection` is the MW that resources, DC links and listed violations bring to each bus."""
    states, buses = plan.states, grid.network.buses
    magnitude = table([state.voltage_pu for state in states], audit.names.buses)
    angle = table([state.angle_deg for state in states], audit.names.buses)
    mvar = table([state.mvar for state in states], audit.names.resources)
    closed = np.array([grid.topology(state.connections_out).closed for state in plan.period.states])
    placed = grid.at_buses([unit.bus for unit in audit.case.system.resources])
    running = plan.on & plan.period.alive & ~plan.period.out
    live = _energised(plan, grid, (running & ~of_kind(audit, Load)) @ placed)

    _check_voltages(audit, plan, magnitude, live)
    _check_reactive_power(audit, plan, mvar, running, live @ placed.T > 0)
    voltage = np.asarray(magnitude * np.exp(1j * np.radians(angle)), dtype=np.complex128)
    at_from, at_to = _branch_power(grid, voltage, closed)
    shunts = np.array([complex(bus.shunt_mw, -bus.shunt_mvar) for bus in buses])
    drawn = at_from @ grid.from_buses + at_to @ grid.to_buses + shunts * magnitude**2
    _check_balance(audit, plan, injection + 1j * (mvar @ placed) * live - drawn)
    carrying = closed & (live @ grid.from_buses.T > 0)
    _check_branches(audit, plan, grid, at_from, at_to)
    _check_limits(audit, plan, grid, at_from, at_to, carrying)
    _check_angles(audit, plan, grid, angle, carrying)


def _energised(plan: Plan, grid: Grid, sources: Floats) -> Flags:
    """[s, bus]: whether a generator or store runs in the bus's island."""
    islands = [grid.topology(state.connections_out).island_of for state in plan.period.states]
    return np.array([np.bincount(of, count)[of] > 0 for of, count in zip(islands, sources, strict=True)])


def _branch_power(grid: Grid, voltage: Phasors, closed: Flags) -> tuple[Phasors, Phasors]:
    """The MVA into each end of an ideal transformer, at the from bus, followed by a π section."""
    branches, base_mva = grid.network.branches, grid.network.base_mva
    impedance = np.array([complex(b.r_pu, b.x_pu) for b in branches])
    series = 1 / np.where(
        grid.is_coupler & (np.abs(impedance.real) < NO_IMPEDANCE_PU), 1j * COUPLER_PU, impedance
    )
    charging = 0.5j * np.array([b.b_pu for b in branches])
    ratio = np.array([b.tap for b in branches]) * np.exp(1j * grid.shift)
    near, far = voltage @ grid.from_buses.T / ratio, voltage @ grid.to_buses.T
    current = series * (near - far)
    return (
        base_mva * closed * near * np.conj(charging * near + current),
        base_mva * closed * far * np.conj(charging * far - current),
    )


def _check_voltages(audit: Audit, plan: Plan, magnitude: Floats, live: Flags) -> None:
    buses = audit.case.system.network.buses
    scope = audit.over(plan.period, audit.names.buses, tolerance=VOLTAGE_TOLERANCE, unit="p.u.")
    least = np.array([given(bus.min_voltage_pu, DEFAULT_VOLTAGES[0]) for bus in buses])
    most = np.array([given(bus.max_voltage_pu, DEFAULT_VOLTAGES[1]) for bus in buses])
    scope.limit("the voltage is below its minimum", (least - magnitude) * live)
    scope.limit("the voltage is above its maximum", (magnitude - most) * live)
    scope.limit("has a voltage in an island with no source", np.abs(magnitude) * ~live)
    reported = table([plan.result.voltage_pu], audit.names.buses)[0]
    mean = plan.period.expected(magnitude[plan.period.base])
    scope.equal("voltage_pu differs from the mean of the base states", reported, mean)


def _check_reactive_power(audit: Audit, plan: Plan, mvar: Floats, running: Flags, live: Flags) -> None:
    scope = audit.over(plan.period, tolerance=AC_TOLERANCE, unit="Mvar")
    least, most = np.empty_like(mvar), np.empty_like(mvar)
    for r, unit in enumerate(audit.case.system.resources):
        if isinstance(unit, Load):
            least[:, r] = most[:, r] = unit.mvar * (plan.mw[:, r] / unit.mw if unit.mw else -1.0)
        else:
            least[:, r], most[:, r] = given(unit.min_mvar, -np.inf), given(unit.max_mvar)
    excess, load = np.abs(mvar - mvar.clip(least, most)) * (running & live), of_kind(audit, Load)
    scope.limit("is outside its reactive limits", excess * ~load)
    scope.limit("does not keep its power factor", excess * load)
    scope.limit("has reactive power while off or lost", np.abs(mvar) * ~running)
    mean = plan.period.expected(mvar[plan.period.base])
    scope.equal(
        "expected_mvar differs from the mean of the base states", plan.reported("expected_mvar"), mean
    )


def _check_balance(audit: Audit, plan: Plan, mismatch: Phasors) -> None:
    buses = audit.names.buses
    audit.over(plan.period, buses, tolerance=AC_TOLERANCE).limit(
        "active power is out of balance", np.abs(mismatch.real)
    )
    allowed = np.zeros(mismatch.shape)
    for breach, place, amount in audit.listed_at_buses(plan.period, "reactive"):
        allowed[place] = audit.measured[breach] = amount
    audit.over(plan.period, buses, tolerance=AC_TOLERANCE, unit="Mvar").limit(
        "reactive power is out of balance", np.abs(mismatch.imag) - allowed
    )


def _check_branches(audit: Audit, plan: Plan, grid: Grid, at_from: Phasors, at_to: Phasors) -> None:
    period, names = plan.period, audit.names.branches
    for field, wanted, unit in (("flow_mw", at_from.real, "MW"), ("flow_mvar", at_from.imag, "Mvar")):
        found = table([getattr(state, field) for state in plan.states], names)
        scope = audit.over(period, names, tolerance=AC_TOLERANCE, unit=unit)
        scope.equal(f"{field} differs from what the voltages give", found, wanted)
    audit.over(period, ["system"], tolerance=AC_TOLERANCE).equal(
        "losses_mw differs from what the voltages give",
        [[state.losses_mw] for state in plan.states],
        (at_from + at_to).real.sum(axis=1, keepdims=True),
    )


def _check_limits(
    audit: Audit, plan: Plan, grid: Grid, at_from: Phasors, at_to: Phasors, carrying: Flags
) -> None:
    """Ratings hold in MVA at both ends, and interfaces in MW at the from ends."""
    columns, ratings = Columns(grid), grid.ratings(plan.period)
    excess = columns.excess(at_from.real, ratings, carrying)
    excess[:, columns.kinds == "rating"] = np.maximum(np.abs(at_from), np.abs(at_to)) - ratings
    excess[:, columns.kinds == "angle"] = 0.0
    columns.settle(audit, plan.period, excess, AC_TOLERANCE)


def _check_angles(audit: Audit, plan: Plan, grid: Grid, angle: Floats, carrying: Flags) -> None:
    least, most = grid.angle_limits_deg
    spread = (angle @ grid.incidence.T + 180) % 360 - 180
    scope = audit.over(plan.period, audit.names.branches, tolerance=ANGLE_TOLERANCE)
    scope.soft_limit("angle", np.where(carrying, np.maximum(spread - most, least - spread), 0.0))
