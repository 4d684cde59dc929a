"""The network with some equipment out: its islands, its flows and its shift factors."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from hourahead.solver.arrays import Flags, Floats, Ints, Sparse
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.schema import Network

NEGLIGIBLE_FACTOR = 1e-9


class Grid:
    """The network as arrays. Everything is in order of id, so the order in the case changes nothing.

    A *monitor* is a flow that can have a limit: each branch, and then each interface. A *coupler* is a branch
    with no reactance.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.buses = sorted(network.buses, key=lambda bus: bus.id)
        self.branches = sorted(network.branches, key=lambda branch: branch.id)
        self.links = sorted(network.dc_links, key=lambda link: link.id)
        self.interfaces = sorted(network.interfaces, key=lambda interface: interface.id)
        self.monitor_ids = [branch.id for branch in self.branches] + [own.id for own in self.interfaces]
        self.monitor_index = {name: n for n, name in enumerate(self.monitor_ids)}
        self.base_mva = network.base_mva
        self.loss_per_mw2 = np.array([max(b.r_pu, 0.0) / network.base_mva for b in self.branches])
        self.bus_index = {bus.id: n for n, bus in enumerate(self.buses)}
        self.from_bus = np.array([self.bus_index[b.from_bus] for b in self.branches], dtype=np.intp)
        self.to_bus = np.array([self.bus_index[b.to_bus] for b in self.branches], dtype=np.intp)
        self.is_coupler = np.array([branch.is_coupler for branch in self.branches], dtype=bool)
        self.mw_per_radian = np.array(
            [
                network.base_mva / (b.x_pu * b.tap) if b.in_service and not b.is_coupler else 0.0
                for b in self.branches
            ]
        )
        self.shift = np.radians([branch.shift_deg for branch in self.branches])
        self.weights = self._weights()
        """By monitor and branch."""
        self._topologies: dict[frozenset[str], Topology] = {}

    def without(self, lost: frozenset[str]) -> "Topology":
        """The network without these branches and DC links."""
        if lost not in self._topologies:
            self._topologies[lost] = Topology(self, lost)
        return self._topologies[lost]

    def _weights(self) -> Sparse:
        count = len(self.branches)
        summed = sparse.lil_array((len(self.interfaces), count))
        for row, interface in enumerate(self.interfaces):
            for name, weight in interface.branches.items():
                summed[row, self.monitor_index[name]] = weight
        return sparse.vstack([sparse.eye_array(count, format="csr"), summed.tocsr()], "csr")


class Topology:
    """Islands come from a graph search and flows from one sparse factorisation (eq. 9).

    Buses that couplers join share the angle of the first of them. The unknown of each other one is a
    potential that drives the couplers' own flows, which so split as over equal, vanishing reactances.
    """

    def __init__(self, grid: Grid, lost: frozenset[str]) -> None:
        self.grid = grid
        self.lost = lost
        self.links = tuple(link for link in grid.links if link.id not in lost)
        self.live = np.array([b.in_service and b.id not in lost for b in grid.branches], dtype=bool)
        count, size = len(grid.branches), len(grid.buses)
        rows = np.arange(count)
        ends = (np.r_[rows, rows], np.r_[grid.from_bus, grid.to_bus])
        self._incidence = sparse.csr_array((np.r_[self.live, -1.0 * self.live], ends), shape=(count, size))
        self._flow_per_angle = self._flow_matrix()
        self._shift_flow = -grid.mw_per_radian * grid.shift * self.live
        self._shift_injection = self._incidence.T @ self._shift_flow
        self.island = self.groups(self.live)
        firsts = np.unique(self.island, return_index=True)[1]
        self.island_count, self._free = len(firsts), np.setdiff1d(np.arange(size), firsts)
        self._factors: dict[int, Floats] = {}

    def groups(self, branches: Flags) -> Ints:
        """By bus: the number of the group that these branches join it to."""
        grid, size = self.grid, len(self.grid.buses)
        joined = (np.ones(branches.sum()), (grid.from_bus[branches], grid.to_bus[branches]))
        labels: Ints = connected_components(sparse.csr_array(joined, shape=(size, size)), False)[1]
        return labels.astype(np.intp)

    def _flow_matrix(self) -> Sparse:
        grid, (count, size) = self.grid, self._incidence.shape
        by_angle = sparse.diags_array(grid.mw_per_radian, shape=(count, count)) @ self._incidence
        if not (couplers := self.live & grid.is_coupler).any():
            return by_angle
        group, buses = self.groups(couplers), np.arange(size)
        first = np.unique(group, return_index=True)[1][group]
        shared = sparse.csr_array((np.ones(size), (buses, first)), shape=(size, size))
        own = sparse.diags_array(grid.base_mva * couplers) @ self._incidence
        return sparse.csr_array(by_angle @ shared + own @ sparse.diags_array(1.0 * (first != buses)))

    def flows(self, injection: Floats) -> Floats:
        """Each branch's flow in MW, for bus injections that balance in every island."""
        flows: Floats = self.flow_changes(injection - self._shift_injection) + self._shift_flow
        return flows

    def flow_changes(self, injection: Floats) -> Floats:
        """What these injections add to each branch's flow. They may be the columns of a matrix."""
        flows: Floats = self._flow_per_angle @ self._solve(injection)
        return flows

    @cached_property
    def idle_flows(self) -> Floats:
        """By monitor: what phase shifters drive round when nothing is injected."""
        flows: Floats = self.grid.weights @ self.flows(np.zeros(len(self.grid.buses)))
        return flows

    def shift_factors(self, monitor: int) -> Floats:
        """The monitor's flow per MW injected at each bus.

        An island balances, so one constant may be added to all of its factors. Taking the median away
        leaves a radial branch with only the few buses behind it.
        """
        if monitor not in self._factors:
            weights = self.grid.weights[[monitor]]
            factors = self.sensitivities(weights)[0]
            for island in np.unique(self.island[self.grid.from_bus[weights.indices]]):
                factors[self.island == island] -= np.median(factors[self.island == island])
            factors[np.abs(factors) < NEGLIGIBLE_FACTOR] = 0.0
            self._factors[monitor] = factors
        return self._factors[monitor]

    def sensitivities(self, weights: Sparse) -> Floats:
        """A row for each weighted sum of flows: its change per MW from each bus to its island's first."""
        return self._solve((weights @ self._flow_per_angle).toarray().T, transposed=True).T

    def losses(self, injection: Floats) -> tuple[Floats, Floats]:
        """By island, Σ r·flow² in MW; and its change per MW injected at each bus."""
        flows = self.flows(injection)
        slope = self._solve(self._flow_per_angle.T @ (2 * self.grid.loss_per_mw2 * flows), transposed=True)
        by_branch = self.grid.loss_per_mw2 * flows**2
        return np.bincount(self.island[self.grid.from_bus], by_branch, self.island_count).astype(float), slope

    def _solve(self, by_bus: Floats, transposed: bool = False) -> Floats:
        solved = np.zeros(by_bus.shape)
        if len(self._free):
            # Without couplers the matrix is symmetric, and the plain solve is the faster one.
            trans = "T" if transposed and self.grid.is_coupler.any() else "N"
            solved[self._free] = self._factorisation.solve(by_bus[self._free], trans)
        return solved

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
