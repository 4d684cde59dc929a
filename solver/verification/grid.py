"""A DC power flow (eq. 9, 10) with one factorisation for each set of branches that are out."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from hourahead.solver.schema import Network
from hourahead.solver.verification.periods import Flags, Floats, Indices, Period, given

_NO_OTHER_PATH = 1e-6
"""If less of a transfer takes other paths, the lost branch may be a coupler, or split the grid."""
_KEPT_FACTORS = 10**8
"""Outage factors serve every period, and so many are kept: 800 MB at most."""


@dataclass(frozen=True)
class Topology:
    closed: Flags  # [branch]
    island_of: Indices  # [bus]
    anchors: Indices  # each island's first bus, whose angle is 0
    factor: SuperLU | None  # None if reactances cancel, so that the injections do not fix the flows
    couplers: sparse.csr_array  # [branch, potential]: the flows of the branches with no reactance


class Grid:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.bus_index = {bus.id: n for n, bus in enumerate(network.buses)}
        branches = network.branches
        self.from_buses = self.at_buses([b.from_bus for b in branches])
        self.to_buses = self.at_buses([b.to_bus for b in branches])
        self.incidence = self.from_buses - self.to_buses
        self.is_coupler = np.array([b.is_coupler for b in branches], dtype=bool)
        self.mw_per_rad = np.array(
            [
                network.base_mva / (b.x_pu * b.tap) if b.in_service and not b.is_coupler else 0
                for b in branches
            ]
        )
        self.branch_index = {branch.id: n for n, branch in enumerate(branches)}
        self.interfaces = np.array(
            [[own.branches.get(b.id, 0.0) for b in branches] for own in network.interfaces]
        ).reshape(len(network.interfaces), len(branches))
        self.shift = np.radians([b.shift_deg for b in branches])
        self.rating = np.array([given(b.rating_mw) for b in branches])
        self.emergency_rating = np.array([given(b.emergency_rating_mw, given(b.rating_mw)) for b in branches])
        self.angle_limits_deg = np.array(
            [[given(b.min_angle_deg, -np.inf) for b in branches], [given(b.max_angle_deg) for b in branches]]
        )
        self._topologies: dict[frozenset[str], Topology] = {}
        self.outage_factors = lru_cache(_KEPT_FACTORS // max(len(branches), 1))(self._outage_factors)

    def at_buses(self, buses: list[str]) -> sparse.csr_array:
        """The matrix [item, bus] that puts each item's power at its bus."""
        places = (np.arange(len(buses)), np.array([self.bus_index[bus] for bus in buses], dtype=int))
        return sparse.csr_array((np.ones(len(buses)), places), shape=(len(buses), len(self.bus_index)))

    def ratings(self, period: Period) -> Floats:
        """[s, branch]"""
        return np.array([self.emergency_rating if s.contingency else self.rating for s in period.states])

    def angle_limits_mw(self) -> tuple[Floats, Floats]:
        """The least and the most flow at which each branch keeps its angle limits."""
        flows = (np.radians(self.angle_limits_deg) - self.shift) * np.where(
            self.mw_per_rad, self.mw_per_rad, 1.0
        )
        return np.where(self.is_coupler, -np.inf, flows.min(axis=0)), np.where(
            self.is_coupler, np.inf, flows.max(axis=0)
        )

    def topology(self, out: frozenset[str]) -> Topology:
        if out not in self._topologies:
            self._topologies[out] = self.factorised(out)
        return self._topologies[out]

    def factorised(self, out: frozenset[str]) -> Topology:
        """Couplers hold their buses at one angle, and share their flows as equal reactances would."""
        closed = np.array([b.in_service and b.id not in out for b in self.network.branches], dtype=bool)
        edges = self.incidence[closed]
        island_of, anchors = _islands(edges)
        # Tying each anchor to ground makes the matrix regular, and takes no power if the island balances.
        ground = sparse.diags_array(np.isin(np.arange(len(island_of)), anchors) * self.network.base_mva)
        susceptance = edges.T @ edges.multiply(self.mw_per_rad[closed, None]) + ground
        tied = sparse.csr_array(self.incidence.multiply((closed & self.is_coupler)[:, None]))
        others = np.setdiff1d(
            np.arange(len(island_of)), _islands(self.incidence[closed & self.is_coupler])[1]
        )
        if len(others):
            ties = tied.T @ tied[:, others]
            susceptance = sparse.block_array([[susceptance, ties], [ties.T, None]])
        try:
            factor = splu(sparse.csc_array(susceptance))
        except RuntimeError:
            factor = None
        return Topology(closed, island_of, anchors, factor, tied[:, others])

    def flows(self, topology: Topology, injection: Floats) -> Floats | None:
        """The flows that one state's injections cause. Each anchor takes up its island's imbalance."""
        if topology.factor is None:
            return None
        mw_per_rad = self.mw_per_rad * topology.closed
        driven = self.incidence.T @ (mw_per_rad * self.shift)
        changes = self.flow_changes(topology, (injection + driven)[:, None])[:, 0]
        return np.asarray(changes - mw_per_rad * self.shift)

    def flow_changes(self, topology: Topology, injections: Floats) -> Floats:
        """[branch, n]: what each column of injections adds to the flows."""
        assert topology.factor is not None
        solved = topology.factor.solve(np.pad(injections, ((0, topology.couplers.shape[1]), (0, 0))))
        angles, potentials = np.split(solved, [len(injections)])
        by_angle = (self.mw_per_rad * topology.closed)[:, None] * (self.incidence @ angles)
        return np.asarray(by_angle + topology.couplers @ potentials)

    def _outage_factors(self, out: frozenset[str], lost: tuple[int, ...]) -> Floats | None:
        """[branch, lost]: where the flow of each lost branch goes. None if the loss splits an island."""
        if not lost:
            return np.zeros((len(self.rating), 0))
        before, across = self.topology(out), self.incidence[list(lost)].T.toarray()
        moved = self.flow_changes(before, across)
        elsewhere = np.eye(len(lost)) - moved[list(lost)]
        if np.linalg.svd(elsewhere, compute_uv=False)[-1] > _NO_OTHER_PATH:
            return np.asarray(moved @ np.linalg.inv(elsewhere))
        after = self.factorised(out.union(self.network.branches[n].id for n in lost))
        if len(after.anchors) > len(before.anchors) or after.factor is None:
            return None
        return self.flow_changes(after, across)


def _islands(edges: sparse.csr_array) -> tuple[Indices, Indices]:
    """Each bus's island, and each island's first bus."""
    island_of = connected_components(abs(edges).T @ abs(edges), directed=False)[1]
    return island_of, np.unique(island_of, return_index=True)[1]
