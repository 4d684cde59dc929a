"""Stage 1's contracts and reserves (eq. 4, 11-13), and the zones' reserve requirements."""

from collections.abc import Iterator, Mapping
from math import inf

import numpy as np

from hourahead.solver.schema import Case, Generator, ReserveRequirement
from hourahead.solver.verification.audit import ROW_TOLERANCE, SUM_TOLERANCE, Audit
from hourahead.solver.verification.energy import contingency_ramps, of_kind
from hourahead.solver.verification.periods import Flags, Floats, Period, given
from hourahead.solver.verification.plans import Plan

DIRECTIONS = (("up", 1.0), ("down", -1.0))
PRICE_TOLERANCE = 0.02
CLEARLY_INSIDE_MW = 0.05
"""Nearer to a limit than this, an interior-point solver's dual may already lean on it."""


def terms(period: Period, product: str) -> tuple[Floats, Floats]:
    """Each resource's price and MW for a reserve or ramp. With no offer it is free and unlimited."""
    offers = [getattr(offer, product) for offer in period.offers]
    price, mw = np.array([(offer.price, given(offer.mw)) if offer else (0.0, inf) for offer in offers]).T
    return price, mw


def check_sale(audit: Audit, plan: Plan, product: str, limit: Floats, part: str) -> None:
    """A reserve or ramp as reported: within its limit, paid at its offer, and priced at it where marginal."""
    period, scope = plan.period, audit.over(plan.period)
    sold, price = plan.reported(f"{product}_mw"), terms(period, product)[0]
    scope.limit(f"{product}_mw is negative", -sold)
    scope.soft_limit(product, sold - limit)
    audit.pay(part, period.hours * period.gamma * price * sold)
    # A relaxed plan is priced at a lower penalty, at which breaking a limit may be cheaper than the offer.
    if audit.result.has_prices and not audit.result.violations:
        marginal = (sold > CLEARLY_INSIDE_MW) & (sold < limit - CLEARLY_INSIDE_MW)
        prices = audit.over(period, tolerance=PRICE_TOLERANCE, unit="$/MW per hour")
        what = f"sells a part of its {product}, but its price differs from its offer"
        prices.limit(what, np.abs(plan.reported(f"{product}_price") - price) * marginal)


def check_reserves(audit: Audit, plan: Plan, ramp_room: Mapping[str, Floats]) -> None:
    period, scope, contract = plan.period, audit.over(plan.period), plan.reported("contract_mw")
    idle = ~plan.on | period.out
    scope.limit("has a contract_mw while off or out", np.abs(contract) * idle)
    is_anchored = audit.case.system.rules.contract_anchor == "expected"
    if is_anchored:
        scope.limit("contract_mw is not expected_mw", np.abs(plan.reported("expected_mw") - contract) * ~idle)
    for direction, sign in DIRECTIONS:
        product = f"reserve_{direction}"
        held = plan.reported(f"{product}_mw")
        check_sale(audit, plan, product, terms(period, product)[1], "reserves")
        scope.limit(f"holds {product}_mw while off or out", held * idle)
        priced = np.abs(np.nan_to_num(plan.reported(f"{product}_price"))) > PRICE_TOLERANCE
        scope.rule(f"has a {product}_price while off or out", priced & idle)
        beyond = sign * (plan.reported("expected_mw") - contract) - held
        scope.limit(f"expected_mw is beyond {product}_mw", beyond * ~plan.stands_by)
        if plan.states:
            used = sign * (plan.mw - contract) * period.alive
            excess = np.zeros_like(plan.base_mw)
            if is_anchored and len(period.base) > 1:
                is_sold_out = held >= terms(period, product)[1] - ROW_TOLERANCE
                np.maximum.at(excess, period.scenario_of, (used - held) * is_sold_out)
                audit.pay("out_of_band", giving_way_prices(audit.case, period, product) * excess)
            beyond = used - held.clip(min=0) - excess[period.scenario_of]
            scope.limit(f"departs from contract_mw beyond {product}_mw", beyond)
            required = _check_requirements(
                audit, plan, direction, sign, excess, ramp_room.get(direction, inf)
            )
            spare = (held - used.max(axis=0).clip(min=0)) * ~required
            scope.limit(f"{product}_mw is more than the states need", spare)


def giving_way_prices(case: Case, period: Period, product: str) -> Floats:
    """[j, r]: what each MW costs by which a scenario goes beyond the reserve on offer."""
    rules, risk = case.system.rules, period.reach - period.weight[period.base]
    penalty = np.maximum(rules.out_of_band_penalty * period.reach, rules.value_of_lost_load * risk)
    return period.hours * np.maximum(penalty[:, None], period.gamma * terms(period, product)[0])


def _check_requirements(
    audit: Audit, plan: Plan, direction: str, sign: float, excess: Floats, ramp_room: Floats | float
) -> Flags:
    """Returns which resources count toward some requirement. `excess` is how far their offers gave way."""
    period = plan.period
    edge = plan.reported("contract_mw") + sign * plan.reported(f"reserve_{direction}_mw")
    limit = period.high if direction == "up" else period.low
    room = np.minimum(sign * (edge - plan.base_mw) + excess, sign * (limit - plan.base_mw))
    room = room.clip(0, contingency_ramps(audit, direction)) * plan.on
    counted = np.zeros_like(plan.on)
    for requirement, members in requirements(audit, plan, direction):
        held = np.minimum(room, ramp_room) if requirement.shares_ramp else room
        short = getattr(requirement, f"{direction}_mw") - (held - excess)[:, members].sum(axis=1)
        if requirement.shortage_price is None:
            bases = [period.states[s] for s in period.base]
            scope = audit.over(period, [requirement.zone or "system"], bases, SUM_TOLERANCE)
            scope.soft_limit(f"requirement_{direction}", short[:, None])
        else:
            price = period.hours * period.reach * requirement.shortage_price
            audit.pay("reserve_shortage", price * short.clip(min=0))
        counted |= members & plan.on
    return counted


def requirements(audit: Audit, plan: Plan, direction: str) -> Iterator[tuple[ReserveRequirement, Flags]]:
    system = audit.case.system
    zone_of = {bus.id: bus.zone for bus in system.network.buses}
    offering = [getattr(offer, f"reserve_{direction}") is not None for offer in plan.period.offers]
    for requirement in plan.period.requirements:
        inside = [requirement.zone in (None, zone_of[unit.bus]) for unit in system.resources]
        if getattr(requirement, f"{direction}_mw"):
            yield requirement, of_kind(audit, Generator) & offering & inside
