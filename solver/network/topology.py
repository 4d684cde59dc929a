"""The network with some equipment out: its islands, its flows and its limits."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, radians
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.schema import Branch, Network

NEGLIGIBLE_FACTOR = 1e-9


@dataclass(frozen=True)
class Limits:
    """Ratings and angle limits, each as a range of its branch's flow in MW."""

    branch: Ints
    kind: tuple[Literal["rating", "angle"], ...]
    lower: Floats
    upper: Floats


class Grid:
    """The network as arrays. Everything is in order of id, so the order in the case changes nothing."""

    def __init__(self, network: Network) -> None:
        self.buses = sorted(network.buses, key=lambda bus: bus.id)
        self.branches = sorted(network.branches, key=lambda branch: branch.id)
        self.links = sorted(network.dc_links, key=lambda link: link.id)
        self.base_mva = network.base_mva
        self.loss_per_mw2 = np.array([max(b.r_pu, 0.0) / network.base_mva for b in self.branches])
        self.bus_index = {bus.id: n for n, bus in enumerate(self.buses)}
        self.from_bus = np.array([self.bus_index[b.from_bus] for b in self.branches], dtype=np.intp)
        self.to_bus = np.array([self.bus_index[b.to_bus] for b in self.branches], dtype=np.intp)
        self.mw_per_radian = np.array(
            [network.base_mva / (b.x_pu * b.tap) if b.in_service else 0.0 for b in self.branches]
        )
        self.shift = np.radians([branch.shift_deg for branch in self.branches])
        self._topologies: dict[frozenset[str], Topology] = {}

    def without(self, lost: frozenset[str]) -> "Topology":
        """The network without these branches and DC links."""
        if lost not in self._topologies:
            self._topologies[lost] = Topology(self, lost)
        return self._topologies[lost]

    @cached_property
    def normal_limits(self) -> Limits:
        return self._limits(emergency=False)

    @cached_property
    def emergency_limits(self) -> Limits:
        return self._limits(emergency=True)

    def _limits(self, emergency: bool) -> Limits:
        rows: list[tuple[int, Literal["rating", "angle"], float, float]] = []
        for n, branch in enumerate(self.branches):
            if not branch.in_service:
                continue
            rating = branch.rating_mw
            if emergency and branch.emergency_rating_mw is not None:
                rating = branch.emergency_rating_mw
            if rating is not None:
                rows.append((n, "rating", -rating, rating))
            if branch.min_angle_deg is not None or branch.max_angle_deg is not None:
                rows.append((n, "angle", *_angle_range_in_mw(branch, self.mw_per_radian[n])))
        return Limits(
            branch=np.array([row[0] for row in rows], dtype=np.intp),
            kind=tuple(row[1] for row in rows),
            lower=np.array([row[2] for row in rows]),
            upper=np.array([row[3] for row in rows]),
        )


def _angle_range_in_mw(branch: Branch, mw_per_radian: float) -> tuple[float, float]:
    low = -inf if branch.min_angle_deg is None else branch.min_angle_deg
    high = inf if branch.max_angle_deg is None else branch.max_angle_deg
    ends = [mw_per_radian * radians(angle - branch.shift_deg) for angle in (low, high)]
    return min(ends), max(ends)


class Topology:
    """Islands come from a graph search and flows from one sparse factorisation (eq. 9)."""

    def __init__(self, grid: Grid, lost: frozenset[str]) -> None:
        self.grid = grid
        self.lost = lost
        self.links = tuple(link for link in grid.links if link.id not in lost)
        self.live = np.array([b.in_service and b.id not in lost for b in grid.branches], dtype=bool)
        count, size = len(grid.branches), len(grid.buses)
        rows = np.arange(count)
        ends = (np.r_[rows, rows], np.r_[grid.from_bus, grid.to_bus])
        self._incidence = sparse.csr_array((np.r_[self.live, -1.0 * self.live], ends), shape=(count, size))
        self._flow_per_angle = sparse.diags_array(grid.mw_per_radian, shape=(count, count)) @ self._incidence
        self._shift_flow = -grid.mw_per_radian * grid.shift * self.live
        self._shift_injection = self._incidence.T @ self._shift_flow
        joined = (np.ones(self.live.sum()), (grid.from_bus[self.live], grid.to_bus[self.live]))
        self.island_count, labels = connected_components(sparse.csr_array(joined, shape=(size, size)), False)
        self.island: Ints = labels.astype(np.intp)
        self._free = np.setdiff1d(np.arange(size), np.unique(self.island, return_index=True)[1])
        self._factors: dict[int, Floats] = {}

    def flows(self, injection: Floats) -> Floats:
        """Each branch's flow in MW, for bus injections that balance in every island."""
        angles = self._angles(injection - self._shift_injection)
        flows: Floats = self._flow_per_angle @ angles + self._shift_flow
        return flows

    def overloads(self, limits: Limits, flows: Floats) -> Floats:
        """By how many MW each limit is broken; negative where it holds."""
        flow = flows[limits.branch]
        excess = np.maximum(flow - limits.upper, limits.lower - flow)
        return np.where(self.live[limits.branch], excess, -inf)

    @cached_property
    def idle_flows(self) -> Floats:
        """What phase shifters drive round when nothing is injected."""
        return self.flows(np.zeros(len(self.grid.buses)))

    def shift_factors(self, branch: int) -> Floats:
        """The branch's flow per MW injected at each bus.

        An island balances, so one constant may be added to all of its factors. Taking the median away
        leaves a radial branch with only the few buses behind it.
        """
        if branch not in self._factors:
            factors = self._angles(self._flow_per_angle[[branch]].toarray()[0])
            own = self.island == self.island[self.grid.from_bus[branch]]
            factors[own] -= np.median(factors[own])
            factors[np.abs(factors) < NEGLIGIBLE_FACTOR] = 0.0
            self._factors[branch] = factors
        return self._factors[branch]

    def losses(self, injection: Floats) -> tuple[float, Floats]:
        """Σ r·flow² in MW, and its change per MW injected at each bus."""
        flows = self.flows(injection)
        slope = self._angles(self._flow_per_angle.T @ (2 * self.grid.loss_per_mw2 * flows))
        return float(self.grid.loss_per_mw2 @ flows**2), slope

    def _angles(self, injection: Floats) -> Floats:
        angles = np.zeros(len(injection))
        if len(self._free):
            angles[self._free] = self._factorisation.solve(injection[self._free])
        return angles

    @cached_property
    def _factorisation(self) -> Any:
        susceptance = (self._incidence.T @ self._flow_per_angle).tocsc()[self._free][:, self._free]
        try:
            factors = splu(susceptance.tocsc(), permc_spec="MMD_AT_PLUS_A")
            if np.abs(factors.U.diagonal()).min() > 1e-13 * np.abs(self.grid.mw_per_radian).max():
                return factors
        except RuntimeError:
            pass
        negative = [
            b.id for b, live in zip(self.grid.branches, self.live, strict=True) if live and b.x_pu < 0
        ]
        without = f" without {', '.join(sorted(self.lost))}" if self.lost else ""
        cause = (
            f"the negative reactance of {', '.join(negative)} cancels" if negative else "reactances cancel"
        )
        raise InputError([Problem("/system/network/branches", f"flows{without} are undefined: {cause} out")])
