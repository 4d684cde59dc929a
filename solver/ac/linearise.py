"""A solved AC state as linear rows on its injections: its losses, and the limits that it is near.

Voltages are held where reactive power is free to move, as in an ordinary power flow. What the rows then
leave unexplained of the state's prices becomes a linear cost, so that a fixed point is a local optimum.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from solver.ac.flows import Flow
from solver.arrays import Floats, Sparse

_NEARLY = 0.85
_AT_BOUND_PU = 1e-5
_TELLING = 0.1
"""A voltage limit gets a row of its own once it moves some price by this part of the mean."""


@dataclass(frozen=True)
class Plane:
    """lower ≤ slope·(injection − the flow's) ≤ upper. `saving` is what raising the bounds would save."""

    slope: Floats
    lower: float
    upper: float
    saving: float
    branch: int | None = None


@dataclass(frozen=True)
class Linearisation:
    """Slopes and `value` are by MW at each bus, and then by the loads' Mvar."""

    injection: Floats
    balances: list[Plane]
    limits: list[Plane]
    value: Floats


def linearise(flow: Flow) -> Linearisation:
    slopes, prices = _Slopes(flow), flow.prices
    balances = [
        Plane(-slope, 0.0, 0.0, -prices[bus])
        for bus, slope in zip(flow.site.references, slopes.of_columns(slopes.slack_columns), strict=True)
    ]
    limits = [*_branch_planes(flow, slopes), *_voltage_planes(flow, slopes)]
    value = prices + np.sum([plane.saving * plane.slope for plane in (*balances, *limits)], axis=0)
    return Linearisation(flow.injection, balances, limits, value)


class _Slopes:
    """How functions of the network's variables change with the injections, both in per unit."""

    def __init__(self, flow: Flow) -> None:
        site, places, x = flow.site, flow.places, flow.optimum.x
        self.jacobian, self._live = places.program.jacobian(x), np.tile(site.live, 2)
        low, high = site.mvar_range[site.live].T / flow.base_mva
        mvar, is_reference = x[places.mvar_free], np.isin(places.buses, site.references)
        self.is_short = x[places.mvar_short] + x[places.mvar_spare] > _AT_BOUND_PU
        self.is_held = (
            is_reference | self.is_short | ((mvar > low + _AT_BOUND_PU) & (mvar < high - _AT_BOUND_PU))
        )
        self.slack_columns = places.mw[np.searchsorted(places.buses, site.references)]
        active = np.where(is_reference, places.mw, places.angle)
        self._dependent = np.r_[active, np.where(self.is_held, places.mvar_free, places.voltage)]
        own = self.jacobian[places.balances][:, self._dependent]
        # At the nose of the voltage curve the Jacobian is singular, and any steep slope will do.
        self._factors = splu((own + 1e-10 * sparse.eye_array(own.shape[0])).T.tocsc())

    def of(self, gradients: Sparse) -> Floats:
        slopes = np.zeros((gradients.shape[0], len(self._live)))
        if len(slopes):
            slopes[:, self._live] = self._factors.solve(gradients[:, self._dependent].T.toarray()).T
        return slopes

    def of_columns(self, columns: Sparse) -> Floats:
        return self.of(sparse.eye_array(self.jacobian.shape[1], format="csr")[columns])


def _branch_planes(flow: Flow, slopes: _Slopes) -> list[Plane]:
    places, x, base_mva = flow.places, flow.optimum.x, flow.base_mva
    activity, near = places.program.activity(x)[places.limits], []
    for n, limit in enumerate(places.network.limits):
        first, last = x[places.first_slack[n]], x[places.last_slack[n]]
        if limit.is_rating:
            pu = np.sqrt(max(activity[n] + (limit.upper / base_mva + first) ** 2, 1e-12))
            value, per_unit = pu * base_mva, 1 / (2 * pu)
        else:
            value, per_unit = activity[n] - first + last, 1 / base_mva
        if any(
            abs(end) < inf and sign * (value - end) > (_NEARLY - 1) * abs(end) - 1e-3
            for sign, end in ((1, limit.upper), (-1, limit.lower))
        ):
            near.append((n, value, per_unit))
    rows, planes = places.limits[[n for n, _, _ in near]], []
    for (n, value, per_unit), slope, row in zip(near, slopes.of(slopes.jacobian[rows]), rows, strict=True):
        limit, saving = places.network.limits[n], flow.price_scale * flow.optimum.of_rows[row] / per_unit
        planes.append(Plane(slope * per_unit, limit.lower - value, limit.upper - value, saving, limit.branch))
    return planes


def _voltage_planes(flow: Flow, slopes: _Slopes) -> list[Plane]:
    """Voltages that bind where nothing holds them, in the MW that move them most; and missing Mvar."""
    places, optimum, site, planes = flow.places, flow.optimum, flow.site, []
    savings = flow.price_scale * optimum.of_columns[places.voltage]
    columns = places.voltage[~slopes.is_held & (np.abs(savings) > 1e-6)]
    telling = _TELLING * max(float(np.abs(flow.prices[: len(site.live)][site.live]).mean()), 1.0)
    for column, slope in zip(columns, slopes.of_columns(columns), strict=True):
        steepest = float(np.abs(slope).max())
        saving = flow.price_scale * optimum.of_columns[column] * steepest
        if abs(saving) > telling:
            ends = np.array([places.program.lower[column], places.program.upper[column]]) - optimum.x[column]
            lower, upper = ends * flow.base_mva / steepest
            planes.append(Plane(slope / steepest, lower, upper, saving))
    short = np.flatnonzero(slopes.is_short)
    for bus, slope in zip(places.buses[short], slopes.of_columns(places.mvar_free[short]), strict=True):
        needed = flow.by_bus(places.mvar_free, flow.base_mva)[bus] + flow.mvar_missing[bus]
        lower, upper = site.mvar_range[bus] - needed
        planes.append(Plane(slope, lower, upper, flow.prices[len(site.live) + bus]))
    return planes
