"""Room that a dispatch keeps: for reserve requirements, and in later steps for contingencies."""

from collections.abc import Iterator
from math import inf

import pyomo.core as pyo

from hourahead.solver.model.dispatch.duties import duty_of
from hourahead.solver.model.energy import bid_mw
from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.offline import starts_for_contingency
from hourahead.solver.model.parts import (
    Expr,
    LaterLedger,
    Model,
    PeriodModel,
    StateModel,
    rows,
    total,
    variables,
)
from hourahead.solver.model.reserves import required_mw
from hourahead.solver.model.shared_ramp import HAIR_MW
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.schema import Generator, Load, ReserveRequirement


def most_held_mw(unit: Unit, way: Direction) -> float | None:
    """The most reserve that the unit can hold. None if it offers none."""
    offer = unit.duty.offer if unit.duty else unit.offer
    if (product := offer.reserve_up if way is Direction.UP else offer.reserve_down) is None:
        return None
    return min(inf if product.mw is None else product.mw, unit.response[way])


def reach_in_period(horizon: Horizon, unit: Unit, way: Direction) -> float:
    """How far output plus reserve may go under `shares_ramp`: a whole period's ramp from the last output.

    That is what the clearing counted on. One interval's ramp would find most of its reserve missing.
    """
    mw, rate = horizon.initial_mw(unit.resource), unit.ramp_rate(way)
    if mw is None:
        return unit.limit(way)[0]
    furthest = mw + way.sign * rate * horizon.period_h
    if way is Direction.UP and not horizon.initial(unit.resource).on:
        stated = unit.switch_mw(way)
        furthest = furthest if stated is None else max(stated, rate * horizon.hours)
    return min(max(furthest, unit.low[0]), unit.high[0])


def priced_requirements(horizon: Horizon, t: int = 0) -> Iterator[tuple[int, ReserveRequirement, Direction]]:
    """Those that hold in stage 2, each with its place in the rules."""
    for n, requirement in enumerate(horizon.periods[t].requirements):
        if requirement.shortage_price is not None:
            yield from ((n, requirement, way) for way in Direction if required_mw(requirement, way))


def counts_toward(horizon: Horizon, unit: Unit, requirement: ReserveRequirement, way: Direction) -> bool:
    is_there = requirement.zone in (None, horizon.grid.buses[unit.bus].zone)
    return is_there and isinstance(unit.resource, Generator) and most_held_mw(unit, way) is not None


def limit_without_loss(state: StateModel, unit: Unit, way: Direction) -> float:
    """How far the unit can go while no load is lost."""
    if isinstance(unit.resource, Load) and way is Direction.UP:
        lost_load = state.horizon.case.system.rules.value_of_lost_load
        return min(unit.high[0], unit.low[0] + bid_mw(unit.offer.energy, lost_load))
    return unit.limit(way)[0]


class Rooms:
    """How far each unit of a state can move. That takes a variable only where a cap can bind."""

    def __init__(self, state: StateModel) -> None:
        self.state, self._made = state, dict[tuple[Unit, Direction, float], Expr]()
        self._room, self._within = variables(state.block, "held"), rows(state.block, "within_held")

    def of(self, unit: Unit, way: Direction, most: float = inf) -> Expr:
        if (unit, way, most) not in self._made:
            state, on = self.state, self.state.given.on[unit]
            limit, mw = limit_without_loss(state, unit, way) * on, state.injection[unit]
            room = limit - mw if way is Direction.UP else mw - limit
            if most < unit.high[0] - unit.low[0]:
                free, room = room, self._room.add()
                self._within.add(room <= free)
                self._within.add(room <= most * on)
            self._made[unit, way, most] = room
        return self._made[unit, way, most]

    def for_requirement(self, unit: Unit, way: Direction, shares_ramp: bool) -> Expr:
        """A later step binds nothing, and there a period's ramp simply caps the room."""
        state, most = self.state, most_held_mw(unit, way) or 0.0
        if shares_ramp and state.state.period:
            most = min(most, unit.ramp_rate(way) * state.horizon.period_h)
        elif shares_ramp and (reach := reach_in_period(state.horizon, unit, way)) != unit.limit(way)[0]:
            room = self._room.add()
            room.domain, room.lb = pyo.Reals, -HAIR_MW
            self._within.add(room <= self.of(unit, way, most))
            self._within.add(room <= way.sign * (reach * state.given.on[unit] - state.injection[unit]))
            return room
        return self.of(unit, way, most)


def hold_requirements(period: PeriodModel, rooms: Rooms) -> None:
    """Σ room + shortage ≥ requirement. A shortage has its price, so no load is shed for idle reserve."""
    state = rooms.state
    shortage, enough = variables(state.block, "shortage"), rows(state.block, "requirement")
    for n, requirement, way in priced_requirements(state.horizon, state.state.period):
        units = [unit for unit in state.units if counts_toward(state.horizon, unit, requirement, way)]
        held = total(rooms.for_requirement(unit, way, requirement.shares_ramp) for unit in units)
        short = shortage.add()
        period.requirement_rows[n, way] = enough.add(held + short >= required_mw(requirement, way))
        if not state.state.period:
            state.shortages.append((requirement.zone or "system", way, required_mw(requirement, way) - held))
        state.ledger.charge("reserve_shortage", state.hours * (requirement.shortage_price or 0.0), short)


def offline_room(model: Model, period: PeriodModel) -> dict[Unit, Expr]:
    """What units that are off could give in a contingency. The clearing has counted on it too."""
    room = {}
    for first, unit in zip(model.periods[0].units, period.units, strict=True):
        timetable, product = duty_of(first).timetable, unit.offer.reserve_offline
        is_free = timetable is not None and timetable.stands_by[period.period.index]
        if product and is_free and starts_for_contingency(model.horizon, unit):
            most = min(max(unit.high[0], 0.0), inf if product.mw is None else product.mw)
            room[unit] = most * (1 - period.on[unit])
    return room


def cover_contingencies(model: Model, rooms: Rooms, ledger: LaterLedger) -> None:
    """A later step has no contingency states: the others' room covers each loss, on a copper plate."""
    state, horizon = rooms.state, rooms.state.horizon
    sources = {unit.index: unit for unit in state.units if not isinstance(unit.resource, Load)}
    losses = [own for own in horizon.periods[0].bases[0].contingencies if own.lost & sources.keys()]
    if not losses:
        return
    room = {unit: rooms.of(unit, Direction.UP, unit.response[Direction.UP]) for unit in state.units}
    spare, covered = variables(state.block, "spare").add(), rows(state.block, "covered")
    offline = offline_room(model, model.periods[state.state.period])
    covered.add(spare <= total([*room.values(), *offline.values()]))
    price = state.hours * horizon.case.system.rules.value_of_lost_load
    for loss in losses:
        lost = [sources[n] for n in sorted(loss.lost & sources.keys())]
        gone = total(state.injection[unit] + room[unit] for unit in lost)
        covered.add(gone <= spare + ledger.shortfall(price * loss.weight))
