"""Stage 2's own rules: the fixed commitment, the reach from the last output, and the contracts' bands."""

from dataclasses import dataclass
from datetime import datetime
from math import inf

import numpy as np

from hourahead.solver.schema import (
    Case,
    Contract,
    Contracts,
    Generator,
    Offer,
    Resource,
    ResourceState,
    Storage,
)
from hourahead.solver.verification.audit import Audit
from hourahead.solver.verification.energy import contingency_ramps, of_kind, pay_for_redispatch
from hourahead.solver.verification.periods import Flags, Period, given
from hourahead.solver.verification.plans import Plan
from hourahead.solver.verification.ramps import initial_states
from hourahead.solver.verification.reserves import DIRECTIONS, requirements, terms
from hourahead.solver.verification.shared_ramp import reach_in_period
from hourahead.solver.verification.storage import betas


@dataclass(frozen=True)
class Reach:
    """Where a resource can be in the base state. `held` fixes it there in the contingency states too."""

    on: bool
    lowest: float
    highest: float
    held: bool = False


@dataclass(frozen=True)
class Duty:
    """What the interval asks of one resource."""

    contract: Contract
    reach: Reach
    band: tuple[float, float]
    band_mwh: tuple[float, float]


def ordered(case: Case, unit: Resource, moment: datetime) -> bool | None:
    """What the last order that covers the moment asks. A start waits for the unit's start time."""
    order = next((o for o in reversed(case.orders) if o.resource == unit.id and o.covers(moment)), None)
    if order is None or not isinstance(unit, Generator):
        return None
    state = case.state.get(unit.id, ResourceState())
    waited = inf if order.issued_at is None else (moment - order.issued_at).total_seconds() / 60
    waited = min(waited, 60 * given(state.hours) + (moment - case.forecast.start).total_seconds() / 60)
    is_starting = order.on and not state.on and waited < given(unit.start_minutes, 0.0) - 6e-5
    return None if is_starting else order.on


def read_duties(case: Case, period: Period, contracts: Contracts, chosen: Flags | None = None) -> list[Duty]:
    """`chosen` is the commitment of a dispatch that looks ahead, which other checks hold to its rules."""
    share = (period.end - period.start) / (contracts.end - contracts.start)
    rest_h = (contracts.end - period.end).total_seconds() / 3600
    duties = []
    for r, (unit, state) in enumerate(zip(case.system.resources, initial_states(case), strict=True)):
        contract, order = (
            contracts.resources.get(unit.id, Contract(on=state.on)),
            ordered(case, unit, period.start),
        )
        on = order if order is not None else contract.on if chosen is None else bool(chosen[r])
        if not contract.on and (order or chosen is not None):
            contract = contract.model_copy(update={"contract_mw": None})
        reach = _reach(period, r, unit, state, on, share)
        band, band_mwh = _band(period.offers[r], contract, reach, contracts.bands), (-inf, inf)
        if isinstance(unit, Storage):
            floor, ceiling = _energy_band(unit, contract, band, rest_h)
            fullest, emptiest = (
                _energy_after(unit, given(state.mwh), mw, period.hours)
                for mw in (reach.lowest, reach.highest)
            )
            band_mwh = min(floor, fullest), max(ceiling, emptiest)
        duties.append(Duty(contract, reach, band, band_mwh))
    return duties


def _reach(period: Period, r: int, unit: Resource, state: ResourceState, on: bool, share: float) -> Reach:
    low, high = period.low[0, r], period.high[0, r]
    up, down = given(unit.ramp_up_mw_per_h) * period.hours, given(unit.ramp_down_mw_per_h) * period.hours
    mw = state.mw if state.on else 0.0
    if period.out[r]:
        return Reach(False, 0.0, 0.0)
    if isinstance(unit, Generator) and not on:
        if mw is None or mw <= max(low, down, given(unit.shutdown_mw, 0.0) * share) + 1e-6:
            return Reach(False, 0.0, 0.0)
        descended = min(high, max(low, mw - down))
        return Reach(True, descended, descended, held=True)
    if mw is None:
        return Reach(True, low, high)
    if isinstance(unit, Generator) and not state.on:
        up = max(low, up, given(unit.startup_mw, 0.0) * share)
    return Reach(True, min(high, max(low, mw - down)), min(high, max(low, mw + up)))


def _band(offer: Offer, contract: Contract, reach: Reach, bands: str) -> tuple[float, float]:
    """The band's edges, each moved to within reach."""
    if contract.contract_mw is None or not reach.on:
        return -inf, inf
    down, up = (
        inf if product is None else bought if bands == "contract" else given(product.mw)
        for product, bought in (
            (offer.reserve_down, contract.reserve_down_mw),
            (offer.reserve_up, contract.reserve_up_mw),
        )
    )
    return min(contract.contract_mw - down, reach.highest), max(contract.contract_mw + up, reach.lowest)


def _energy_after(store: Storage, mwh: float, mw: float, hours: float) -> float:
    b1, b2, *_ = betas(store, hours, 0.0)
    return b1 * mwh - b2 * hours * mw * (
        store.charge_efficiency if mw < 0 else 1 / store.discharge_efficiency
    )


def _energy_band(
    store: Storage, contract: Contract, band: tuple[float, float], rest_h: float
) -> tuple[float, float]:
    """The energies from which the rest of the period can still end within the contract's bounds."""
    kept = _energy_after(store, 1.0, 0.0, rest_h)
    if kept <= 0:
        return -inf, inf
    most, least = (
        _energy_after(store, 0.0, mw, rest_h) for mw in np.clip(band, -store.charge_mw, store.discharge_mw)
    )
    return (given(contract.min_mwh, -inf) - most) / kept, (given(contract.max_mwh) - least) / kept


def check_dispatch(audit: Audit, plan: Plan, contracts: Contracts) -> None:
    duties = read_duties(audit.case, plan.period, contracts, plan.on if audit.case.look_ahead else None)
    _check_reach(audit, plan, [duty.reach for duty in duties])
    _check_contracts(audit, plan, [duty.contract for duty in duties])
    _check_bands(audit, plan, duties)
    _check_held(audit, plan, contracts, [duty.reach for duty in duties])


def _check_reach(audit: Audit, plan: Plan, reaches: list[Reach]) -> None:
    period, scope = plan.period, audit.over(plan.period)
    wrong = plan.on != [reach.on for reach in reaches]
    scope.rule("is not committed as its contract or order says", wrong & of_kind(audit, Generator))
    lowest, highest = np.array([(reach.lowest, reach.highest) for reach in reaches]).T
    mw = plan.reported("expected_mw")
    scope.limit("is out of reach of its last output", np.maximum(mw - highest, lowest - mw))
    if plan.states:
        held = period.alive & [reach.held for reach in reaches]
        scope.limit("is stopping, but leaves its descent", np.abs(plan.mw - lowest) * held)


def _check_contracts(audit: Audit, plan: Plan, contracts: list[Contract]) -> None:
    contract_mw = np.array([contract.contract_mw for contract in contracts], dtype=float)
    bound = ~np.isnan(contract_mw) & plan.on & ~plan.period.out
    for field in ("contract_mw", "reserve_up_mw", "reserve_down_mw"):
        error = plan.reported(field) - np.array([getattr(c, field) for c in contracts], dtype=float)
        audit.over(plan.period).limit(f"{field} differs from the contract's", np.where(bound, abs(error), 0))
    if plan.states:
        pay_for_redispatch(audit, plan, np.where(bound, contract_mw, np.nan))


def _check_bands(audit: Audit, plan: Plan, duties: list[Duty]) -> None:
    period, penalty = plan.period, audit.case.system.rules.out_of_band_penalty
    lower, upper = np.array([duty.band for duty in duties]).T
    mw, reported = plan.reported("expected_mw"), np.nan_to_num(plan.reported("out_of_band_mw"))
    what = "out_of_band_mw differs from the distance to the band"
    audit.over(period).equal(what, reported, mw - mw.clip(lower, upper))
    if plan.states:
        outside = np.abs(plan.mw - plan.mw.clip(lower, upper)) * period.alive
        audit.pay("out_of_band", period.hours * penalty * period.weight @ outside)
    floor, ceiling = np.array([duty.band_mwh for duty in duties]).T
    mwh = np.nan_to_num(plan.reported("expected_mwh"))
    audit.pay("out_of_band", penalty * ((floor - mwh).clip(min=0) + (mwh - ceiling).clip(min=0)))


def _check_held(audit: Audit, plan: Plan, contracts: Contracts, reaches: list[Reach]) -> None:
    """The reserve that each resource holds, and what the requirements with a shortage price lack."""
    period, mw, free = plan.period, plan.reported("expected_mw"), [not reach.held for reach in reaches]
    for (direction, sign), limit in zip(DIRECTIONS, (period.high[0], period.low[0]), strict=True):
        is_offered = [getattr(offer, f"reserve_{direction}") is not None for offer in period.offers]
        most = np.minimum(terms(period, f"reserve_{direction}")[1], contingency_ramps(audit, direction))
        held = (sign * (limit - mw)).clip(0, most) * plan.on * is_offered * free
        reach = reach_in_period(audit.case, period, contracts, direction)
        shared, shown = (sign * (reach - mw)).clip(0, held), held
        for requirement, members in requirements(audit, plan, direction):
            if requirement.shortage_price is not None:
                own = shared if requirement.shares_ramp else held
                short = max(getattr(requirement, f"{direction}_mw") - own[members].sum(), 0.0)
                audit.pay("reserve_shortage", period.hours * requirement.shortage_price * short)
                shown = np.where(members, np.minimum(shown, own), shown)
        # Results of the first release have no such field.
        error = np.nan_to_num(plan.reported(f"held_{direction}_mw") - shown)
        audit.over(period).limit(f"held_{direction}_mw differs from its room", np.abs(error))
