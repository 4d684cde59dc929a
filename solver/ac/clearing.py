"""An AC clearing: from the DC plan with losses to states that hold the AC equations, and their prices."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from hourahead.solver.ac.central import take_out_dc
from hourahead.solver.ac.coordination import MISMATCH_MW, Coordination
from hourahead.solver.ac.extensive import solve_at_once
from hourahead.solver.ac.paper import coordinate_as_in_paper
from hourahead.solver.ac.support import commitments_for_voltage
from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.clock import OutOfTime
from hourahead.solver.methods.benders.master import Master, Point
from hourahead.solver.methods.search.commitments import Commitments
from hourahead.solver.methods.search.repricing import at_commitment, without_broken_bands
from hourahead.solver.model.ac import VOLTAGE_RANGE
from hourahead.solver.model.parts import Infeasible
from hourahead.solver.results.document import Outcome
from hourahead.solver.results.prices import Prices
from hourahead.solver.schema import Options
from hourahead.solver.schema.result import SOLVED_MW, UnsolvedState

_MOST_TRIALS = 8
_CUT_GAP = 1e-4
"""How closely a large case's cuts must describe the contingencies of the look-ahead."""


def clear_ac(
    master: Master,
    plan: Point,
    options: Options,
    notify: Callable[[float], None],
    build: Callable[[float | None], Master],
) -> Outcome:
    """Raises Infeasible if the commitment cannot cover the AC losses. `build` makes a fresh master."""
    gap = 0.0 if master.is_small else _CUT_GAP
    best, refused = _coordinate(master, plan, options, gap, notify), set[bytes]()
    with suppress(OutOfTime):
        for _ in range(_MOST_TRIALS):
            commitment = next((c for c in commitments_for_voltage(best) if c.tobytes() not in refused), None)
            if commitment is None:
                break
            refused.add(commitment.tobytes())
            with suppress(Infeasible):
                other = Master(master.compiled, master.clock, master.is_extensive)
                trial = _coordinate(other, at_commitment(other, commitment, gap), options, gap, notify)
                best = min(best, trial, key=lambda own: (own.mismatch >= MISMATCH_MW, own.cost_with_breaches))
    return _outcome(best, build)


def _coordinate(
    master: Master, plan: Point, options: Options, gap: float, notify: Callable[[float], None]
) -> Coordination:
    periods = min(options.ac_periods or len(master.model.periods), len(master.model.periods))
    coordination = Coordination(master, plan, periods, gap, notify)
    # With one state there is nothing to decompose.
    is_single = len(coordination.agreements) == 1 and master.is_small and options.coordination != "paper"
    try:
        if not coordination.agreements:
            coordination.solve_central()
        elif (options.method == "extensive" or is_single) and solve_at_once(coordination):
            coordination.run("extensive")
        else:
            if options.coordination == "paper":
                coordinate_as_in_paper(coordination)
            coordination.solve_flows()
            coordination.run("linearised")
    except OutOfTime:
        if not coordination.iterations:
            raise
        coordination.take_last_round()
    return coordination


def _outcome(coordination: Coordination, build: Callable[[float | None], Master]) -> Outcome:
    master, agreements = coordination.master, coordination.agreements
    unsolved = tuple(
        UnsolvedState(
            start=master.model.horizon.periods[own.state.state.period].start,
            scenario=own.state.state.scenario_id,
            contingency=own.state.state.contingency,
            mismatch_mw=None if own.state.flow is None else own.mismatch,
        )
        for own in agreements
        if own.mismatch >= SOLVED_MW
    )
    prices, warnings = None, ["the AC optimum is local, and no bound on it is proven"]
    buses = master.model.horizon.grid.buses
    if free := sum(None in (bus.min_voltage_pu, bus.max_voltage_pu) for bus in buses):
        low, high = VOLTAGE_RANGE
        warnings.append(
            f"{free} of {len(buses)} buses lack a voltage limit, and may reach {low} or {high} p.u."
        )
    if unsolved:
        when = " within the time limit" if master.clock.now >= master.clock.limit else ""
        count = f"{len(unsolved)} of {len(agreements)} AC states"
        warnings.append(f"{count} did not converge{when} (see unsolved): do not use this plan")
    else:
        try:
            prices = _prices(coordination, build)
        except OutOfTime:
            warnings.append("prices are missing: time ran out; raise the time limit")
        except (Infeasible, SolveError):
            warnings.append("prices are missing: the pricing solve failed")
        if prices is not None and not coordination.has_converged:
            warnings.append("prices are approximate: the AC rounds ended before they settled")
    flows = {state.state: state.flow for state in coordination.states}
    return Outcome(
        master,
        coordination.point.x,
        -np.inf,
        prices,
        tuple(warnings),
        flows,
        tuple(coordination.iterations),
        unsolved,
    )


def _prices(coordination: Coordination, build: Callable[[float | None], Master]) -> Prices:
    """The central problem's duals. Where a penalty steered the plan, it is solved again as on DC."""
    master, point = coordination.master, coordination.point
    case = master.model.horizon.case
    if master.model.ledger.penalty is not None or coordination.breach_cost:
        lost_load, commitment = (
            case.system.rules.value_of_lost_load,
            master.compiled.commitment(point.x),
        )
        master = build(master.model.ledger.penalty and lost_load)
        Commitments(master).fix(commitment)
        twins = take_out_dc(master, coordination.periods, coordination.on)
        for twin, state in zip(twins, coordination.states, strict=True):
            twin.follow(state.followed, lost_load)
        *_, point = master.improve(0.0 if master.is_small else _CUT_GAP, exact=True)
    elif case.contracts is None:
        return coordination.prices
    if case.contracts is not None:
        point = without_broken_bands(master, point, coordination.waive_steps)
    return Prices(master, point.solution)
