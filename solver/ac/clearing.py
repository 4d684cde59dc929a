"""An AC clearing: from the DC plan with losses to states that hold the AC equations, and their prices."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from hourahead.solver.ac.coordination import Coordination
from hourahead.solver.ac.extensive import solve_at_once
from hourahead.solver.ac.paper import coordinate_as_in_paper
from hourahead.solver.ac.support import commitments_to_try
from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.clock import OutOfTime
from hourahead.solver.methods.benders.compiled import Compiled
from hourahead.solver.methods.benders.master import Master, Point
from hourahead.solver.methods.search.repricing import at_commitment, without_penalties
from hourahead.solver.model.ac import VOLTAGE_RANGE
from hourahead.solver.model.parts import Infeasible
from hourahead.solver.results.document import FROM_TANGENTS, Outcome
from hourahead.solver.results.prices import Prices
from hourahead.solver.schema import Options
from hourahead.solver.schema.result import SOLVED_MW, UnsolvedState

Build = Callable[[float | None], Master]
"""Makes a fresh master, whose limits give way at this penalty."""

_MOST_TRIALS = 8
_FIRMER = (1e2, 1e4, 1e6)
"""Multiples of the penalty. The least that will do is the most accurate, and a rare state needs the most."""
_FIRM_SHARE = 0.7
"""Of the time that is left. The rest is for the relaxed plan's prices, in case it stands."""
_CUT_GAP = 1e-4
"""How closely a large case's cuts must describe the contingencies of the look-ahead."""


def clear_ac(
    master: Master, plan: Point, options: Options, notify: Callable[[float], None], build: Build
) -> Outcome:
    """Raises Infeasible if the commitment cannot cover the AC losses, and OutOfTime in the first round."""
    clearing = _Clearing(master, options, notify, build)
    best = guide = clearing.at(master, plan, is_needed=True)
    refused = set[bytes]()
    with suppress(OutOfTime):
        # A dispatch has no time to start a unit for the interval that is on AC.
        for _ in range(0 if master.model.horizon.case.contracts else _MOST_TRIALS):
            commitment = next((c for c in commitments_to_try(guide) if c.tobytes() not in refused), None)
            if commitment is None:
                break
            refused.add(commitment.tobytes())
            with suppress(Infeasible):
                other = clearing.fresh(master.compiled)
                start = at_commitment(other, commitment, clearing.gap)
                trial = clearing.at(other, start, is_needed=guide.violation_cost > 0)
                best = min(best, trial, key=_merit)
                # It may take several changes to keep every limit, of which none pays by itself.
                guide = min(guide, trial, key=lambda own: (not own.is_solved, own.violation_cost, own.cost))
    return _outcome(best, build)


def _merit(own: Coordination) -> tuple[bool, bool, float]:
    """Less is better. A plan that keeps every limit wins at any cost."""
    return not own.is_solved, own.violation_cost > 0, own.cost_with_breaches


class _Clearing:
    """Clears one commitment at a time."""

    def __init__(
        self, master: Master, options: Options, notify: Callable[[float], None], build: Build
    ) -> None:
        self._master, self._options, self._notify, self._build = master, options, notify, build
        self.gap = 0.0 if master.is_small else _CUT_GAP

    def fresh(self, compiled: Compiled) -> Master:
        return Master(compiled, self._master.clock, self._master.is_extensive)

    def at(self, master: Master, plan: Point, is_needed: bool) -> Coordination:
        """The plan that keeps every limit if one is found, and otherwise the relaxed one.

        Unless it `is_needed`, a commitment whose rounds leave a state unsolved gets no more time.
        """
        periods = min(
            self._options.ac_periods or master.model.horizon.reported, master.model.horizon.reported
        )
        first = Coordination(master, plan, periods, self.gap, self._notify)
        is_paper = self._options.coordination == "paper"
        # With one state there is nothing to decompose.
        is_single = len(first.agreements) == 1 and master.is_small and not is_paper
        is_at_once = self._options.method == "extensive" or is_single
        _coordinate(first, is_at_once, is_paper)
        if not (first.violation_cost or first.gives_way) or not (first.is_solved or is_needed):
            return first
        with suppress(Infeasible, OutOfTime, SolveError), master.clock.share(_FIRM_SHARE):
            if master.is_small and not is_at_once and not first.has_converged:
                # A penalty's prices bend the cost too sharply for the rounds, which may swing for ever.
                again = first.carried_to(self.fresh(master.compiled), first.point, first.penalty)
                _coordinate(again, is_at_once=True)
                first = again if again.has_converged else first
            if first.violation_cost or first.gives_way:
                return self._within_limits(first, is_at_once or master.is_small) or first
        return first

    def _within_limits(self, relaxed: Coordination, is_at_once: bool) -> Coordination | None:
        """Raise the penalty until nothing pays it. Such a plan is an optimum with hard limits too."""
        last, start = relaxed, relaxed.point
        if relaxed.master.model.ledger.penalty is not None:
            # Limits that no DC plan keeps may hold on AC, where voltages help. All else is hard again.
            start = relaxed.followed_in(self.fresh(self._strict), relaxed.penalty)
        for factor in _FIRMER:
            last = last.carried_to(self.fresh(self._strict), start, factor * relaxed.penalty)
            _coordinate(last, is_at_once)
            if not last.is_solved:
                break
            if not last.violation_cost and not last.gives_way:
                return last
            start = last.point
        return None

    @cached_property
    def _strict(self) -> Compiled:
        return (self._master if self._master.model.ledger.penalty is None else self._build(None)).compiled


def _coordinate(coordination: Coordination, is_at_once: bool, is_paper: bool = False) -> None:
    try:
        if not coordination.agreements:
            coordination.solve_central()
        elif is_at_once and solve_at_once(coordination):
            coordination.run("extensive")
        else:
            if is_paper:
                coordinate_as_in_paper(coordination)
            coordination.solve_flows()
            coordination.run("linearised")
    except OutOfTime:
        coordination.take_last_round()
    coordination.count_violations()


def _outcome(coordination: Coordination, build: Build) -> Outcome:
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
        if prices is not None and not coordination.is_exact:
            warnings.append(FROM_TANGENTS)
        if coordination.violation_cost:
            warnings.append("limits were relaxed because a local search found no AC plan within them")
    return Outcome(
        master,
        coordination.point.x,
        -np.inf,
        prices,
        tuple(warnings),
        coordination.state_flows,
        tuple(coordination.iterations),
        unsolved,
    )


def _prices(coordination: Coordination, build: Build) -> Prices:
    """The central problem's duals. Where a penalty steered the plan, it is solved again as on DC."""
    master, point = coordination.master, coordination.point
    case = master.model.horizon.case
    if coordination.violation_cost:
        lost_load = case.system.rules.value_of_lost_load
        master = build(master.model.ledger.penalty and lost_load)
        point = coordination.followed_in(master, lost_load)
    elif case.contracts is None:
        return coordination.prices
    if case.contracts is not None:
        point = without_penalties(master, point, coordination.waive_steps)
    return Prices(master, point.solution)
