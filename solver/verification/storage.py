"""Stored energy (eq. 19-26) and the value of what is left (eq. 7), run forward from the dispatch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hourahead.solver.schema import Case, Contract, Offer, Storage
from hourahead.solver.verification.audit import SUM_TOLERANCE, Audit, Scope
from hourahead.solver.verification.periods import Floats, Period, given, is_no_offer
from hourahead.solver.verification.plans import Plan, table


@dataclass(frozen=True)
class Level:
    """A store's energy at a period's edge: the bounds s₋ and s₊, and the expectation by scenario."""

    low: float
    high: float
    expected: Floats


def betas(store: Storage, hours: float, alpha: float) -> tuple[float, float, float, float, float]:
    """β1 to β5: how much of the energy at the start, and of each inflow, outlasts the leakage."""
    leak = hours * store.loss_per_h / 2
    b2, b3 = 1 / (1 + leak), 1 / (1 / (1 - alpha) + leak)
    b4 = alpha / (1 - alpha) * b2 * b3
    return (1 - leak) * b2, b2, b3, b4, (1 - leak) * (b3 + b4)


def energy_limits(case: Case, store: Storage, offer: Offer) -> tuple[float, float]:
    if case.contracts is not None:
        return store.min_mwh, store.max_mwh
    return max(store.min_mwh, given(offer.min_mwh, 0.0)), min(store.max_mwh, given(offer.max_mwh))


def valuing_offer(case: Case, periods: Sequence[Period], r: int) -> Offer:
    """The offer whose values and `cyclic` count: the latest. Stage 2 has one value for all of the energy."""
    offers = [period.offers[r] for period in reversed(periods)]
    latest = next((offer for offer in offers if not is_no_offer(offer)), offers[0])
    if case.contracts is None:
        return latest
    name = case.system.resources[r].id
    price = case.contracts.resources.get(name, Contract()).stored_energy_price
    return Offer(resource=name, stored_value=given(price, latest.stored_value))


def falls_due(period: Period, r: int, last: bool) -> bool:
    """Whether the final_min_mwh and final_max_mwh of the offer in force bind at this period's end."""
    return last or not period.offers[r].covers(period.end)


def check_storage(audit: Audit, plans: Sequence[Plan]) -> None:
    periods = [plan.period for plan in plans]
    for r, store in enumerate(audit.case.system.resources):
        if not isinstance(store, Storage):
            continue
        values = valuing_offer(audit.case, periods, r)
        initial = _initial_energy(audit, plans[0], r, store, values.cyclic)
        audit.pay("storage", values.stored_value * initial)
        level = Level(initial, initial, np.array([initial]))
        for plan in plans:
            last = plan is plans[-1]
            if plan.states:
                level = _run_period(audit, plan, r, store, level, values, last)
                _check_reported(audit, plan, r, store, level)
            _check_limits(audit, plan, r, store, last, initial if values.cyclic and last else None)


def _scope(audit: Audit, plan: Plan, store: Storage) -> Scope:
    return audit.over(plan.period, [store.id], tolerance=SUM_TOLERANCE, unit="MWh")


def _initial_energy(audit: Audit, first: Plan, r: int, store: Storage, cyclic: bool) -> float:
    scope, reported = _scope(audit, first, store), given(first.resources[r].initial_mwh, np.nan)
    if cyclic:
        least, most = energy_limits(audit.case, store, first.period.offers[r])
        excess = np.maximum(least - reported, reported - most)
        scope.limit("initial_mwh is missing or outside the store's limits", excess)
        return float(np.nan_to_num(reported))
    stated = given(audit.case.state[store.id].mwh)
    scope.equal("initial_mwh differs from the state's mwh", reported, stated)
    return stated


def _inflows(audit: Audit, plan: Plan, r: int, store: Storage) -> tuple[Floats, Floats]:
    """By state, the two halves of e: MWh charged (positive) and discharged (negative)."""
    period, scope = plan.period, audit.over(plan.period, [store.id])
    cycled = table([state.cycled_mw for state in plan.states], [store.id])
    charge, discharge = cycled - plan.mw[:, [r]].clip(max=0), cycled + plan.mw[:, [r]].clip(min=0)
    working = period.alive[:, [r]] & ~period.out[r]
    beyond = np.maximum(charge - store.charge_mw * working, discharge - store.discharge_mw * working)
    scope.limit("cycled_mw is negative", -cycled)
    scope.limit("cycled_mw exceeds the store's power", np.minimum(beyond, cycled))
    if audit.case.system.rules.exclusive_storage and period.index == 0:
        is_base = np.array([[state.contingency is None] for state in period.states])
        scope.limit("charges and discharges at once despite exclusive_storage", cycled * is_base)
    audit.pay("energy", period.hours * period.offers[r].discharge_cost * period.weight @ discharge)
    stored, drawn = charge[:, 0] * store.charge_efficiency, discharge[:, 0] / store.discharge_efficiency
    return period.hours * stored, -period.hours * drawn


def _run_period(
    audit: Audit, plan: Plan, r: int, store: Storage, before: Level, values: Offer, last: bool
) -> Level:
    period, rho = plan.period, store.worst_case_weight
    b1, b2, b3, b4, b5 = betas(store, period.hours, audit.case.system.rules.alpha)
    charged, discharged = _inflows(audit, plan, r, store)
    inflow, j = charged + discharged, period.scenario_of
    base_inflow, begin = inflow[period.base], period.inherited() @ before.expected
    low, high = rho * before.low + (1 - rho) * begin, rho * before.high + (1 - rho) * begin

    stricken = np.array([state.contingency is not None for state in period.states])
    moved, bound = b4 * base_inflow[j] + b3 * inflow, stricken & period.alive[:, r]
    least, most = energy_limits(audit.case, store, period.offers[r])
    _scope(audit, plan, store).soft_limit("storage_min", ((least - b5 * low[j] - moved) * bound)[:, None])
    _scope(audit, plan, store).soft_limit("storage_max", ((b5 * high[j] + moved - most) * bound)[:, None])

    value = values.stored_value
    left = value * (b5 * begin[j] + b4 * base_inflow[j])
    left += b3 * given(values.contingency_charge_value, value) * charged
    left += b3 * given(values.contingency_discharge_value, value) * discharged
    audit.pay("storage", -period.probability * left * stricken)
    if last:
        left = value * b1 * begin[j] + b2 * given(values.final_charge_value, value) * charged
        left += b2 * given(values.final_discharge_value, value) * discharged
        audit.pay("storage", -period.probability * left * ~stricken)
    gain = b2 * base_inflow
    return Level(float((b1 * low + gain).min()), float((b1 * high + gain).max()), b1 * begin + gain)


def _check_reported(audit: Audit, plan: Plan, r: int, store: Storage, level: Level) -> None:
    mean = plan.period.expected(level.expected)
    for field, wanted in (("min_mwh", level.low), ("expected_mwh", mean), ("max_mwh", level.high)):
        found = given(getattr(plan.resources[r], field), np.nan)
        _scope(audit, plan, store).equal(f"{field} differs from what the dispatch leaves", found, wanted)


def _check_limits(audit: Audit, plan: Plan, r: int, store: Storage, last: bool, cycle: float | None) -> None:
    """On the reported levels, so that a result without states is held to them too."""
    scope, offer, found = _scope(audit, plan, store), plan.period.offers[r], plan.resources[r]
    if found.min_mwh is None or found.expected_mwh is None or found.max_mwh is None:
        scope.rule("lacks min_mwh, expected_mwh or max_mwh", True)
        return
    least, most = energy_limits(audit.case, store, offer)
    scope.soft_limit("storage_min", least - found.min_mwh)
    scope.soft_limit("storage_max", found.max_mwh - most)
    if cycle is not None:
        scope.soft_limit("storage_target", abs(found.expected_mwh - cycle))
    if audit.case.contracts is None and falls_due(plan.period, r, last):
        scope.soft_limit("storage_target", given(offer.final_min_mwh, -np.inf) - found.expected_mwh)
        scope.soft_limit("storage_target", found.expected_mwh - given(offer.final_max_mwh))
