"""What each reserve is held for: the states that hold its seller at that edge, weighted by their duals.

A scenario's dual is that of its row for the band's edge, which its contingencies share. Theirs may lie in
cuts, and need no search: at the edge it is the state's price, less the cost of the seller's last MW.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.model.horizon import Horizon, State
from hourahead.solver.model.offline import fixed_price
from hourahead.solver.model.reserves import providers, required_mw
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.results.contracts import Awards
from hourahead.solver.results.plan import PeriodPlan
from hourahead.solver.results.prices import Prices
from hourahead.solver.schema import Generator, Load, ReserveShare

_EDGE_MW = 1e-4
_NOISE = 1e-7

_Cause = tuple[tuple[str, str], ...]
"""The fields of a share that name its cause."""
_REQUIREMENT: _Cause = (("cause", "requirement"),)


def reserve_shares(
    horizon: Horizon, plan: PeriodPlan, awards: Awards, prices: Prices | None
) -> dict[str, tuple[ReserveShare, ...]]:
    """By seller, for each reserve that it offered and sold."""
    period = _Period(horizon, plan, prices, cache(prices.in_state) if prices else None)
    found: dict[str, list[ReserveShare]] = defaultdict(list)
    for bands in _reserves(plan, awards):
        mw: dict[_Cause, float] = defaultdict(float)
        for band in bands:
            weights = period.weights(band)
            for cause, weight in weights.items():
                mw[cause] += band.mw * weight / sum(weights.values())
        whole, band = sum(mw.values()), bands[0]
        for cause, own in sorted(mw.items()):
            if share := round(own / whole, 9):
                fields: dict[str, Any] = dict(cause)
                found[band.unit.id].append(ReserveShare(product=band.product, share=share, **fields))
    return {name: tuple(shares) for name, shares in found.items()}


@dataclass(frozen=True)
class _Band:
    """A reserve's `mw` on one side of the scheduled MW, from which `edge` and the states' `moves` count."""

    unit: Unit
    product: Any
    way: Direction
    moves: Floats
    edge: float
    mw: float


def _reserves(plan: PeriodPlan, awards: Awards) -> Iterator[list[_Band]]:
    """About a contract that floats, one product may cover both sides of the scheduled MW."""
    expected = plan.expected_mw

    def band(n: int, product: str, side: Direction, mw: float) -> _Band:
        moves = np.where(plan.alive[:, n], side.sign * (plan.mw[:, n] - expected[n]), -np.inf)
        edge = side.sign * (awards.contract[n] - expected[n]) + awards.reserve[side][n]
        return _Band(plan.period.units[n], product, side, moves, edge, mw)

    for n, unit in enumerate(plan.period.units):
        for way in Direction:
            if unit.reserve(way) is not None and (mw := awards.reserve[way][n]) > 2 * _EDGE_MW:
                across = min(max(way.sign * (expected[n] - awards.contract[n]), 0.0), mw)
                sides = {way: mw - across, way.opposite: across}
                yield [band(n, f"reserve_{way.word}", *own) for own in sides.items() if own[1] > _EDGE_MW]
        if unit.offer.reserve_offline is not None and (mw := plan.offline_mw[:, n].max()) > _EDGE_MW:
            yield [_Band(unit, "reserve_offline", Direction.UP, plan.offline_mw[:, n], mw, mw)]


@dataclass(frozen=True)
class _Period:
    horizon: Horizon
    plan: PeriodPlan
    prices: Prices | None
    price_in: Callable[[State], Floats] | None

    def weights(self, band: _Band) -> dict[_Cause, float]:
        """Where no dual tells the states apart, their probabilities do."""
        at_edge, firsts = band.moves >= band.edge - _EDGE_MW, self.plan.bases
        rows = [
            (first + np.flatnonzero(at_edge[first:last])).tolist()
            for first, last in zip(firsts, [*firsts[1:], len(at_edge)], strict=True)
        ]
        duals = [self._dual_of_scenario(band, j, own) for j, own in enumerate(rows)]
        if sum(duals) <= _NOISE:
            duals = [sum(map(self._chance, own)) for own in rows]
        if not sum(duals):
            return {_REQUIREMENT: 1.0} if self._is_required(band) else {}
        weights: dict[_Cause, float] = defaultdict(float)
        for j, (first, dual) in enumerate(zip(firsts, duals, strict=True)):
            if not dual:
                continue
            part = 1.0 if at_edge[first] else max(band.moves[first], 0.0) / max(band.edge, _EDGE_MW)
            if part * band.edge > _EDGE_MW or part == 1:
                scenario = self.plan.period.bases[j].scenario_id
                weights[("cause", "forecast"), ("scenario", scenario)] += dual * part
            for cause, share in self._beyond_base(band, j, rows[j]) if part < 1 else ():
                weights[cause] += dual * (1 - part) * share
        return weights

    def _dual_of_scenario(self, band: _Band, j: int, rows: list[int]) -> float:
        if self.prices is None:
            return 0.0
        if band.product == "reserve_offline":
            return sum(self._dual_of_state(band, row) for row in rows)
        return self.prices.of_band_edge(self.plan.period, j, band.unit.index, band.way)

    def _beyond_base(self, band: _Band, j: int, rows: list[int]) -> Iterator[tuple[_Cause, float]]:
        """What takes the seller from a base state to the edge: contingencies, or a requirement."""
        required, period = 0.0, self.plan.period
        if self.prices is not None and band.product != "reserve_offline":
            required = self.prices.of_required_room(period, j, band.unit.index, band.way)
        duals = (
            [self._dual_of_state(band, row) for row in rows]
            if required or len(rows) > 1
            else [1.0] * len(rows)
        )
        if required + sum(duals) <= _NOISE:
            duals, required = list(map(self._chance, rows)), float(not rows)
        whole = required + sum(duals)
        if required:
            yield _REQUIREMENT, required / whole
        for row, dual in zip(rows, duals, strict=True):
            for cause, share in self._lost(band.way, self.plan.bases[j], row) if dual else ():
                yield cause, share * dual / whole

    def _lost(self, way: Direction, base: int, row: int) -> Iterator[tuple[_Cause, float]]:
        """Resources that are lost together share by what each gave, or for reserve down by what each took."""
        state = self.plan.dispatches[row].state
        lost, named = sorted(state.lost), ("contingency", state.contingency or "")
        mw = way.sign * (self.plan.mw[base, lost] + self.plan.offline_mw[base, lost])
        has_branch = state.topology is not self.plan.dispatches[base].state.topology
        if (mw > _EDGE_MW).any():
            mw = mw.clip(min=0.0)
        elif has_branch or not lost:
            yield (("cause", "branch"), named), 1.0
            return
        else:
            mw = np.abs(mw) + _NOISE
        for n, share in zip(lost, (mw / mw.sum()).tolist(), strict=True):
            yield (("cause", "contingency"), named, ("resource", self.horizon.resources[n].id)), share

    def _dual_of_state(self, band: _Band, row: int) -> float:
        state, unit = self.plan.dispatches[row].state, band.unit
        if self.price_in is None or not state.weight:
            return 0.0
        margin = band.way.sign * (self.price_in(state)[unit.bus] - self._last_price(band, row))
        return max(float(margin), 0.0) * self.horizon.hours * state.weight

    def _last_price(self, band: _Band, row: int) -> float:
        """What the seller's last MW toward the edge costs in this state, or saves."""
        unit, offer, period = band.unit, band.unit.offer, self.plan.period
        mw = self.plan.mw[row, unit.index] + self.plan.offline_mw[row, unit.index] - band.way.sign * _EDGE_MW
        price = offer.increment if band.way is Direction.UP else -offer.decrement
        if band.product == "reserve_offline":
            price = fixed_price(self.horizon, unit)
        if isinstance(unit.resource, Generator):
            return float(price + _block_price(unit, mw, 0.0) + 2 * offer.quadratic * mw)
        if isinstance(unit.resource, Load):
            unserved = mw - unit.low[self.plan.dispatches[row].state.scenario]
            return price + _block_price(unit, unserved, self.horizon.case.system.rules.value_of_lost_load)
        assert self.prices is not None
        return (
            price + self.prices.of_stored_energy(period, unit.index) + (offer.discharge_cost if mw > 0 else 0)
        )

    def _chance(self, row: int) -> float:
        return self.plan.dispatches[row].state.penalty_weight

    def _is_required(self, band: _Band) -> bool:
        return any(
            required_mw(own, band.way) and providers(self.horizon, [band.unit], own, band.way)
            for own in self.plan.period.requirements
        )


def _block_price(unit: Unit, mw: float, beyond: float) -> float:
    for block in unit.offer.energy:
        if (mw := mw - block.mw) <= 0:
            return block.price
    return beyond
