"""Stage 1's offline reserve: who may sell it, which states may use it, and what it costs."""

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from hourahead.solver.schema import Case, Generator
from hourahead.solver.verification.audit import Audit
from hourahead.solver.verification.commitment import forced_status, periods_in
from hourahead.solver.verification.periods import Flags, Floats, Period, given, most_output, start_cost
from hourahead.solver.verification.plans import Plan
from hourahead.solver.verification.ramps import initial_states
from hourahead.solver.verification.reserves import CLEARLY_INSIDE_MW, PRICE_TOLERANCE, terms


def check_offline_reserve(audit: Audit, plans: Sequence[Plan]) -> None:
    for plan, is_free in zip(plans, _free_to_start(audit.case, plans), strict=True):
        _check_sale(audit, plan, plan.stands_by & is_free)
        if plan.states:
            _check_use(audit, plan)


def _free_to_start(case: Case, plans: Sequence[Plan]) -> Iterator[Flags]:
    """For each period, the generators that are neither held off nor within their minimum down time."""
    states = initial_states(case)
    was_on = np.array([state.on for state in states])
    off_h = np.array([given(state.hours) for state in states])
    for plan in plans:
        off_h = np.where(was_on, 0.0, off_h)
        yield np.array(
            [
                isinstance(unit, Generator)
                and forced_status(plan.period, r, states[r]) is None
                and not periods_in(unit.min_down_h - off_h[r], plan.period)
                for r, unit in enumerate(case.system.resources)
            ]
        )
        was_on, off_h = plan.on, off_h + plan.period.hours


def _check_sale(audit: Audit, plan: Plan, may_sell: Flags) -> None:
    period, scope = plan.period, audit.over(plan.period)
    sold, paid = plan.reported("reserve_offline_mw"), plan.reported("reserve_offline_price")
    is_offered = np.array([offer.reserve_offline is not None for offer in period.offers])
    scope.rule("must have a reserve_offline_mw just if it offers some", is_offered == np.isnan(sold))
    sold, (price, offered) = np.nan_to_num(sold), terms(period, "reserve_offline")
    scope.limit("reserve_offline_mw is negative", -sold)
    scope.limit("holds reserve_offline_mw while it is on or cannot start", sold * ~may_sell)
    scope.limit("reserve_offline_mw is more than it offers", sold - offered)
    scope.limit(
        "expected_mw is beyond reserve_offline_mw", (plan.reported("expected_mw") - sold) * plan.stands_by
    )
    audit.pay("reserves", period.hours * period.gamma * price * sold)
    if audit.result.has_prices:
        scope.rule("must have a reserve_offline_price just if it offers some", is_offered == np.isnan(paid))
        paid, prices = (
            np.nan_to_num(paid),
            audit.over(period, tolerance=PRICE_TOLERANCE, unit="$/MW per hour"),
        )
        prices.limit("has a reserve_offline_price while it is on or cannot start", np.abs(paid) * ~may_sell)
        # A relaxed plan is priced at a lower penalty, at which breaking a limit may be cheaper.
        if not audit.result.violations:
            marginal = (sold > CLEARLY_INSIDE_MW) & (sold < offered - CLEARLY_INSIDE_MW)
            what = "sells a part of its reserve_offline, but its price differs from its offer"
            prices.limit(what, np.abs(paid - price) * marginal)


def _check_use(audit: Audit, plan: Plan) -> None:
    period, scope, used = plan.period, audit.over(plan.period), plan.offline_mw
    for_scenario, for_contingency = starts_in_time(audit.case)
    is_base = np.array([[state.contingency is None] for state in period.states])
    scope.limit("has output while off or lost", np.abs(used) * ~period.alive)
    scope.limit("draws power while off", -used)
    scope.limit("is above its maximum", used - period.high[period.scenario_of].clip(min=0))
    likeliest = is_likeliest(period)[period.scenario_of, None]
    scope.limit("uses offline reserve in the likeliest base state", used * is_base * likeliest)
    scope.limit("does not start in time for the scenario", used * is_base * ~for_scenario)
    added = used - used[period.base][period.scenario_of]
    scope.limit("does not start in time for the contingency", added * ~for_contingency)
    sold = np.nan_to_num(plan.reported("reserve_offline_mw"))
    scope.equal("reserve_offline_mw differs from its largest use", sold, used.max(axis=0))
    audit.pay("energy", period.hours * period.weight @ used * fixed_prices(audit.case, period))


def starts_in_time(case: Case) -> tuple[Flags, Flags]:
    """[r]: for a scenario, and for a contingency."""
    units = case.system.resources
    minutes = np.array([given(unit.start_minutes) if isinstance(unit, Generator) else inf for unit in units])
    return minutes <= case.forecast.period_minutes / 2, minutes <= case.system.rules.response_minutes


def is_likeliest(period: Period) -> Flags:
    """[j]: whether no other base state is more likely."""
    chances = period.probability[period.base]
    return np.asarray(chances >= chances.max() * (1 - 1e-9))


def fixed_prices(case: Case, period: Period) -> Floats:
    """[r], in $/MWh: the no-load and start-up costs, spread over a period at full output."""
    prices, span = np.zeros(len(period.offers)), case.contracts or period
    hours = (span.end - span.start).total_seconds() / 3600
    last_h, states = (len(case.forecast.periods) - 1) * period.hours, initial_states(case)
    for r, (unit, offer) in enumerate(zip(case.system.resources, period.offers, strict=True)):
        if isinstance(unit, Generator) and (most := most_output(unit, offer)) > 0:
            start = start_cost(offer, last_h + (0.0 if states[r].on else given(states[r].hours)))
            prices[r] = (max(offer.no_load, 0.0) + start / hours) / most
    return prices
