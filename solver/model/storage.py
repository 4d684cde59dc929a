"""Stored energy: its expected path, its bounds, and the value of what is left (eq. 7, 19 to 26)."""

from dataclasses import dataclass
from math import inf

import pyomo.core as pyo

from hourahead.solver.model.horizon import Horizon, Period
from hourahead.solver.model.parts import Expr, Model, PeriodModel, StateModel, rows, total, variables
from hourahead.solver.model.units import Unit, scheduled_limits
from hourahead.solver.schema import Storage

_LAST_RESORT = 10
"""A store's limits give way at this many times the penalty, or it would swallow any surplus."""


@dataclass(frozen=True)
class Leakage:
    """β1 to β5: how much of the energy at the start, and of that added, is left at the end."""

    kept: float
    added: float
    added_after: float
    """β3: of what is added after a contingency."""
    added_before: float
    """β4: of what the base state added before a contingency."""
    kept_through: float
    """β5: of the energy at the start, through a contingency."""

    @classmethod
    def of(cls, store: Storage, hours: float, alpha: float = 0.0) -> "Leakage":
        loss = hours * store.loss_per_h / 2
        added, after = 1 / (1 + loss), 1 / (1 / (1 - alpha) + loss)
        before = alpha / (1 - alpha) * added * after
        return cls((1 - loss) * added, added, after, before, (1 - loss) * (after + before))


def store_of(unit: Unit) -> Storage:
    assert isinstance(unit.resource, Storage)
    return unit.resource


def stores(units: tuple[Unit, ...]) -> list[Unit]:
    return [unit for unit in units if isinstance(unit.resource, Storage)]


def leakage_in(horizon: Horizon, unit: Unit) -> Leakage:
    return Leakage.of(store_of(unit), horizon.hours, horizon.case.system.rules.alpha)


def energy_at_rate(store: Storage, mwh: float, mw: float, hours: float) -> float:
    """What a store holds after injecting `mw` for so long."""
    beta = Leakage.of(store, hours)
    drained = mw * store.charge_efficiency if mw < 0 else mw / store.discharge_efficiency
    return beta.kept * mwh - beta.added * hours * drained


def energy_limits(unit: Unit) -> tuple[float, float]:
    store, offer = store_of(unit), unit.offer
    most = inf if offer.max_mwh is None else offer.max_mwh
    return max(store.min_mwh, offer.min_mwh or 0.0), min(store.max_mwh, most)


def charge_and_discharge(state: StateModel) -> None:
    """The injection is what is discharged less what is charged, within the store's own schedule."""
    power, rated = variables(state.block, "store_power"), rows(state.block, "store_rating")
    for unit in stores(state.units):
        charge, discharge = state.charge[unit], state.discharge[unit] = power.add(), power.add()
        store, on = store_of(unit), state.given.on[unit]
        rated.add(charge <= store.charge_mw * on)
        rated.add(discharge <= store.discharge_mw * on)
        state.injection[unit] = mw = discharge - charge
        least, most = scheduled_limits(store, unit.offer)
        if least > -store.charge_mw:
            rated.add(mw >= least * on)
        if most < store.discharge_mw:
            rated.add(mw <= most * on)
        state.ledger.charge("energy", state.hours * state.weight * unit.offer.discharge_cost, discharge)


def _gain_and_drain(state: StateModel, unit: Unit) -> tuple[Expr, Expr]:
    """The MWh that charging puts into the store, and that discharging takes out."""
    store = store_of(unit)
    gain = state.hours * store.charge_efficiency * state.charge[unit]
    return gain, state.hours / store.discharge_efficiency * state.discharge[unit]


def energy_added(state: StateModel, unit: Unit) -> Expr:
    gain, drain = _gain_and_drain(state, unit)
    return gain - drain


def survive_contingency(state: StateModel) -> None:
    """A store stays within its limits through a contingency, and what it gains or loses has a value."""
    within = rows(state.block, "store_in_contingency")
    chance = state.weight / (1 - state.horizon.case.system.rules.alpha)
    for unit in stores(state.units):
        share, values = leakage_in(state.horizon, unit).added_after, unit.valuation
        gain, drain = _gain_and_drain(state, unit)
        under = state.ledger.slack("storage_min", unit.id, state.state, _LAST_RESORT * state.penalty_weight)
        over = state.ledger.slack("storage_max", unit.id, state.state, _LAST_RESORT * state.penalty_weight)
        within.add(share * (drain - gain) <= state.given.spare_below[unit] + under)
        within.add(share * (gain - drain) <= state.given.spare_above[unit] + over)
        state.ledger.charge("storage", -chance * share * _value(unit, values.contingency_charge_value), gain)
        state.ledger.charge(
            "storage", chance * share * _value(unit, values.contingency_discharge_value), drain
        )


def room_follows_energy(base: StateModel, unit: Unit) -> bool:
    """Whether this is a store whose ceiling in contingencies is cut to what its energy can deliver.

    That changes no plan. It lets one cut on the ceilings stand for one on each set of empty stores.
    """
    is_strict = base.ledger.penalty is None
    return (
        isinstance(unit.resource, Storage) and unit.is_boxed and is_strict and bool(base.state.contingencies)
    )


def _value(unit: Unit, special: float | None) -> float:
    return unit.valuation.stored_value if special is None else special


@dataclass(frozen=True)
class _Level:
    """A store at a period's end: the expected energy in each scenario, and s₋ and s₊."""

    expected: list[Expr]
    low: Expr
    high: Expr


def track_energy(model: Model) -> None:
    """Carry each store's energy through the horizon."""
    for period in model.periods:
        variables(period.block, "mwh", signed=True), rows(period.block, "energy")
    for first in stores(model.periods[0].units):
        initial = model.horizon.initial(first.resource).mwh
        if first.valuation.cyclic:
            initial = model.periods[0].block.mwh.add()
            initial.bounds = energy_limits(first)
        model.initial_mwh[first.index] = initial
        model.ledger.charge("storage", first.valuation.stored_value, initial)
        level = _Level([initial], initial, initial)
        for period in model.periods:
            unit = period.units[first.index]
            level = _advance(model, period, unit, level)
            model.stored_mwh[unit] = _mean(period.period.base_shares, level.expected)
            _meet_target(model, period.block, period.period, unit)
        _value_leftover(model, model.periods[-1], unit, level)


def _advance(model: Model, period: PeriodModel, unit: Unit, before: _Level) -> _Level:
    block = period.block
    beta, worst = leakage_in(model.horizon, unit), store_of(unit).worst_case_weight
    least, most = energy_limits(unit)
    level = _Level([block.mwh.add() for _ in period.bases], block.mwh.add(), block.mwh.add())
    period.windfall[unit] = windfall = block.mwh.add()
    windfall.bounds = (0, 0)
    weight = _LAST_RESORT * period.period.chance
    block.energy.add(level.low >= least - model.ledger.slack("storage_min", unit.id, period.period, weight))
    block.energy.add(level.high <= most + model.ledger.slack("storage_max", unit.id, period.period, weight))
    for j, base in enumerate(period.bases):
        begin = _mean(period.period.origin_shares(j), before.expected)
        low, high = (worst * bound + (1 - worst) * begin for bound in (before.low, before.high))
        added = energy_added(base, unit)
        block.energy.add(level.expected[j] == beta.kept * begin + beta.added * added + windfall)
        block.energy.add(level.low <= beta.kept * low + beta.added * added + windfall)
        block.energy.add(level.high >= beta.kept * high + beta.added * added + windfall)
        base.given.spare_below[unit] = beta.kept_through * low + beta.added_before * added - least
        base.given.spare_above[unit] = most - beta.kept_through * high - beta.added_before * added
        if room_follows_energy(base, unit):
            drain = beta.added_after * base.hours / store_of(unit).discharge_efficiency
            block.energy.add(drain * base.given.ceiling[unit] <= base.given.spare_below[unit])
        risk = sum(state.probability for state in base.state.contingencies)
        leftover = beta.kept_through * begin + beta.added_before * added
        model.ledger.charge("storage", -risk * unit.valuation.stored_value, leftover)
    return level


def _mean(shares: Expr, values: list[Expr]) -> Expr:
    return total(float(share) * value for share, value in zip(shares, values, strict=True))


def _meet_target(model: Model, block: Expr, period: Period, unit: Unit) -> None:
    """An offer's targets fall due in the last period that it covers."""
    horizon, offer = model.horizon, unit.offer
    is_last = period is horizon.periods[-1]
    least, most = offer.final_min_mwh, offer.final_max_mwh
    if is_last and unit.valuation.cyclic:
        least = most = model.initial_mwh[unit.index]
    elif not is_last and offer.covers(horizon.periods[period.index + 1].start):
        return
    mean = model.stored_mwh[unit]
    if least is not None:
        block.energy.add(mean + model.ledger.slack("storage_target", unit.id, period, period.chance) >= least)
    if most is not None:
        block.energy.add(mean - model.ledger.slack("storage_target", unit.id, period, period.chance) <= most)


def _value_leftover(model: Model, last: PeriodModel, unit: Unit, level: _Level) -> None:
    values, share = unit.valuation, leakage_in(model.horizon, unit).added
    for base, end in zip(last.bases, level.expected, strict=True):
        chance, (gain, drain) = base.state.probability, _gain_and_drain(base, unit)
        model.ledger.charge("storage", -chance * values.stored_value, end - share * (gain - drain))
        model.ledger.charge("storage", -chance * share * _value(unit, values.final_charge_value), gain)
        model.ledger.charge("storage", chance * share * _value(unit, values.final_discharge_value), drain)


def forbid_cycling(model: Model) -> None:
    """Under `exclusive_storage`, no store charges and discharges at once in the base states that bind."""
    if not model.horizon.case.system.rules.exclusive_storage:
        return
    model.block.charging = pyo.VarList(bounds=(0, 1))
    one_way = rows(model.block, "exclusive_storage")
    for base in model.periods[0].bases:
        for unit in stores(base.units):
            charging = model.block.charging.add()
            model.modes.append((charging, base.injection[unit]))
            one_way.add(base.charge[unit] <= store_of(unit).charge_mw * charging)
            one_way.add(base.discharge[unit] <= store_of(unit).discharge_mw * (1 - charging))
