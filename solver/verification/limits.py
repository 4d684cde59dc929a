"""Ratings, angle limits and interfaces: in each state, and after each preventive contingency."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from hourahead.solver.schema import Contingency
from hourahead.solver.verification.audit import ROW_TOLERANCE, Audit, Breach
from hourahead.solver.verification.grid import Grid
from hourahead.solver.verification.periods import Flags, Floats, Period, given
from hourahead.solver.verification.plans import Plan

FlowsAfter = dict[tuple[str, str | None], Mapping[str, float]]
"""By scenario and preventive contingency, the flows of those that the result lists as binding."""


class Columns:
    """The limits side by side: each branch's rating, each branch's angle range, and each interface."""

    def __init__(self, grid: Grid) -> None:
        self._grid, branches, interfaces = grid, grid.network.branches, grid.network.interfaces
        self.names = [own.id for own in branches] * 2 + [own.id for own in interfaces]
        self.kinds = np.repeat(
            ["rating", "angle", "interface"], [len(branches), len(branches), len(interfaces)]
        )
        prices = [[given(own.overload_price) for own in part] for part in (branches, interfaces)]
        self._price = np.r_[prices[0], np.full(len(branches), np.inf), prices[1]]
        least, most = grid.angle_limits_mw()
        self._least = np.r_[least, [given(own.min_mw, -np.inf) for own in interfaces]]
        self._most = np.r_[most, [given(own.max_mw) for own in interfaces]]

    def excess(self, flows: Floats, ratings: Floats, closed: Flags) -> Floats:
        """[s, column], from flows [s, branch]. A limit lapses while all of its branches are out."""
        weights = self._grid.interfaces.T
        held, applies = np.hstack([flows, flows @ weights]), np.hstack([closed, closed @ np.abs(weights) > 0])
        beyond = np.where(applies, np.maximum(held - self._most, self._least - held), 0.0)
        return np.hstack([np.abs(flows) - ratings, beyond])

    def settle(
        self,
        audit: Audit,
        period: Period,
        excess: Floats,
        tolerance: float,
        causes: Mapping[tuple[int, int], str] | None = None,
    ) -> None:
        """Charge for the limits that have a price, and measure the violations of all others.

        `causes` has the preventive contingency of an excess, by its state and column.
        """
        is_soft = np.isfinite(self._price)
        audit.pay(
            "overloads", period.hours * period.weight @ excess[:, is_soft].clip(min=0) * self._price[is_soft]
        )
        for s, n in np.argwhere(~(excess <= tolerance) & ~is_soft).tolist():
            state = period.states[s]
            cause = (causes or {}).get((s, n), state.contingency)
            breach = Breach(str(self.kinds[n]), self.names[n], period.start, state.scenario, cause)
            audit.measured[breach] += float(excess[s, n])


def check_limits(audit: Audit, plan: Plan, grid: Grid, flows: Floats) -> FlowsAfter:
    closed = np.array([grid.topology(state.connections_out).closed for state in plan.period.states])
    columns = Columns(grid)
    return _with_preventive(
        audit, plan, grid, columns, flows, columns.excess(flows, grid.ratings(plan.period), closed)
    )


def check_preventive_on_ac(audit: Audit, plan: Plan, grid: Grid, injection: Floats) -> FlowsAfter:
    """On the DC flows of the base injections, once each island's buses have drawn its losses evenly."""
    period, columns = plan.period, Columns(grid)
    topology, flows = (
        grid.topology(period.states[0].connections_out),
        np.zeros((len(injection), len(grid.rating))),
    )
    if not audit.case.system.preventive_contingencies or topology.factor is None:
        return {}
    for s in period.base:
        losses = np.bincount(topology.island_of, injection[s]) / np.bincount(topology.island_of)
        flows[s] = grid.flows(topology, injection[s] - losses[topology.island_of])
    return _with_preventive(audit, plan, grid, columns, flows, np.zeros((len(flows), len(columns.names))))


def _with_preventive(
    audit: Audit, plan: Plan, grid: Grid, columns: Columns, flows: Floats, excess: Floats
) -> FlowsAfter:
    """A base state's limit gives way once, by the worst of its own excess and those after each loss."""
    period, scenarios = plan.period, audit.case.forecast.periods[plan.period.index].scenarios
    listed = {(own.scenario, own.contingency) for own in plan.result.constraints}
    blamed, causes, found = _blamed(audit, period, columns), dict[tuple[int, int], str](), FlowsAfter()
    as_named: dict[tuple[int, int], tuple[str | None, float]] = {
        place: (None, excess[place]) for place in blamed[None]
    }
    for loss, closed, after in _after_each_loss(audit, period, grid, flows[period.base]):
        worse = columns.excess(after, grid.emergency_rating, np.broadcast_to(closed, after.shape))
        for j, (s, scenario) in enumerate(zip(period.base.tolist(), scenarios, strict=True)):
            if scenario.contingencies.get(loss.id, 0.0) is None:
                continue
            for n in np.flatnonzero(worse[j] > np.maximum(excess[s], 0.0) + ROW_TOLERANCE / 100).tolist():
                excess[s, n], causes[s, n] = worse[j, n], loss.id
            as_named |= {(s, n): (loss.id, worse[j, n]) for own, n in blamed[loss.id] if own == s}
            if (scenario.id, loss.id) in listed:
                found[scenario.id, loss.id] = dict(zip(audit.names.branches, after[j].tolist(), strict=True))
    # Of several causes that are equally bad, the result may name any.
    for place, (cause, amount) in as_named.items():
        if amount > excess[place] - ROW_TOLERANCE:
            causes.pop(place, None)
            causes |= {} if cause is None else {place: cause}
    columns.settle(audit, period, excess, ROW_TOLERANCE, causes)
    return found


def _blamed(audit: Audit, period: Period, columns: Columns) -> dict[str | None, list[tuple[int, int]]]:
    """By the contingency that they name: the base state and the column of the listed violations."""
    places: dict[str | None, list[tuple[int, int]]] = defaultdict(list)
    column_of = {own: n for n, own in enumerate(zip(columns.kinds.tolist(), columns.names, strict=True))}
    base_of: dict[str | None, int] = {period.states[s].scenario: s for s in period.base.tolist()}
    for own in audit.named:
        if own.start == period.start and own.scenario in base_of and (own.kind, own.location) in column_of:
            places[own.contingency].append((base_of[own.scenario], column_of[own.kind, own.location]))
    return places


def _after_each_loss(
    audit: Audit, period: Period, grid: Grid, flows: Floats
) -> Iterator[tuple[Contingency, Flags, Floats]]:
    """Each loss that leaves the islands whole, the branches that stay closed, and their flows [j, branch]."""
    out = period.states[0].connections_out
    before = grid.topology(out)
    for loss in audit.case.system.preventive_contingencies if before.factor is not None else ():
        lost = [n for n in sorted({grid.branch_index[name] for name in loss.branches}) if before.closed[n]]
        closed = before.closed.copy()
        closed[lost] = False
        if (moved := grid.outage_factors(out, tuple(lost))) is not None:
            yield loss, closed, (flows + flows[:, lost] @ moved.T) * closed
