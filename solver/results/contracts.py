"""Repeatable contracts and reserves: of all the optimal ones, those nearest the expected dispatch."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.backends.matrices import Matrices
from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.parts import CostPart
from hourahead.solver.model.ramping import step_into
from hourahead.solver.model.reserves import (
    RESERVE,
    beyond_offers,
    giving_way_price,
    is_anchored,
    offered_mw,
)
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.results.plan import PeriodPlan

Overruns = dict[tuple[str, str, int], float]
"""By kind, place and period: how far a relaxed plan goes past a limit."""

_NOISE_MW = 1e-6


@dataclass(frozen=True)
class Awards:
    """One period's contracts, reserves and ramp reserves by unit, and what they cost."""

    contract: Floats
    reserve: dict[Direction, Floats]
    ramp: dict[Direction, Floats]
    costs: dict[CostPart, float]
    beyond_offer: frozenset[str] = frozenset()
    """The resources whose reserve offers give way in some scenario."""


def award(
    horizon: Horizon,
    plan: PeriodPlan,
    before: PeriodPlan | None,
    held: dict[Direction, Floats],
    overruns: Overruns,
) -> Awards:
    """The smallest reserves that cover the states, and the room that a requirement has `held`."""
    period, hours = plan.period, horizon.hours
    weights = np.array([dispatch.state.weight for dispatch in plan.dispatches])[:, None] * plan.alive
    top = np.maximum(np.where(plan.alive, plan.mw, -inf).max(axis=0), held[Direction.UP])
    bottom = np.minimum(np.where(plan.alive, plan.mw, inf).min(axis=0), held[Direction.DOWN])
    contract = plan.expected_mw
    caps = {
        way: [
            offered_mw(unit, way) + overruns.get((RESERVE[way], unit.id, period.index), 0.0)
            for unit in period.units
        ]
        for way in Direction
    }
    for n, unit in enumerate(period.units):
        if unit in plan.model.contract and top[n] > bottom[n] and not is_anchored(horizon):
            band = _Band(unit, bottom[n], top[n], plan.mw[:, n], weights[:, n], period.chance)
            least, most = top[n] - caps[Direction.UP][n], bottom[n] + caps[Direction.DOWN][n]
            contract[n] = band.best(contract[n], least, most)
    reserve = {
        Direction.UP: np.maximum(top - contract, 0.0),
        Direction.DOWN: np.maximum(contract - bottom, 0.0),
    }
    if is_anchored(horizon):
        reserve = {way: np.minimum(reserve[way], caps[way]) for way in Direction}
    excesses = list(_excesses(horizon, plan, contract, reserve))
    ramp = _ramps(horizon, plan, before)
    prices = np.array([(unit.offer.increment, -unit.offer.decrement) for unit in period.units]).T
    deviation = plan.mw - contract
    costs: dict[CostPart, float] = {
        "redispatch": hours * float(np.sum(weights * deviation * np.where(deviation > 0, *prices))),
        "reserves": 0.0,
        "ramp_reserves": 0.0,
        "out_of_band": sum(cost for _, cost in excesses),
    }
    for way in Direction:
        for n, unit in enumerate(period.units):
            if offered := unit.reserve(way):
                costs["reserves"] += hours * period.chance * offered.price * reserve[way][n]
            if offered := unit.ramp(way):
                costs["ramp_reserves"] += hours * period.chance * offered.price * ramp[way][n]
    for unit, mw in zip(period.units, plan.offline_mw.max(axis=0).tolist(), strict=True):
        if offered := unit.offer.reserve_offline:
            costs["reserves"] += hours * period.chance * offered.price * mw
    return Awards(contract, reserve, ramp, costs, frozenset(name for name, _ in excesses))


def _excesses(
    horizon: Horizon, plan: PeriodPlan, contract: Floats, reserve: dict[Direction, Floats]
) -> Iterator[tuple[str, float]]:
    """Each time that a scenario takes a unit beyond the reserve that it offered, and what that costs."""
    for base, first in zip(plan.model.bases, plan.bases, strict=True):
        family = slice(first, first + len(base.state.family))
        for way, units in base.beyond_offer.items():
            used = (way.sign * (plan.mw[family] - contract) * plan.alive[family]).max(axis=0)
            for unit in units:
                if (mw := used[unit.index] - reserve[way][unit.index]) > _NOISE_MW:
                    yield unit.id, mw * giving_way_price(horizon, base.state, unit, way)


@dataclass(frozen=True)
class _Band:
    """What one unit's contract costs, given its dispatch in each state."""

    unit: Unit
    bottom: float
    top: float
    mw: Floats
    weights: Floats
    chance: float

    def best(self, expected: float, least: float, most: float) -> float:
        """The cost is convex and piecewise linear, so the answer is `expected` or one of its corners."""
        corners = np.r_[expected, self.bottom, self.top, self.mw if self.unit.pays_to_deviate else []]
        candidates = np.clip(corners.clip(self.bottom, self.top), min(least, most), most)
        cost = self._cost(candidates)
        optimal = candidates[cost <= cost.min() + 1e-9 * cost.max()]
        return float(optimal[np.argmin(np.abs(optimal - expected))])

    def _cost(self, contract: Floats) -> Floats:
        offer, cost = self.unit.offer, np.zeros(len(contract))
        for product, mw in (
            (offer.reserve_up, self.top - contract),
            (offer.reserve_down, contract - self.bottom),
        ):
            cost += self.chance * (product.price if product else 0.0) * np.maximum(mw, 0.0)
        if self.unit.pays_to_deviate:
            deviation = self.mw - contract[:, None]
            cost += (deviation * np.where(deviation > 0, offer.increment, -offer.decrement)) @ self.weights
        return cost


def _ramps(horizon: Horizon, plan: PeriodPlan, before: PeriodPlan | None) -> dict[Direction, Floats]:
    if before is None:
        earlier = np.array([[horizon.initial_mw(resource) for resource in horizon.resources]], dtype=float)
        was_on = np.array([horizon.initial(resource).on for resource in horizon.resources])
    else:
        earlier, was_on = before.mw[before.bases], before.on
    now, pairs = plan.mw[plan.bases], horizon.followed_pairs(plan.period)
    steps = np.array([now[j] - earlier[origin] for j, origin in pairs])
    steps = np.nan_to_num(steps.reshape(-1, now.shape[1]))
    ramps = {}
    for way in Direction:
        moves = way.sign * steps
        for n in np.flatnonzero(was_on & (moves > 0).any(axis=0)):
            if step := step_into(horizon, plan.period, plan.period.units[n], way):
                moves[:, n] -= [
                    step.excused(pair, float(plan.on[n]), float(not plan.on[n])) for pair in pairs
                ]
        ramps[way] = moves.max(axis=0, initial=0.0)
    return ramps


def held_room(plan: PeriodPlan, matrices: Matrices, x: Floats) -> dict[Direction, Floats]:
    """How far each unit's band must reach, if a zone's providers share its requirement by their room."""
    furthest = {way: np.full(len(plan.on), -way.sign * inf) for way in Direction}
    for base, mw in zip(plan.model.bases, plan.mw[plan.bases], strict=True):
        for way, units, rooms, required in base.required_room:
            index, room = [unit.index for unit in units], matrices.linear(rooms).at(x)
            excess = float(matrices.linear([beyond_offers(base, units, way)]).at(x)[0])
            # Room below 0 is a ramp that gave way, which the others make up for.
            needed, room = required + excess - room.clip(max=0).sum(), room.clip(min=0)
            moved = way.sign * min(needed / max(room.sum(), 1e-12), 1.0) * room * plan.on[index]
            further = np.maximum if way is Direction.UP else np.minimum
            furthest[way][index] = further(furthest[way][index], mw[index] + moved)
    return furthest


def repeat_contracts(horizon: Horizon, plan: PeriodPlan) -> Awards:
    """Stage 2 buys nothing. A unit with no band is shown with the one that it used."""
    assert horizon.case.contracts is not None
    contract, nothing = plan.expected_mw, np.zeros(len(plan.on))
    used = np.where(plan.alive, plan.mw - contract, 0.0)
    reserve = {way: (way.sign * used).max(axis=0) for way in Direction}
    for n, unit in enumerate(plan.period.units):
        if unit.duty is not None and unit.duty.contract_mw is not None and plan.on[n]:
            given, contract[n] = horizon.case.contracts.resources[unit.id], unit.duty.contract_mw
            reserve[Direction.UP][n], reserve[Direction.DOWN][n] = given.reserve_up_mw, given.reserve_down_mw
    return Awards(contract, reserve, dict.fromkeys(Direction, nothing), {})
