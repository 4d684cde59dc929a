"""Stage 2: one interval under the period's contracts."""

from dataclasses import replace
from math import inf

from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.parts import Expr, Model, StateModel, rows, variables
from hourahead.solver.model.storage import Leakage, energy_at_rate, store_of, stores
from hourahead.solver.model.units import Direction, Duty, Unit
from hourahead.solver.schema import Contract, Contracts, Generator, Offer, Storage

_ROUNDING_MW = 1e-6


def under_contracts(horizon: Horizon, contracts: Contracts) -> Horizon:
    """Give each unit its duty, and take from its offer what stage 1 has paid for."""
    (period,) = horizon.periods
    units = tuple(_bound_unit(horizon, contracts, unit) for unit in period.units)
    return replace(horizon, periods=(replace(period, units=units),))


def _bound_unit(horizon: Horizon, contracts: Contracts, unit: Unit) -> Unit:
    contract = contracts.resources.get(unit.id, Contract(on=horizon.initial(unit.resource).on))
    on, reach = not unit.out, (0.0, 0.0)
    if on and isinstance(unit.resource, Generator) and not contract.on:
        descended = _descend(horizon, contracts, unit)
        on, mw = descended is not None, descended or 0.0
        unit, reach = replace(unit, low=(mw,), high=(mw,)), (mw, mw)
    elif on:
        reach = _reach(horizon, contracts, unit)
    contract_mw = contract.contract_mw if on else None
    band = band_mwh = (-inf, inf)
    if contract_mw is not None:
        band = (
            min(contract_mw - contract.reserve_down_mw, reach[1]) if unit.offer.reserve_down else -inf,
            max(contract_mw + contract.reserve_up_mw, reach[0]) if unit.offer.reserve_up else inf,
        )
    if isinstance(unit.resource, Storage):
        band_mwh = _energy_band(horizon, contracts, unit, reach, band)
    kept = {"energy", "quadratic", "no_load"} | (set() if contract_mw is None else {"increment", "decrement"})
    price = contract.stored_energy_price
    offer = Offer.model_construct(
        resource=unit.id,
        stored_value=unit.offer.stored_value if price is None else price,
        **{name: getattr(unit.offer, name) for name in kept},
    )
    return replace(unit, offer=offer, valuation=offer, duty=Duty(on, contract_mw, reach, band, band_mwh))


def _step(horizon: Horizon, contracts: Contracts, unit: Unit, way: Direction, switching: bool) -> float:
    """A start or stop may jump the unit's min, and this interval's share of its start or stop limit."""
    step = unit.ramp_rate(way) * horizon.hours
    if not switching:
        return step
    share = horizon.hours * 3600 / (contracts.end - contracts.start).total_seconds()
    return max(step, unit.low[0], (unit.switch_mw(way) or 0.0) * share)


def _descend(horizon: Horizon, contracts: Contracts, unit: Unit) -> float | None:
    """Where a stopping unit is on its way down, or None once it can drop to zero."""
    mw = horizon.initial_mw(unit.resource)
    if mw is None or mw <= _step(horizon, contracts, unit, Direction.DOWN, True) + _ROUNDING_MW:
        return None
    return _within_limits(unit, mw - _step(horizon, contracts, unit, Direction.DOWN, False))


def _reach(horizon: Horizon, contracts: Contracts, unit: Unit) -> tuple[float, float]:
    mw = horizon.initial_mw(unit.resource)
    if mw is None:
        return unit.low[0], unit.high[0]
    down = _step(horizon, contracts, unit, Direction.DOWN, False)
    up = _step(horizon, contracts, unit, Direction.UP, not horizon.initial(unit.resource).on)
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


def hold_contracts(model: Model) -> None:
    """Commitment and p_c are fixed."""
    (period,) = model.periods
    for unit in period.units:
        period.on[unit] = float(duty_of(unit).on)
        period.contract[unit] = duty_of(unit).contract_mw or 0.0


def stay_within_reach(base: StateModel) -> None:
    """Each unit moves from its last output by at most its rate."""
    within = rows(base.block, "within_reach")
    for unit in base.units:
        lowest, highest = duty_of(unit).reach
        if (lowest, highest) != (unit.low[0], unit.high[0]):
            within.add((lowest, base.injection[unit], highest))


def stay_in_bands(state: StateModel) -> None:
    """A band gives way at the penalty, which is below the value of lost load."""
    bands = _SoftRanges(state, "band", state.hours * state.weight)
    for unit in state.units:
        bands.hold(unit, state.injection[unit], duty_of(unit).band)


def stay_in_energy_bands(model: Model, base: StateModel) -> None:
    """Stored energy is held as softly as a band."""
    bands = _SoftRanges(base, "energy_band", 1.0)
    for unit in stores(base.units):
        bands.hold(unit, model.stored_mwh[unit], duty_of(unit).band_mwh)


class _SoftRanges:
    def __init__(self, state: StateModel, name: str, weight: float) -> None:
        self._state, self._name = state, name
        self._price = weight * state.horizon.case.system.rules.out_of_band_penalty
        self._beyond, self._within = variables(state.block, f"beyond_{name}"), rows(state.block, name)

    def hold(self, unit: Unit, quantity: Expr, edges: tuple[float, float]) -> None:
        # A store that is out keeps its energy, but a unit that is lost has no band.
        on = self._state.given.on[unit] if self._name == "band" else 1.0
        for way, edge in zip((Direction.DOWN, Direction.UP), edges, strict=True):
            if abs(edge) < inf:
                beyond = self._state.beyond_band[unit.index, f"{self._name}_{way.word}"] = self._beyond.add()
                self._within.add(way.sign * (quantity - edge * on) <= beyond)
                self._state.ledger.charge("out_of_band", self._price, beyond)
