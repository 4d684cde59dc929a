"""A later step: the pieces of a base state, on limits that give way, with ramps from the step before."""

from collections import defaultdict
from dataclasses import replace
from datetime import timedelta
from math import inf

from hourahead.solver.model import balance, energy, losses, storage
from hourahead.solver.model.dispatch.duties import duty_of
from hourahead.solver.model.dispatch.interval import stay_in_bands
from hourahead.solver.model.dispatch.limits import switch_step
from hourahead.solver.model.dispatch.room import Rooms, limit_without_loss
from hourahead.solver.model.parts import (
    Envelope,
    Expr,
    LaterLedger,
    Model,
    PeriodModel,
    StateModel,
    add_block,
    rows,
    total,
    variables,
)
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.schema import Generator, Load, Rules

_SOON = timedelta(minutes=15)
_MARGIN_SHARE = 0.25
"""Of the value of lost load. Even one interval without the margin must cost more than a turbine's run."""


def add_step(model: Model, ledger: LaterLedger, period: PeriodModel) -> StateModel:
    """Its units are those that can move. The others are fixed injections, which keeps the model small."""
    (state,), block = period.period.bases, add_block(period.block, "expected")
    given = Envelope(on=period.on, contract=period.contract, demand={}, sheddable={}, firm={})
    step = StateModel(block, ledger, model.horizon, state, (), given, 1.0, 1.0)
    _sort_units(model, period, step)
    given.losses = losses.loss_variables(block, model.horizon, state)
    period.bases.append(step)
    energy.generate(step)
    energy.serve_demand(step)
    storage.charge_and_discharge(step)
    contracted = replace(step, units=tuple(unit for unit in step.units if _is_contracted(unit)))
    energy.pay_for_deviation(contracted)
    stay_in_bands(contracted)
    balance.draw_shunts(step)
    losses.draw_losses(step)
    balance.use_dc_links(step)
    _let_islands_give_way(period, step, ledger)
    balance.balance_islands(step)
    return step


def _sort_units(model: Model, period: PeriodModel, step: StateModel) -> None:
    moving, fixed = [], defaultdict[int, float](float)
    for unit in period.units:
        if isinstance(unit.resource, Load):
            bids = limit_without_loss(step, unit, Direction.UP) - unit.low[0]
            if bids > 0:
                step.given.demand[unit], step.given.sheddable[unit] = -unit.low[0], bids
                moving.append(unit)
            else:
                fixed[unit.bus] += unit.low[0]
        elif not isinstance(unit.resource, Generator):
            moving.append(unit)
        elif (on := _is_on(model, period, unit)) and unit.low == unit.high and _has_no_ramp(unit):
            fixed[unit.bus] += unit.low[0]
        elif on is not False:
            moving.append(unit)
    step.units = tuple(moving)
    step.other_injections += fixed.items()


def _is_on(model: Model, period: PeriodModel, unit: Unit) -> bool | None:
    """None where that is open."""
    timetable = duty_of(model.periods[0].units[unit.index]).timetable
    return None if timetable is None else timetable.fixed[period.period.index]


def _has_no_ramp(unit: Unit) -> bool:
    return unit.resource.ramp_up_mw_per_h is None and unit.resource.ramp_down_mw_per_h is None


def _is_contracted(unit: Unit) -> bool:
    return unit.duty is not None and unit.duty.contract_mw is not None


def _let_islands_give_way(period: PeriodModel, step: StateModel, ledger: LaterLedger) -> None:
    """An island may be short or over at the value of lost load, shared among its buses by their demand."""
    island_of, demand = step.state.topology.island.tolist(), defaultdict[int, float](float)
    for bus, _ in balance.bus_injections(step):
        demand[bus] = 0.0
    for unit in period.units:
        if isinstance(unit.resource, Load) and unit.low[0] < 0:
            demand[unit.bus] -= unit.low[0]
    islands = defaultdict[int, dict[int, float]](dict)
    for bus, mw in demand.items():
        islands[island_of[bus]][bus] = mw
    price = step.hours * step.horizon.case.system.rules.value_of_lost_load
    net, split = variables(step.block, "short", signed=True), rows(step.block, "short_or_over")
    for buses in islands.values():
        shares = {bus: mw for bus, mw in buses.items() if mw} or dict.fromkeys(buses, 1.0)
        short, whole = net.add(), sum(shares.values())
        split.add(short == ledger.shortfall(price) - ledger.shortfall(price))
        step.lost_load.append(short)
        step.other_injections += [(bus, mw / whole * short) for bus, mw in shares.items()]


def ramp_with_margin(model: Model, ledger: LaterLedger, rooms: Rooms, share: float) -> None:
    """p + m stays within the unit's limits and ramp, and Σ m covers this share of the demand, both ways."""
    step, horizon = rooms.state, model.horizon
    period, before = model.periods[step.state.period], model.periods[step.state.period - 1]
    margins, within = variables(step.block, "margin"), rows(step.block, "within_limits")
    demand = sum(max(-unit.low[0], 0.0) for unit in period.units if isinstance(unit.resource, Load))
    units = [period.units[n] for n in sorted({unit.index for unit in (*before.bases[0].units, *step.units)})]
    for way in Direction:
        kept = []
        for unit in units:
            allowed = _allowed_move(model, period, unit, way)
            mw, earlier = (
                step.injection.get(unit),
                before.bases[0].injection.get(before.units[unit.index], 0.0),
            )
            if mw is None:
                # A unit that is off from here on has to have come down.
                if allowed is not None and way is Direction.DOWN and not isinstance(earlier, float):
                    within.add(earlier <= allowed)
                continue
            limit = limit_without_loss(step, unit, way) * period.on[unit]
            if allowed is None:
                kept.append(rooms.of(unit, way))
                if not (isinstance(limit, float) and mw.is_variable_type()):
                    within.add(mw <= limit if way is Direction.UP else mw >= limit)
                elif way is Direction.UP:
                    mw.setub(limit)
                else:
                    mw.setlb(limit)
            else:
                kept.append(margin := margins.add())
                furthest = mw + margin if way is Direction.UP else mw - margin
                within.add(furthest <= limit if way is Direction.UP else furthest >= limit)
                within.add((furthest - earlier if way is Direction.UP else earlier - furthest) <= allowed)
        if share and demand:
            short = ledger.shortfall(step.hours * _margin_price(horizon.case.system.rules, way))
            hoped = _hoped_for_mw(model, period) if way is Direction.UP else 0.0
            within.add(total(kept) + short >= share * demand + hoped)


def _hoped_for_mw(model: Model, period: PeriodModel) -> float:
    """Power that is forecast to come soon. If it stays away, there is no time left to start a unit."""
    first = model.periods[0]
    if period.period.start - first.period.start > _SOON:
        return 0.0
    measured = model.horizon.case.forecast.periods[0].scenarios[0].mw
    return sum(
        max(later.high[0] - now.high[0], 0.0)
        for now, later in zip(first.units, period.units, strict=True)
        if isinstance(now.resource, Generator) and now.id in measured and not now.out
    )


def _margin_price(rules: Rules, way: Direction) -> float:
    """Too little room to rise sheds load, so it must be worth a fast unit's start. Too much is spilled."""
    risk = _MARGIN_SHARE * rules.value_of_lost_load if way is Direction.UP else 0.0
    return max(rules.out_of_band_penalty, risk)


def _allowed_move(model: Model, period: PeriodModel, unit: Unit, way: Direction) -> Expr | None:
    """The most that a unit moves from the step before. None where its own limits say as much."""
    horizon, before = model.horizon, model.periods[period.period.index - 1]
    earlier, rate = before.units[unit.index], unit.ramp_rate(way)
    if rate == inf or unit.out or isinstance(unit.resource, Load):
        return None
    against = way.opposite
    span = max(way.sign * unit.limit(way)[0], 0.0) + max(against.sign * earlier.limit(against)[0], 0.0)
    # Availability that is lost, or a min that has risen, moves the unit at once.
    forced = way.sign * (unit.limit(against)[0] - earlier.limit(against)[0])
    cap = max(rate * before.period.hours, forced)
    if not isinstance(unit.resource, Generator):
        return None if cap >= span else cap
    if way is Direction.UP:
        jump = switch_step(horizon, unit, way)
    else:
        jump = max(switch_step(horizon, earlier, way) + rate * (before.period.hours - horizon.hours), forced)
    starts, switches = period.switch[Direction.UP][unit], period.switch[way][unit]
    if cap >= span and (jump >= span or (isinstance(switches, float) and not switches)):
        return None
    # A unit that can run below 0 MW may also rise by stopping, or fall by starting.
    mirrored = max(-(earlier if way is Direction.UP else unit).low[0], 0.0) * period.switch[against][unit]
    return cap * (period.on[unit] - starts) + jump * switches + mirrored
