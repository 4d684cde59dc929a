"""The limits on one state's flows (eq. 10): as they are, and after each preventive contingency.

A limit is known by a number, which packs its contingency (0 for none), its range and its end. Millions of
them may exist, so none is stored until it is broken.
"""

import threading
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from hourahead.solver.arrays import Flags, Floats, Ints
from hourahead.solver.network.outages import OutageFactors
from hourahead.solver.network.ranges import LimitKind, Ranges
from hourahead.solver.network.topology import NEGLIGIBLE_FACTOR, Grid, Topology
from hourahead.solver.schema import Contingency

OVERLOAD_MW = 1e-6
_LIMITS_AT_ONCE = 20
"""The worst overloads usually cause the others."""
_NEARLY = 0.1


@dataclass(frozen=True)
class Overload:
    """The most that one range is passed by. `contingency` is the preventive one that causes it, if any."""

    kind: LimitKind
    location: str
    contingency: str | None
    amount: float
    price: float
    """In $/MWh; inf for a hard limit."""


class LimitBook:
    """Makes each set of limits once, so that the states on one topology share its outage factors."""

    def __init__(self, grid: Grid, preventive: Sequence[Contingency]) -> None:
        self.ranges, self.losses = Ranges.of(grid), sorted(preventive, key=lambda loss: loss.id)
        self._limits: dict[tuple[Topology, frozenset[str] | None], Limits] = {}
        self._outages: dict[Topology, OutageFactors] = {}
        self._lock = threading.Lock()

    def in_base(self, topology: Topology, ignored: frozenset[str]) -> "Limits":
        """Normal limits, and emergency limits after each preventive contingency that is not `ignored`."""
        if (topology, ignored) not in self._limits:
            asked = np.array([loss.id not in ignored for loss in self.losses], dtype=bool)
            self._limits[topology, ignored] = Limits(self, topology, self.ranges.normal, asked)
        return self._limits[topology, ignored]

    def in_contingency(self, topology: Topology) -> "Limits":
        if (topology, None) not in self._limits:
            self._limits[topology, None] = Limits(self, topology, self.ranges.emergency, np.zeros(0, bool))
        return self._limits[topology, None]

    def outages(self, topology: Topology) -> OutageFactors:
        with self._lock:
            if topology not in self._outages:
                self._outages[topology] = OutageFactors(topology, self.losses, self.ranges.monitor)
            return self._outages[topology]


class Limits:
    """With preventive contingencies, all limits of one range give way together, by the worst of them.

    Each of those limits then holds one end of the range. Otherwise it holds both.
    """

    def __init__(self, book: LimitBook, topology: Topology, ends: Floats, asked: Flags) -> None:
        self.topology, self.ranges = topology, book.ranges
        self._book, self._ends, self._asked = book, ends, asked
        self._count = max(len(book.ranges.monitor), 1)
        self.is_preventive = bool(asked.any()) and len(book.ranges.monitor) > 0
        self._spreads_imbalance = False

    @cached_property
    def on_ac(self) -> "Limits":
        """Only the preventive limits, on DC flows in which an island's buses share its AC losses evenly."""
        own = copy(self)
        own._ends, own._spreads_imbalance = np.broadcast_to([[-inf], [inf]], self._ends.shape), True
        return own

    @property
    def unheld(self) -> list[str]:
        """The preventive contingencies that would split the grid, now that other branches are out."""
        if not self.is_preventive:
            return []
        return [self._book.losses[n].id for n in np.flatnonzero(self._asked & ~self._outages.held).tolist()]

    def range_of(self, limits: Ints) -> Ints:
        return limits // 2 % self._count

    def monitor_of(self, limit: int) -> int:
        return int(self.ranges.monitor[limit // 2 % self._count])

    def contingency_of(self, limit: int) -> str | None:
        loss = limit // 2 // self._count
        return self._book.losses[loss - 1].id if loss else None

    def ends_of(self, limits: Ints) -> tuple[Floats, Floats]:
        own, is_upper = self.range_of(limits), limits % 2 == 1
        lower, upper = np.where(limits // 2 < self._count, self._ends[:, own], self.ranges.emergency[:, own])
        if not self.is_preventive:
            return lower, upper
        return np.where(is_upper, -inf, lower), np.where(is_upper, upper, inf)

    def flows(self, injection: Floats) -> Floats:
        """By monitor, with nothing more lost."""
        flows: Floats = self.topology.grid.weights @ self.topology.flows(self._balanced(injection))
        return flows

    def flows_at(self, limits: Ints, flows: Floats) -> Floats:
        """What each limit holds, from the monitors' flows with nothing more lost."""
        found: Floats = flows[self.ranges.monitor[self.range_of(limits)]]
        for n in np.flatnonzero(limits // 2 >= self._count).tolist():
            branches, parts = self._outage_factors(int(limits[n]))
            found[n] += parts @ flows[branches]
        return found

    def shift_factors(self, limit: int) -> Floats:
        factors = self.topology.shift_factors(self.monitor_of(limit))
        if limit // 2 >= self._count:
            for branch, part in zip(*self._outage_factors(limit), strict=True):
                factors = factors + part * self.topology.shift_factors(int(branch))
            factors = np.where(np.abs(factors) < NEGLIGIBLE_FACTOR, 0.0, factors)
        return self._balanced(factors)

    def broken(self, injection: Floats, watched: Ints) -> Ints:
        """The limits that these bus injections break worst, and by more than any watched one of the range."""
        if not len(self.ranges.monitor):
            return watched[:0]
        flows = self.flows(injection)
        (excess, limits), known = self._worst(flows), np.zeros(self._count)
        if excess.max() <= OVERLOAD_MW:
            return watched[:0]
        if len(watched):
            np.maximum.at(known, self.range_of(watched), self._excess(watched, flows))
        broken = np.flatnonzero(excess - known > OVERLOAD_MW)
        broken = broken[(limits[broken, None] != watched).all(axis=1)]
        return np.sort(limits[broken[np.argsort((known - excess)[broken], kind="stable")[:_LIMITS_AT_ONCE]]])

    def tight(self, injection: Floats, known: Ints) -> Ints:
        """Those that are nearly reached, of the limits that other states have needed."""
        flows, monitor = self.flows(injection), self.ranges.monitor
        own = np.flatnonzero(np.isin(monitor, monitor[self.range_of(known)]) & self._applies)
        limits = self._before_loss(flows)[1][own]
        if self.is_preventive:
            after = known[known // 2 >= self._count]
            holds = (self._holds(limit) for limit in after.tolist())
            limits = np.r_[limits, after[np.fromiter(holds, bool, len(after))]]
        margin = _NEARLY * np.abs(self.ends_of(limits)).min(axis=0)
        tight: Ints = limits[self._excess(limits, flows) > -margin]
        return tight

    def overloads(self, injection: Floats) -> Iterator[Overload]:
        excess, limits = self._worst(self.flows(injection))
        ranges, names = self.ranges, self.topology.grid.monitor_ids
        for n in np.flatnonzero(excess > OVERLOAD_MW).tolist():
            after = self.contingency_of(int(limits[n]))
            yield Overload(ranges.kind[n], names[ranges.monitor[n]], after, excess[n], ranges.price[n])

    def soft_excess(self, limit: int, flows: Floats) -> float:
        """How far a limit with a price is passed."""
        limits = np.array([limit])
        is_soft = self.ranges.price[self.range_of(limits)[0]] < inf
        return max(float(self._excess(limits, flows)[0]), 0.0) if is_soft else 0.0

    @cached_property
    def _outages(self) -> OutageFactors:
        return self._book.outages(self.topology)

    @cached_property
    def _applies(self) -> Flags:
        """By range: a monitor whose branches are all out has no limit."""
        applies: Flags = (abs(self.topology.grid.weights) @ self.topology.live)[self.ranges.monitor] > 0
        return applies

    def _holds(self, limit: int) -> bool:
        loss, own = divmod(limit // 2 - self._count, self._count)
        is_asked = self._asked[loss] and self._applies[own]
        return bool(is_asked and self._outages.held[loss] and not self._outages.lapses(own, loss))

    def _outage_factors(self, limit: int) -> tuple[Ints, Floats]:
        loss, own = divmod(limit // 2 - self._count, self._count)
        return self._outages.factors(own, loss)

    def _balanced(self, by_bus: Floats) -> Floats:
        if not self._spreads_imbalance:
            return by_bus
        island = self.topology.island
        balanced: Floats = by_bus - (np.bincount(island, by_bus) / np.bincount(island))[island]
        return balanced

    def _excess(self, limits: Ints, flows: Floats) -> Floats:
        (lower, upper), flow = self.ends_of(limits), self.flows_at(limits, flows)
        return np.maximum(flow - upper, lower - flow)

    def _before_loss(self, flows: Floats) -> tuple[Floats, Ints]:
        flow = flows[self.ranges.monitor]
        below, above = self._ends[0] - flow, flow - self._ends[1]
        limits = 2 * np.arange(len(flow)) + ((above > below) & self.is_preventive)
        return np.where(self._applies, np.maximum(below, above), -inf), limits

    def _worst(self, flows: Floats) -> tuple[Floats, Ints]:
        """By range: its worst excess, which is exact where it is above 0, and the limit that has it."""
        excess, limits = self._before_loss(flows)
        if not self.is_preventive:
            return excess, limits
        outages, flow = self._outages, flows[self.ranges.monitor]
        (down, up), (least, most) = self.ranges.emergency - flow, outages.change_range(flows)
        doubtful = self._applies & (np.maximum(most - up, down - least) > excess.clip(min=0) + OVERLOAD_MW)
        for own, changes in outages.changes(np.flatnonzero(doubtful), flows):
            above = changes - up[own, None]
            over = np.maximum(above, down[own, None] - changes)
            over[np.isnan(over) | ~(self._asked & outages.held)] = -inf
            worst = np.arange(len(own)), over.argmax(axis=1)
            found = 2 * ((worst[1] + 1) * self._count + own) + (over[worst] == above[worst])
            is_worse = over[worst] > excess[own] + OVERLOAD_MW
            excess[own[is_worse]], limits[own[is_worse]] = over[worst][is_worse], found[is_worse]
        return excess, limits
