"""Each resource's output: its limits (eq. 14, 27), its cost (eq. 3), and the means that are reported."""

import numpy as np

from hourahead.solver.schema import Generator, Load
from hourahead.solver.verification.audit import SUM_TOLERANCE, Audit
from hourahead.solver.verification.periods import Flags, Floats, Period, response_of
from hourahead.solver.verification.plans import Plan


def of_kind(audit: Audit, kind: type) -> Flags:
    return np.array([isinstance(unit, kind) for unit in audit.case.system.resources])


def contingency_ramps(audit: Audit, direction: str) -> Floats:
    return np.array([response_of(audit.case, unit, direction) for unit in audit.case.system.resources])


def check_expected_output(audit: Audit, plan: Plan) -> None:
    """What follows for the means from the limits of the states, so it needs no states."""
    period, scope, mean = plan.period, audit.over(plan.period), plan.reported("expected_mw")
    scope.limit(
        "expected_mw is above the maximum", mean - (plan.on | plan.stands_by) * period.expected(period.high)
    )
    scope.limit("expected_mw is below the minimum", plan.on * period.expected(period.low) - mean)
    unserved = np.where(of_kind(audit, Load), plan.reported("expected_unserved_mw"), 0.0)
    wanted = of_kind(audit, Load) * (period.expected(period.demand) + mean)
    scope.equal("expected_unserved_mw differs from the demand that is not served", unserved, wanted)


def check_expected_balance(audit: Audit, plan: Plan) -> None:
    """Without states, the system's total is all that can be balanced."""
    network = audit.case.system.network
    if audit.result.violations or plan.result.network == "ac":
        return
    drawn = plan.result.losses_mw + sum(bus.shunt_mw for bus in network.buses)
    surplus = plan.reported("expected_mw").sum() - drawn
    lossy = any(link.loss_fraction for link in network.dc_links)
    scope = audit.over(plan.period, ["system"], tolerance=SUM_TOLERANCE)
    scope.limit("the expected_mw do not balance", -surplus if lossy else abs(surplus))


def check_output(audit: Audit, plan: Plan) -> None:
    period, scope = plan.period, audit.over(plan.period)
    running = plan.on & period.alive
    scope.limit("has output while off or lost", np.abs(plan.mw) * ~running)
    scope.limit("is above its maximum", (plan.mw - period.high[period.scenario_of]) * running)
    scope.limit("is below its minimum", (period.low[period.scenario_of] - plan.mw) * running)
    moves = (plan.mw - plan.base_mw[period.scenario_of]) * period.alive
    beyond = np.maximum(moves - contingency_ramps(audit, "up"), -moves - contingency_ramps(audit, "down"))
    scope.limit("exceeds contingency_ramp_mw", beyond)
    mean = period.expected(plan.output_mw[period.base])
    scope.equal("expected_mw differs from the mean of the base states", plan.reported("expected_mw"), mean)
    bids = period.offered(lambda offer: sum(block.mw for block in offer.energy))
    declined, reported = (period.demand + plan.base_mw).clip(0, bids), plan.reported("expected_declined_mw")
    wanted = np.where(np.isnan(reported), 0.0, period.expected(declined))
    scope.equal("expected_declined_mw differs from what the bids give up", np.nan_to_num(reported), wanted)
    chances = np.array([[state.probability] for state in plan.states])
    odds = audit.over(period, ["probability"], tolerance=1e-6, unit="")
    odds.equal("differs from the case's", chances, period.probability[:, None])


def pay_for_energy(audit: Audit, plan: Plan) -> None:
    period = plan.period
    hours = period.hours * period.weight[:, None] * period.alive
    output = plan.output_mw * of_kind(audit, Generator)
    first_price = period.offered(lambda offer: offer.energy[0].price if offer.energy else 0.0)
    squares = period.offered(lambda offer: offer.quadratic) * output**2
    audit.pay("energy", hours * (_stack(period, output)[0] + first_price * output.clip(max=0) + squares))
    audit.pay("no_load", hours * no_load_costs(period)[period.scenario_of] * plan.on)
    bids, rest = _stack(period, (period.demand[period.scenario_of] + plan.mw) * of_kind(audit, Load))
    audit.pay("unserved", hours * (bids + audit.case.system.rules.value_of_lost_load * rest))


def no_load_costs(period: Period) -> Floats:
    """[j, r], in $/h. A negative one takes off no more than the scenario's least output costs."""
    squares = period.offered(lambda offer: offer.quadratic) * period.low.clip(min=0) ** 2
    at_least = (_stack(period, period.low)[0] + squares).clip(min=0)
    return np.asarray(np.maximum(period.offered(lambda offer: offer.no_load), -at_least))


def pay_for_redispatch(audit: Audit, plan: Plan, contract_mw: Floats) -> None:
    """`contract_mw` is NaN for a resource that has none to depart from."""
    period = plan.period
    departure = np.nan_to_num(plan.mw - contract_mw) * period.alive
    rate = period.offered(lambda offer: offer.increment) * departure.clip(min=0)
    rate -= period.offered(lambda offer: offer.decrement) * departure.clip(max=0)
    audit.pay("redispatch", period.hours * period.weight @ rate)


def _stack(period: Period, mw: Floats) -> tuple[Floats, Floats]:
    """Fill the offers' blocks in order: the cost per hour, and the MW that no block takes."""
    cost, rest = np.zeros_like(mw), mw.clip(min=0)
    for n in range(max(len(offer.energy) for offer in period.offers)):
        blocks = [(o.energy[n].mw, o.energy[n].price) if n < len(o.energy) else (0, 0) for o in period.offers]
        width, price = np.array(blocks).T
        taken = np.minimum(rest, width)
        cost, rest = cost + price * taken, rest - taken
    return cost, rest
