"""Outage factors: what the loss of some branches adds to every other flow, if no injection moves.

A *slot* is one branch of one loss. A monitor's flow after a loss is its flow before, plus its factor for each
of the loss's slots times that branch's flow before.

All factors of a large grid would fill hundreds of megabytes. So each monitor keeps only its largest, which
bound its flow after any loss. The full row is worked out for the few monitors that the bound does not clear.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Flags, Floats, Ints, Sparse
from hourahead.solver.network.topology import NEGLIGIBLE_FACTOR, Topology
from hourahead.solver.schema import Contingency

_LARGEST = 64
"""Factors that each monitor keeps. Losses further off than these barely touch it."""
_BATCH = 64
"""Rows or columns that are worked out together, so that they stay in the processor's cache."""
_CACHED_FACTORS = 8_000_000
"""64 MB of full rows, since the same monitors come near their limits in every round and period."""
_SINGULAR = 1e-5


class OutageFactors:
    """For these monitors of one topology. A loss that would split it is not `held`, and has no slots."""

    def __init__(self, topology: Topology, losses: Sequence[Contingency], monitors: Ints) -> None:
        self._topology, grid = topology, topology.grid
        loops, index = grid.network.loops(topology.lost), grid.monitor_index
        self.held: Flags = np.array([loops.splitting(loss.branches) is None for loss in losses])
        lost = [
            sorted({index[name] for name in loss.branches if is_held and topology.live[index[name]]})
            for loss, is_held in zip(losses, self.held, strict=True)
        ]
        self._branch = np.array([n for own in lost for n in own], dtype=np.intp)
        self._starts, count = np.cumsum([0, *map(len, lost)]), len(self._branch)
        self._of_loss = sparse.csr_array((np.ones(count), np.arange(count), self._starts), (len(lost), count))
        self._weights = sparse.csr_array(grid.weights[monitors].multiply(topology.live))
        self._weights.eliminate_zeros()
        self._lapses = self._lapsing()
        self._direct: dict[int, Floats] = {}
        self._transfers = self._transfer_matrix()
        self._rows: dict[int, Floats] = {}
        self._nearest, self._largest, self._rest = self._keep_largest()

    def change_range(self, flows: Floats) -> tuple[Floats, Floats]:
        """By monitor: bounds on the least and the most that any loss adds to its flow."""
        lost = flows[self._branch]
        changes, rest = self._largest * lost[self._nearest], self._rest * np.abs(lost).max(initial=0.0)
        least, most = changes.min(axis=1, initial=0.0), changes.max(axis=1, initial=0.0)
        return np.minimum(least, -rest), np.maximum(most, rest)

    def changes(self, which: Ints, flows: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Batches of these monitors, with what each loss adds to them: NaN where it leaves them no branch."""
        by_loss = sparse.csr_array(self._of_loss.multiply(flows[self._branch]))
        for first in range(0, len(which), _BATCH):
            batch = which[first : first + _BATCH]
            changes = (by_loss @ self._cached_rows(batch).T).T
            changes[self._lapses[batch].nonzero()] = np.nan
            yield batch, changes

    def factors(self, monitor: int, loss: int) -> tuple[Ints, Floats]:
        """The loss's branches, and the part of each one's flow that moves to the monitor."""
        slots = slice(self._starts[loss], self._starts[loss + 1])
        return self._branch[slots], self._cached_rows(np.array([monitor]))[0, slots]

    def lapses(self, monitor: int, loss: int) -> bool:
        """Whether the loss leaves the monitor no branch."""
        return loss in self._lapses.indices[self._lapses.indptr[monitor] : self._lapses.indptr[monitor + 1]]

    def _lapsing(self) -> Sparse:
        counts = sparse.coo_array((self._weights != 0)[:, self._branch].astype(float) @ self._of_loss.T)
        whole = counts.data == np.diff(self._weights.indptr)[counts.row]
        return sparse.csr_array((whole[whole], (counts.row[whole], counts.col[whole])), counts.shape)

    def _across(self, branches: Ints) -> Floats:
        """A column of injections for each branch: 1 MW from its from bus to its to bus."""
        grid, columns = self._topology.grid, np.arange(len(branches))
        injection = np.zeros((len(grid.buses), len(branches)))
        injection[grid.from_bus[branches], columns], injection[grid.to_bus[branches], columns] = 1.0, -1.0
        return injection

    def _transfer_matrix(self) -> Sparse:
        """By slot and slot: the transfers across a loss's branches that stand in for it, per MW of flow."""
        topology, blocks = self._topology, []
        for first in range(0, len(self.held), _BATCH):
            starts = self._starts[first : first + _BATCH + 1]
            taken = topology.flow_changes(self._across(self._branch[starts[0] : starts[-1]]))
            for start, end in pairwise(starts.tolist()):
                if start < end:
                    own = taken[self._branch[start:end], start - starts[0] : end - starts[0]]
                    blocks.append(self._transfers_of(start, np.eye(end - start) - own))
        return sparse.csr_array(sparse.block_diag(blocks) if blocks else (0, 0))

    def _transfers_of(self, start: int, bypassing: Floats) -> Floats:
        """A transfer across a coupler never leaves it, so such a loss gets a factorisation of its own."""
        if np.linalg.svd(bypassing, compute_uv=False)[-1] > _SINGULAR:
            return np.asarray(np.linalg.inv(bypassing), dtype=float)
        grid, branches = self._topology.grid, self._branch[start : start + len(bypassing)]
        after = Topology(grid, self._topology.lost.union(grid.monitor_ids[n] for n in branches))
        moved = after.flow_changes(self._across(branches))
        moved[branches, np.arange(len(branches))] = -1.0
        self._direct.update(enumerate((self._weights @ moved).T, start))
        return np.zeros_like(bypassing)

    def _full_rows(self, monitors: Ints) -> Floats:
        grid, weights = self._topology.grid, self._weights[monitors]
        by_bus = self._topology.sensitivities(weights)
        across = by_bus[:, grid.from_bus[self._branch]] - by_bus[:, grid.to_bus[self._branch]]
        rows: Floats = (across - weights[:, self._branch].toarray()) @ self._transfers
        for slot, column in self._direct.items():
            rows[:, slot] = column[monitors]
        rows[np.abs(rows) < NEGLIGIBLE_FACTOR] = 0.0
        return rows

    def _cached_rows(self, monitors: Ints) -> Floats:
        # Another thread may replace the cache, so this one holds on to the rows that it found.
        cache = self._rows
        if missing := [n for n in monitors.tolist() if n not in cache]:
            cache = cache | {
                n: row.copy() for n, row in zip(missing, self._full_rows(np.array(missing)), strict=True)
            }
            most = _CACHED_FACTORS // max(len(self._branch), 1)
            self._rows = cache if len(cache) <= most else dict(list(cache.items())[-most:])
        return np.array([cache[n] for n in monitors.tolist()])

    def _keep_largest(self) -> tuple[Ints, Floats, Floats]:
        """By monitor: the slots of its largest factors, those factors, and a bound on all others.

        A sum of n terms is at most n times the largest, so the slots of a loss of n branches count n times.
        """
        sizes, count = np.diff(self._starts), self._weights.shape[0]
        kept = min(_LARGEST, len(self._branch))
        nearest, largest = np.zeros((count, kept), dtype=np.intp), np.zeros((count, kept))
        for first in range(0, count if kept else 0, _BATCH):
            batch = np.arange(first, min(first + _BATCH, count))
            rows = np.ascontiguousarray(self._full_rows(batch)) * np.repeat(sizes, sizes)
            nearest[batch] = np.argpartition(-np.abs(rows), kept - 1, axis=1)[:, :kept]
            largest[batch] = np.take_along_axis(rows, nearest[batch], axis=1)
        rest = np.abs(largest).min(axis=1) if kept < len(self._branch) else np.zeros(count)
        return nearest, largest, rest
