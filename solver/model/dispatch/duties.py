"""What the contracts, the orders and its last output ask of each unit in the interval."""

from dataclasses import replace
from math import inf

from hourahead.solver.model.dispatch.limits import ROUNDING_MW, switch_step
from hourahead.solver.model.dispatch.timetable import is_ordered, step_timetable
from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.offline import starts_for_contingency
from hourahead.solver.model.storage import Leakage, energy_at_rate, store_of
from hourahead.solver.model.units import Direction, Duty, Unit
from hourahead.solver.schema import Contract, Contracts, Generator, Offer, Storage

_NO_CONTRACT = Contract()


def under_contracts(horizon: Horizon, contracts: Contracts) -> Horizon:
    """Give each unit its duty, which the later steps of the same period share.

    In the interval its offer is left without what stage 1 has paid for.
    """
    first, *later = horizon.periods
    bound = tuple(_bound_unit(horizon, contracts, unit) for unit in first.units)
    periods = [replace(first, units=bound)]
    for period in later:
        if period.start < contracts.end:
            units = (replace(unit, duty=own.duty) for unit, own in zip(period.units, bound, strict=True))
            period = replace(period, units=tuple(units))
        periods.append(period)
    return replace(horizon, periods=tuple(periods))


def _bound_unit(horizon: Horizon, contracts: Contracts, unit: Unit) -> Unit:
    contract = contracts.resources.get(unit.id, Contract(on=horizon.initial(unit.resource).on))
    on, is_stopping, timetable, reach = not unit.out, False, None, (0.0, 0.0)
    ordered = None
    if isinstance(unit.resource, Generator):
        ordered = is_ordered(horizon, unit.resource, horizon.case.forecast.start)
        if horizon.case.look_ahead is None:
            is_stopping = not (contract.on if ordered is None else ordered)
        else:
            timetable = step_timetable(horizon, unit.index)
            on, is_stopping = timetable.fixed[0] is not False, ordered is False
    if on and is_stopping:
        descended = _descend(horizon, unit)
        on, mw = descended is not None, descended or 0.0
        unit, reach = replace(unit, low=(mw,), high=(mw,)), (mw, mw)
    elif on:
        reach = _reach(horizon, unit)
    # A unit that runs against its contract has no band, and nothing to depart from.
    is_bound = contract.on or (timetable is None and not ordered)
    contract_mw = contract.contract_mw if on and is_bound else None
    band = band_mwh = (-inf, inf)
    if contract_mw is not None:
        band = (
            min(contract_mw - _leeway(contracts, unit, Direction.DOWN), reach[1]),
            max(contract_mw + _leeway(contracts, unit, Direction.UP), reach[0]),
        )
    if isinstance(unit.resource, Storage):
        band_mwh = _energy_band(horizon, contracts, unit, reach, band)
    kept = {"energy", "quadratic", "no_load"} | (set() if contract_mw is None else {"increment", "decrement"})
    if timetable is not None and timetable.stands_by[0] and starts_for_contingency(horizon, unit):
        kept |= {"reserve_offline", "startup", "startup_after", "max_mw"}
    if isinstance(unit.resource, Storage):
        kept |= {"discharge_cost", "min_mw", "max_mw"}
    price = contract.stored_energy_price
    offer = Offer.model_construct(
        resource=unit.id,
        stored_value=unit.offer.stored_value if price is None else price,
        **{name: getattr(unit.offer, name) for name in kept},
    )
    duty = Duty(on, contract_mw, reach, band, band_mwh, unit.offer, timetable)
    return replace(unit, offer=offer, valuation=offer, duty=duty)


def _leeway(contracts: Contracts, unit: Unit, way: Direction) -> float:
    """How far the unit may move from p_c for nothing."""
    offered, contract = unit.reserve(way), contracts.resources.get(unit.id, _NO_CONTRACT)
    if offered is None:
        return inf
    if contracts.bands == "contract":
        return contract.reserve_up_mw if way is Direction.UP else contract.reserve_down_mw
    return inf if offered.mw is None else offered.mw


def _descend(horizon: Horizon, unit: Unit) -> float | None:
    """Where a stopping unit is on its way down, or None once it can drop to zero."""
    mw = horizon.initial_mw(unit.resource)
    if mw is None or mw <= switch_step(horizon, unit, Direction.DOWN) + ROUNDING_MW:
        return None
    return _within_limits(unit, mw - unit.ramp_rate(Direction.DOWN) * horizon.hours)


def _reach(horizon: Horizon, unit: Unit) -> tuple[float, float]:
    mw = horizon.initial_mw(unit.resource)
    if mw is None:
        return unit.low[0], unit.high[0]
    up, down = (unit.ramp_rate(way) * horizon.hours for way in Direction)
    if not horizon.initial(unit.resource).on:
        up = switch_step(horizon, unit, Direction.UP)
    return _within_limits(unit, mw - down), _within_limits(unit, mw + up)


def _within_limits(unit: Unit, mw: float) -> float:
    return min(unit.high[0], max(unit.low[0], mw))


def _energy_band(
    horizon: Horizon, contracts: Contracts, unit: Unit, reach: tuple[float, float], band: tuple[float, float]
) -> tuple[float, float]:
    """The energies from which the rest of the period can still end within the contract's bounds."""
    store, contract = store_of(unit), contracts.resources.get(unit.id, Contract())
    rest_h = (contracts.end - horizon.case.forecast.end).total_seconds() / 3600
    kept = Leakage.of(store, rest_h).kept
    if kept <= 0:
        return -inf, inf
    rates = (min(store.discharge_mw, max(-store.charge_mw, mw)) for mw in band)
    most, least = (energy_at_rate(store, 0.0, mw, rest_h) for mw in rates)
    floor = -inf if contract.min_mwh is None else (contract.min_mwh - most) / kept
    ceiling = inf if contract.max_mwh is None else (contract.max_mwh - least) / kept
    initial = horizon.initial(store).mwh or 0.0
    fullest, emptiest = (energy_at_rate(store, initial, mw, horizon.hours) for mw in reach)
    return min(floor, fullest), max(ceiling, emptiest)


def duty_of(unit: Unit) -> Duty:
    assert unit.duty is not None
    return unit.duty
