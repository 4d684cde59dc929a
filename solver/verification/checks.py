"""The list of checks."""

from collections.abc import Sequence

import numpy as np

from hourahead.solver.schema import Case, Result
from hourahead.solver.verification import (
    commitment,
    dispatch,
    energy,
    flows,
    look_ahead,
    offline,
    prices,
    ramps,
    reserves,
    shared_ramp,
    storage,
    totals,
)
from hourahead.solver.verification.audit import Audit
from hourahead.solver.verification.grid import Grid
from hourahead.solver.verification.periods import read_periods
from hourahead.solver.verification.plans import Plan, line_up, mismatches
from hourahead.solver.verification.report import Report


def verify(case: Case, result: Result) -> Report:
    """Recheck every constraint and cost. A result without states gets the checks that its summaries allow."""
    periods = read_periods(case)
    has_states = any(period.states is not None for period in result.periods)
    if strangers := tuple(mismatches(case, periods, result)):
        return Report(strangers, ("the plan, because the result does not match the case",), has_states)
    audit = Audit(case, result)
    if not has_states:
        audit.skip("the dispatch, flows and costs of the states, because the result has none")
    if not result.has_prices:
        audit.skip("the prices, because the result has none")
    may_stand_by = case.contracts is None or case.look_ahead is not None
    plans = [line_up(*pair, audit.names, may_stand_by) for pair in zip(periods, result.periods, strict=True)]
    # An absurd number may overflow to infinity or NaN, and either fails its check.
    with np.errstate(all="ignore"):
        _check_both_stages(audit, plans)
        if case.contracts is None:
            _check_clearing(audit, plans)
        else:
            dispatch.check_dispatch(audit, plans[0], case.contracts)
            look_ahead.check_look_ahead(audit, plans[0])
        totals.check_violations(audit, periods, has_states)
        totals.check_costs(audit, periods, has_states)
        totals.check_status(audit)
    return Report(tuple(audit.findings), tuple(audit.unchecked), has_states)


def _check_both_stages(audit: Audit, plans: Sequence[Plan]) -> None:
    grid = Grid(audit.case.system.network)
    for plan in plans:
        commitment.check_always_on(audit, plan)
        if plan.states:
            energy.check_output(audit, plan)
            energy.pay_for_energy(audit, plan)
            flows.check_network(audit, plan, grid)
        else:
            energy.check_expected_balance(audit, plan)
        energy.check_expected_output(audit, plan)
        if audit.result.has_prices:
            prices.check_prices(audit, plan, grid)
    storage.check_storage(audit, plans)


def _check_clearing(audit: Audit, plans: Sequence[Plan]) -> None:
    commitment.check_commitment(audit, plans)
    ramps.check_ramps(audit, plans)
    offline.check_offline_reserve(audit, plans)
    for plan, ramp_room in zip(plans, shared_ramp.ramp_rooms(audit.case, plans), strict=True):
        reserves.check_reserves(audit, plan, ramp_room)
        if plan.states:
            energy.pay_for_redispatch(audit, plan, plan.reported("contract_mw"))
