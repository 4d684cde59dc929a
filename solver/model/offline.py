"""Offline reserve: generators that are off, and start in time for a state that needs them.

A unit's offline output q is a variable beside its p, so ramps, bands and the contract never see it.
"""

from math import inf, isclose

from hourahead.solver.model.energy import Curve
from hourahead.solver.model.horizon import Horizon, Period, State
from hourahead.solver.model.parts import Model, OfflineSale, PeriodModel, StateModel, rows, total, variables
from hourahead.solver.model.starts import longest_off_h
from hourahead.solver.model.timetable import timetable_of
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.schema import Generator


def starts_for_scenario(horizon: Horizon, unit: Unit) -> bool:
    return unit.offline_minutes <= horizon.case.forecast.period_minutes / 2


def starts_for_contingency(horizon: Horizon, unit: Unit) -> bool:
    return unit.offline_minutes <= horizon.case.system.rules.response_minutes


def starts_in_time(horizon: Horizon, unit: Unit) -> bool:
    return starts_for_scenario(horizon, unit) or starts_for_contingency(horizon, unit)


def buy_offline_reserve(model: Model) -> None:
    """R ≤ min(MW offered, max) × idle, where idle = 1 − u − the stops within the minimum down time."""
    horizon = model.horizon
    bought = [variables(period.block, "offline_reserve") for period in model.periods]
    offered = [rows(period.block, "offered_offline_reserve") for period in model.periods]
    for index, resource in enumerate(horizon.resources):
        units = [period.units[index] for period in model.periods]
        if not isinstance(resource, Generator) or not any(starts_in_time(horizon, unit) for unit in units):
            continue
        timetable = timetable_of(resource, units, horizon)
        stops = [
            period.switch[Direction.DOWN][unit] for period, unit in zip(model.periods, units, strict=True)
        ]
        for t, (period, unit) in enumerate(zip(model.periods, units, strict=True)):
            product, available = unit.offer.reserve_offline, max(unit.high)
            if product and available > 0 and starts_in_time(horizon, unit) and timetable.may_stand_by(t):
                idle = 1 - period.on[unit] - total(stops[s] for s in timetable.resting_window(t))
                mw, most = bought[t].add(), min(available, inf if product.mw is None else product.mw)
                cap = offered[t].add(mw <= most * idle)
                period.offline[unit] = OfflineSale(mw, idle, cap, most < available)
                model.ledger.charge("reserves", horizon.hours * period.period.chance * product.price, mw)
                if not product.price:
                    model.rooms.append(mw)


def serve_scenario(period: PeriodModel, base: StateModel) -> None:
    """q ≤ R in a base state, and what its contingencies may use: R too, or for a slower unit its q.

    The likeliest base state uses none, or offline reserve would be a way round commitment.
    """
    horizon, j = base.horizon, base.state.scenario
    within, ready = rows(base.block, "within_offline_reserve"), variables(base.block, "offline_ready")
    if not _is_likeliest(period.period, base.state):
        _generate(base, [unit for unit in period.offline if starts_for_scenario(horizon, unit)])
    for unit, mw in base.offline.items():
        within.add(mw <= period.offline[unit].mw)
        if unit.high[j] < max(unit.high):
            mw.setub(max(unit.high[j], 0.0))
    for unit in base.units:
        base.given.offline[unit] = base.offline.get(unit, 0.0)
        if unit in period.offline and starts_for_contingency(horizon, unit) and base.state.contingencies:
            base.given.offline[unit] = period.offline[unit].mw
            if unit.high[j] < max(unit.high):
                base.given.offline[unit] = mw = ready.add()
                mw.setub(max(unit.high[j], 0.0))
                within.add(mw <= period.offline[unit].mw)


def _is_likeliest(period: Period, base: State) -> bool:
    return isclose(base.probability, max(own.probability for own in period.bases))


def serve_contingency(state: StateModel) -> None:
    """q ≤ what the base state allows."""
    within = rows(state.block, "within_offline_reserve")
    _generate(state, [unit for unit in state.units if starts_in_time(state.horizon, unit)])
    for unit, mw in state.offline.items():
        within.add(mw <= state.given.offline[unit])


def _generate(state: StateModel, units: list[Unit]) -> None:
    """Each MW costs its energy price and the `fixed_price`."""
    output, curve = variables(state.block, "offline_output"), Curve(state, "energy", "offline")
    weight = state.hours * state.weight
    for unit in units:
        offer = unit.offer
        state.offline[unit] = mw = output.add()
        curve.charge(mw, [(block.mw, block.price) for block in offer.energy], 1 - state.given.on[unit])
        state.ledger.charge_squares("energy", [(weight * offer.quadratic, mw)])
        state.ledger.charge("energy", weight * fixed_price(state.horizon, unit), mw)


def fixed_price(horizon: Horizon, unit: Unit) -> float:
    """(no_load + startup / Δ) / max. Periods share templates, so all take the last one's coldest start."""
    if unit.max_mw <= 0:
        return 0.0
    off_h = longest_off_h(horizon, unit.resource, horizon.periods[horizon.reported - 1].start)
    return (max(unit.offer.no_load, 0.0) + unit.offer.startup_cost(off_h) / horizon.period_h) / unit.max_mw
