"""A solved AC state as linear rows on its injections: its losses, and the limits that it is near.

Voltages are held where reactive power is free to move, as in an ordinary power flow. What the rows then
leave unexplained of the state's prices becomes a linear cost, so that a fixed point is a local optimum.

Where several limits trade off against each other through the voltages, that picture has corners that the
network has not. Such a state is linearised with its controls too: at each source its voltage, or its Mvar
if that is at a limit.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hourahead.solver.arrays import Floats, Ints, Sparse
from hourahead.solver.methods.power_flow import Flow

_NEARLY = 0.15
_NEAR_PU = 0.005
_AT_BOUND_PU = 1e-5
_TELLING = 0.1
"""Without controls, a voltage limit gets a row only once it moves some price by this part of the mean."""


@dataclass(frozen=True)
class Plane:
    """lower ≤ slope·step ≤ upper. `saving` is what raising the bounds would save.

    A step is by bus: in the MW, then in the loads' Mvar, then in the controls.
    """

    slope: Floats
    lower: float
    upper: float
    saving: float
    branch: int | None = None
    price: float = inf
    """In $/MWh beyond it; inf for a hard limit."""


@dataclass(frozen=True)
class Linearisation:
    """`value` is in $/MWh of injection. `leeway` has each bus's lowest and highest control step, in Mvar."""

    injection: Floats
    balances: list[Plane]
    limits: list[Plane]
    value: Floats
    leeway: Floats | None


def linearise(flow: Flow, with_controls: bool) -> Linearisation:
    slopes, prices = _Slopes(flow), flow.prices
    balances = [
        Plane(-slope, 0.0, 0.0, -prices[bus])
        for bus, slope in zip(flow.site.references, slopes.of_columns(slopes.slack_columns), strict=True)
    ]
    limits = _branch_planes(flow, slopes)
    limits += _voltage_planes(flow, slopes, with_controls) + _reactive_planes(flow, slopes, with_controls)
    explained = np.sum([plane.saving * plane.slope[: len(prices)] for plane in (*balances, *limits)], axis=0)
    return Linearisation(
        flow.injection, balances, limits, prices + explained, slopes.leeway if with_controls else None
    )


class _Slopes:
    """How functions of the network's variables change with a step, both in per unit."""

    def __init__(self, flow: Flow) -> None:
        site, places, x = flow.site, flow.places, flow.optimum.x
        self.jacobian, self._live = places.program.jacobian(x), np.tile(site.live, 3)
        self.mvar_leeway = site.mvar_range[site.live] / flow.base_mva - x[places.mvar_free, None]
        self.voltage_leeway = (
            np.column_stack([places.program.lower, places.program.upper])[places.voltage]
            - x[places.voltage, None]
        )
        is_reference = np.isin(places.buses, site.references)
        self.is_short = x[places.mvar_short] + x[places.mvar_spare] > _AT_BOUND_PU
        self.is_held = is_reference | self.is_short | (np.abs(self.mvar_leeway).min(axis=1) > _AT_BOUND_PU)
        self.slack_columns = places.mw[np.searchsorted(places.buses, site.references)]
        active = np.where(is_reference, places.mw, places.angle)
        self._dependent = np.r_[active, np.where(self.is_held, places.mvar_free, places.voltage)]
        balances = self.jacobian[places.balances]
        # At the nose of the voltage curve the Jacobian is singular, and any steep slope will do.
        self._factors = splu(
            (balances[:, self._dependent] + 1e-10 * sparse.eye_array(2 * len(active))).T.tocsc()
        )
        self._controls = np.where(self.is_held, places.voltage, places.mvar_free)
        self._on_balances = balances[:, self._controls]
        # A voltage step is measured by the Mvar that it takes at its own bus.
        self._mvar_per_step = np.maximum(np.abs(self._on_balances[len(active) :].diagonal()), 1e-3)
        self.leeway = np.zeros((len(site.live), 2))
        steps = np.where(self.is_held[:, None], self.voltage_leeway, self.mvar_leeway)
        self.leeway[site.live] = steps * flow.base_mva * self._mvar_per_step[:, None]
        self.leeway[places.buses[self._controls < 0]] = 0.0

    def of(self, gradients: Sparse) -> Floats:
        slopes = np.zeros((gradients.shape[0], len(self._live)))
        if len(slopes):
            by_injection = self._factors.solve(gradients[:, self._dependent].T.toarray()).T
            by_control = gradients[:, self._controls].toarray() - by_injection @ self._on_balances
            slopes[:, self._live] = np.column_stack([by_injection, by_control / self._mvar_per_step])
        return slopes

    def of_columns(self, columns: Ints) -> Floats:
        return self.of(sparse.eye_array(self.jacobian.shape[1], format="csr")[columns])


def _branch_planes(flow: Flow, slopes: _Slopes) -> list[Plane]:
    places, base_mva = flow.places, flow.base_mva
    near = [
        (n, value, base_mva / (2 * value) if limit.is_rating else 1 / base_mva)
        for n, (limit, value) in enumerate(flow.limited())
        if limit.is_near(value, _NEARLY)
    ]
    rows, planes = places.limits[[n for n, _, _ in near]], list[Plane]()
    for (n, value, per_unit), slope, row in zip(near, slopes.of(slopes.jacobian[rows]), rows, strict=True):
        limit, saving = places.network.limits[n], flow.price_scale * flow.optimum.of_rows[row] / per_unit
        ends = limit.lower - value, limit.upper - value
        planes.append(Plane(slope * per_unit, *ends, saving, limit.branch, limit.price))
        if len(planes) > 1 and limit.price < inf and planes[-2].branch == limit.branch:
            # An overload is paid for once, at the fuller end.
            fuller = min(planes[-2:], key=lambda plane: plane.upper)
            planes[-2:] = [replace(fuller, saving=planes[-2].saving + saving)]
    return planes


def _voltage_planes(flow: Flow, slopes: _Slopes, with_controls: bool) -> list[Plane]:
    """Voltages that nothing holds, each measured in the MW or Mvar that move it most."""
    site, planes = flow.site, []
    near = np.flatnonzero(~slopes.is_held & (np.abs(slopes.voltage_leeway).min(axis=1) < _NEAR_PU))
    telling = _TELLING * max(float(np.abs(flow.prices[: len(site.live)][site.live]).mean()), 1.0)
    for n, slope in zip(near, slopes.of_columns(flow.places.voltage[near]), strict=True):
        steepest = float(np.abs(slope).max())
        saving = flow.price_scale * flow.optimum.of_columns[flow.places.voltage[n]] * steepest
        if with_controls or abs(saving) > telling:
            lower, upper = slopes.voltage_leeway[n] * flow.base_mva / steepest
            planes.append(Plane(slope / steepest, lower, upper, saving))
    return planes


def _reactive_planes(flow: Flow, slopes: _Slopes, with_controls: bool) -> list[Plane]:
    """The Mvar that it takes to hold a voltage, where they are missing or might run out."""
    places, leeway, planes = flow.places, slopes.mvar_leeway * flow.base_mva, []
    is_near = np.abs(leeway).min(axis=1) <= _NEARLY * np.minimum(np.diff(leeway)[:, 0], flow.base_mva) + 1e-3
    near = np.flatnonzero(slopes.is_short | (slopes.is_held & is_near & with_controls))
    for n, slope in zip(near, slopes.of_columns(places.mvar_free[near]), strict=True):
        lower, upper = leeway[n] - flow.mvar_missing[places.buses[n]]
        planes.append(Plane(slope, lower, upper, flow.prices[len(flow.site.live) + places.buses[n]]))
    return planes
