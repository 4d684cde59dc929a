"""Contracts, reserves, and the room that they leave for contingencies (eq. 4, 11 to 14, 27)."""

from collections.abc import Sequence
from math import inf

import pyomo.core as pyo

from hourahead.solver.model.horizon import LEAST_PENALTY_WEIGHT, Horizon, State
from hourahead.solver.model.parts import (
    Expr,
    Infeasible,
    Model,
    PeriodModel,
    StateModel,
    rows,
    total,
    variables,
)
from hourahead.solver.model.shared_ramp import SharedRooms
from hourahead.solver.model.storage import room_follows_energy
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.schema import Generator, ReserveRequirement
from hourahead.solver.schema.result import ViolationKind

RESERVE: dict[Direction, ViolationKind] = {Direction.UP: "reserve_up", Direction.DOWN: "reserve_down"}
_REQUIREMENT: dict[Direction, ViolationKind] = {
    Direction.UP: "requirement_up",
    Direction.DOWN: "requirement_down",
}


def buy_reserves(model: Model, period: PeriodModel) -> None:
    """A band beyond the unit's own limits is of no use; saying so tightens the relaxation."""
    contract, reserve = variables(period.block, "contract", signed=True), variables(period.block, "reserve")
    offered, useful = rows(period.block, "offered_reserve"), rows(period.block, "band_within_limits")
    weight = model.horizon.hours * period.period.chance
    for unit in period.units:
        products = {way: unit.reserve(way) for way in Direction if unit.sells_reserve(way)}
        if products or unit.pays_to_deviate:
            period.contract[unit] = contract.add()
            period.contract[unit].bounds = unit.loose_bounds
        for way, product in products.items():
            assert product is not None
            period.reserve[way][unit] = mw = reserve.add()
            on = period.on[unit]
            useful.add(way.sign * period.contract[unit] + mw <= way.sign * unit.furthest(way) * on)
            if product.mw is not None:
                slack = model.ledger.slack(RESERVE[way], unit.id, period.period, weight)
                period.reserve_cap[way][unit] = offered.add(mw <= product.mw * on + slack)
            model.ledger.charge("reserves", weight * product.price, mw)


def is_anchored(horizon: Horizon) -> bool:
    return horizon.case.system.rules.contract_anchor == "expected"


def anchor_contracts(model: Model, period: PeriodModel) -> None:
    """p_c is the mean of the base states. It stays a variable, so that no other row or cut holds them all."""
    if not is_anchored(model.horizon):
        return
    anchored, shares = rows(period.block, "anchor"), period.period.base_shares.tolist()
    for unit, contract in period.contract.items():
        parts = (share * base.injection[unit] for share, base in zip(shares, period.bases, strict=True))
        anchored.add(contract == total(parts))


def let_offers_give_way(period: PeriodModel, base: StateModel) -> None:
    """About an anchored contract, a limit on one side would pin both. So a scenario may widen the band."""
    if not is_anchored(base.horizon) or len(period.period.bases) == 1:
        return
    beyond = variables(base.block, "beyond_offer")
    for way in Direction:
        for unit in period.reserve[way]:
            if offered_mw(unit, way) < max(unit.high) - min(unit.low):
                base.beyond_offer[way][unit] = mw = beyond.add()
                base.ledger.charge("out_of_band", giving_way_price(base.horizon, base.state, unit, way), mw)
                base.ledger.seldom_used.append(mw)


def giving_way_price(horizon: Horizon, base: State, unit: Unit, way: Direction) -> float:
    """In $ per MW: the penalty, unless that would make it a cheap stand-in for reserve.

    So it is at least the offer's own price, and the lost load of the contingencies that share the band.
    """
    rules, product = horizon.case.system.rules, unit.reserve(way)
    risk = sum(state.weight for state in base.contingencies)
    offered = horizon.periods[base.period].chance * (product.price if product else 0.0)
    penalty = rules.out_of_band_penalty * (base.weight + risk)
    return horizon.hours * max(penalty, offered, rules.value_of_lost_load * risk)


def leave_room(model: Model, period: PeriodModel, base: StateModel) -> None:
    """Keep the base dispatch inside band and limits, and say how far each unit can move from it.

    A contingency state then sees one floor and one ceiling for each unit, whatever sets them.
    """
    rooms, within = variables(base.block, "room"), rows(base.block, "within_limits")
    needs_room = base.state.contingencies or period.period.requirements
    j = base.state.scenario
    for unit in base.units:
        if not unit.is_boxed:
            continue
        mw, on = base.injection[unit], period.on[unit]
        for way in Direction:
            reach = unit.response[way] if unit.response[way] < unit.high[j] - unit.low[j] else None
            edges = _edges(period, base, unit, way)
            can_run_dry = way is Direction.UP and room_follows_energy(base, unit)
            if needs_room and (len(edges) > 1 or reach is not None or can_run_dry):
                room = rooms.add()
                model.rooms.append(room)
                if can_run_dry:
                    # The energy limits the contingencies through this room, and not the base dispatch.
                    room.domain, room.lb = pyo.Reals, unit.low[j] - unit.high[j] - 1
                    for edge in edges:
                        within.add(mw <= edge)
                if reach is not None:
                    within.add(room <= reach * on)
                base.given.edge(way)[unit] = furthest = mw + room if way is Direction.UP else mw - room
            else:
                base.given.edge(way)[unit], furthest = edges[0], mw
            held = [within.add(furthest <= own if way is Direction.UP else furthest >= own) for own in edges]
            if unit in period.reserve[way]:
                base.band_rows[way][unit] = held[0]
            if unit in base.beyond_offer[way] and unit.limit(way)[j] == unit.furthest(way):
                model.guards.append((base.beyond_offer[way][unit], held[1]))


def _edges(period: PeriodModel, base: StateModel, unit: Unit, way: Direction) -> list[Expr]:
    """The band's edge and the scenario's limit, unless the first implies the second."""
    j = base.state.scenario
    limit = unit.limit(way)[j] * period.on[unit]
    if unit not in period.reserve[way]:
        return [limit]
    band = period.contract[unit] + way.sign * period.reserve[way][unit]
    if unit in base.beyond_offer[way]:
        return [band + way.sign * base.beyond_offer[way][unit], limit]
    return [band] if unit.limit(way)[j] == unit.furthest(way) else [band, limit]


def stay_in_envelope(state: StateModel) -> None:
    """In a contingency each unit stays within the room that its base state left."""
    within = rows(state.block, "within_envelope")
    for unit in state.units:
        if unit.is_boxed:
            within.add(state.injection[unit] >= state.given.floor[unit])
            within.add(state.injection[unit] <= state.given.ceiling[unit])


def meet_requirements(model: Model, base: StateModel) -> None:
    """Today's practice, as an option: each zone holds a fixed amount of room, or pays for what it lacks."""
    enough, shortage = rows(base.block, "requirement"), variables(base.block, "shortage")
    reach = sum(state.probability for state in base.state.family)
    shared = SharedRooms(model, base)
    for requirement in base.horizon.periods[base.state.period].requirements:
        for way in Direction:
            if mw := required_mw(requirement, way):
                units = providers(base.horizon, base.units, requirement, way)
                rooms = [way.sign * (base.given.edge(way)[unit] - base.injection[unit]) for unit in units]
                if requirement.shares_ramp:
                    rooms = [shared.of(unit, way, room) for unit, room in zip(units, rooms, strict=True)]
                held = total(rooms) - beyond_offers(base, units, way)
                base.required_room.append((way, units, rooms, mw))
                zone = requirement.zone or "system"
                if requirement.shortage_price is None:
                    weight = base.hours * max(reach, LEAST_PENALTY_WEIGHT)
                    short = base.ledger.slack(_REQUIREMENT[way], zone, base.state, weight)
                else:
                    short, price = shortage.add(), base.hours * reach * requirement.shortage_price
                    base.ledger.charge("reserve_shortage", price, short)
                    base.shortages.append((zone, way, mw - held))
                met = held + short >= mw
                if met is False:
                    raise Infeasible
                base.required_rows.append((way, units, enough.add(met)))


def beyond_offers(base: StateModel, units: Sequence[Unit], way: Direction) -> Expr:
    """It counts against their room, or a requirement would be met from reserve that nobody offered."""
    return total(base.beyond_offer[way].get(unit, 0.0) for unit in units)


def required_mw(requirement: ReserveRequirement, way: Direction) -> float:
    return requirement.up_mw if way is Direction.UP else requirement.down_mw


def providers(
    horizon: Horizon, units: Sequence[Unit], requirement: ReserveRequirement, way: Direction
) -> list[Unit]:
    """The zone's generators that offer this reserve."""
    return [
        unit
        for unit in units
        if isinstance(unit.resource, Generator)
        and unit.reserve(way) is not None
        and requirement.zone in (None, horizon.grid.buses[unit.bus].zone)
    ]


def offered_mw(unit: Unit, way: Direction) -> float:
    product = unit.reserve(way)
    return inf if product is None or product.mw is None else product.mw
