"""The look-ahead serves the plan. Each MW or MWh short of it has a price, so a stale plan gives way."""

from datetime import timedelta
from math import inf

from hourahead.solver.model.dispatch.limits import switch_step
from hourahead.solver.model.parts import LaterLedger, Model, rows, variables
from hourahead.solver.model.storage import Leakage, energy_added, energy_at_rate, store_of, stores
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.schema import Generator, LookAhead

_HOUR = timedelta(hours=1)
_ENERGY_UNIT = 10
"""In MWh. Pricing grants each guess a hair, and a store's must outlast those of all the steps before it.

Otherwise a store that has energy to get rid of would leave one of them marginal, at a price of 0.
"""


def end_within_reach(model: Model, ledger: LaterLedger, look_ahead: LookAhead) -> None:
    """From the last step each unit can still rise to its planned output, and come down for a planned stop."""
    last, penalty = model.periods[-1], model.horizon.case.system.rules.out_of_band_penalty
    (step,), within = last.bases, rows(last.block, "serves_plan")
    later = [
        (p, (p.start - last.period.start) / _HOUR) for p in look_ahead.plan if p.start > last.period.start
    ]
    for unit in step.units:
        if not isinstance(unit.resource, Generator):
            continue
        least, most, mw, on = -inf, inf, step.injection[unit], last.on[unit]
        for period, hours in later:
            if unit.id in period.mw:
                least = max(least, period.mw[unit.id] - unit.ramp_rate(Direction.UP) * hours)
            elif least > -inf or unit.id in look_ahead.planned_at(last.period.start).mw:
                ramped = unit.ramp_rate(Direction.DOWN) * max(hours - model.horizon.hours, 1e-9)
                most = switch_step(model.horizon, unit, Direction.DOWN) + ramped
                break
        if least > unit.low[0]:
            within.add(mw + ledger.shortfall(penalty) >= min(least, unit.high[0]) * on)
        if most < unit.high[0]:
            within.add(mw - ledger.shortfall(penalty) <= most * on)


def carry_energy(model: Model, ledger: LaterLedger, look_ahead: LookAhead) -> None:
    """Each store's energy goes on from the interval. What is left at the end has the plan's price."""
    lost_load = model.horizon.case.system.rules.value_of_lost_load
    for period in model.periods[1:]:
        variables(period.block, "mwh", signed=True), rows(period.block, "energy")
    for first in stores(model.periods[0].units):
        store, mwh = store_of(first), model.stored_mwh[first]
        ledger.charge("storage", first.valuation.stored_value, mwh)
        for period in model.periods[1:]:
            unit, beta = period.units[first.index], Leakage.of(store, period.period.hours)
            after = beta.kept * mwh + beta.added * energy_added(period.bases[0], unit)
            model.stored_mwh[unit] = mwh = period.block.mwh.add()
            period.block.energy.add(mwh == after)
            # Leakage may take a store below its least, and nothing else should.
            period.block.energy.add(mwh + ledger.shortfall(10 * lost_load) >= store.min_mwh)
            period.block.energy.add(mwh - ledger.shortfall(10 * lost_load) <= store.max_mwh)
        planned = look_ahead.planned_at(period.period.start).stores.get(first.id)
        price = planned.stored_energy_price if planned else None
        ledger.charge("storage", -(first.valuation.stored_value if price is None else price), mwh)
        _reach_planned_energy(model, ledger, look_ahead, first)


def _reach_planned_energy(model: Model, ledger: LaterLedger, look_ahead: LookAhead, first: Unit) -> None:
    """At full power from the last step before it, the store can end each period within the plan's bounds."""
    store, penalty = store_of(first), model.horizon.case.system.rules.out_of_band_penalty
    for planned in look_ahead.plan:
        earlier = [period for period in model.periods[1:] if period.period.start < planned.end]
        if (bounds := planned.stores.get(store.id)) is None or not earlier:
            continue
        period = earlier[-1]
        rest_h = max((planned.end - period.period.start) / _HOUR - period.period.hours, 0.0)
        kept = max(Leakage.of(store, rest_h).kept, 0.0) * model.stored_mwh[period.units[first.index]]
        for sign, bound, mw in (
            (1, bounds.min_mwh, -store.charge_mw),
            (-1, bounds.max_mwh, store.discharge_mw),
        ):
            if bound is not None:
                reached = kept + energy_at_rate(store, 0.0, mw, rest_h)
                missed = _ENERGY_UNIT * ledger.shortfall(_ENERGY_UNIT * penalty)
                period.block.energy.add(sign * (reached - bound) + missed >= 0)
