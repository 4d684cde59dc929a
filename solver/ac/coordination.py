"""Bring the central problem and the states' power flows to agree, by linearising each flow in turn."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np

from hourahead.solver.ac.central import AcState, take_out_dc
from hourahead.solver.ac.linearise import linearise
from hourahead.solver.arrays import Floats
from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.clock import OutOfTime
from hourahead.solver.methods.benders.master import Master, Point
from hourahead.solver.methods.benders.starting_basis import start_again, warm_up
from hourahead.solver.methods.power_flow import Flow, FlowSolver, Request
from hourahead.solver.methods.search.commitments import Commitments
from hourahead.solver.model.horizon import State
from hourahead.solver.results.accounts import Accounts
from hourahead.solver.results.plan import read_plan
from hourahead.solver.results.prices import Prices
from hourahead.solver.schema.result import SOLVED_MW, Iteration

MISMATCH_MW = 0.08
"""A state is solved once the plan and its flow differ by less than this, summed over its buses."""
_SETTLED = 1e-4
_SAME_PRICE = 0.01
_LEAST_CURVATURE = 1e-5
_FINISHING_ROUNDS, _FREE_ROUNDS, _MOST_ROUNDS = 3, 6, 40
_STIFFEST = 1000
_GENTLY, _FIRMLY = 2, 4
"""By how much damping grows. A large case has too few rounds to find the least that will do."""
_CLOSER = 100
"""A flow is held this much closer to the plan where the plan's prices are a poor guide."""
_WINDOWED_ROWS = 100_000
"""A larger master solves faster in windows than from its last basis, once its states have new rows."""
_LEAST_PRICE = 1.0
"""Below this mean price a flow would have no reason to keep its losses low."""


@dataclass
class Agreement:
    """What the central problem last said about a state, by bus, and how far its flow is from that."""

    state: AcState
    injection: Floats
    prices: Floats
    mismatch: float = inf
    stiffening: float = 1.0
    has_controls: bool = False
    has_stalled: bool = False
    step: Floats | float = 0.0
    solved_at: Floats | float = inf
    """The prices at which its flow was solved."""
    is_followed: bool = False

    @property
    def mw(self) -> Floats:
        return self.injection[: len(self.prices)]

    @property
    def mvar(self) -> Floats:
        return self.injection[len(self.prices) :]

    @property
    def level(self) -> float:
        return max(float(np.abs(self.prices[self.state.site.live]).mean()), _LEAST_PRICE)

    @property
    def scale_mw(self) -> float:
        """About 1 MW in a system of 5,000."""
        return max(float(np.abs(self.mw).sum()), 1.0) / 10_000

    @property
    def stiffness(self) -> float:
        """Stiff enough to act as a projection, yet a surplus of 2 % does not drive a price to 0."""
        usual = self.level * int(np.count_nonzero(self.state.site.live)) / (100 * self.scale_mw)
        return usual * (_CLOSER if self.has_stalled or np.any(self.floored_prices() != self.prices) else 1)

    @property
    def pull(self) -> float:
        """Where the network has room to spare, the prices move a flow by this over the stiffness, in MW."""
        return float(np.abs(self.floored_prices()[self.state.site.live]).sum())

    @property
    def holding_stiffness(self) -> float:
        """At which the prices cannot pull a flow further than half of the mismatch allowed."""
        return self.pull / (MISMATCH_MW / 2)

    @property
    def is_creeping(self) -> bool:
        """Whether the prices alone may be what keeps its flow from the plan."""
        return self.has_stalled and MISMATCH_MW <= self.mismatch < 2 * self.pull / self.stiffness

    def is_settled(self, at_any_prices: bool) -> bool:
        """Whether its flow still fits both the plan and the prices."""
        return self.mismatch < MISMATCH_MW and (
            at_any_prices or bool(np.abs(self.prices - self.solved_at).max() < _SAME_PRICE * self.level)
        )

    def request(self, stiffness: float) -> Request:
        return Request(self.state.site, self.floored_prices(), self.mw, stiffness, self.mvar, self.state.flow)

    def floored_prices(self) -> Floats:
        island = self.state.state.topology.island
        mean = np.bincount(island, self.prices) / np.bincount(island)
        floored: Floats = self.prices + np.maximum(_LEAST_PRICE - mean, 0.0)[island]
        return floored

    def adapt(self, step: Floats, has_stalled: bool, rounds: int, factor: float) -> None:
        """Damp a state that swings or drifts. One that stalls gets its controls, and then damping."""
        if np.sum(step * self.step) < 0 or (rounds >= _FREE_ROUNDS and np.abs(step).sum() > self.scale_mw):
            self.stiffening *= factor
        if has_stalled and self.has_stalled:
            self.stiffening *= factor
        self.stiffening = min(self.stiffening, _STIFFEST)
        self.has_controls |= has_stalled
        self.has_stalled |= has_stalled
        self.step = step

    def measure(self) -> None:
        flow, live = self.state.flow, np.tile(self.state.site.live, 2)
        self.mismatch = inf if flow is None else float(np.abs(flow.injection - self.injection)[live].sum())


class Coordination:
    """Starts from a plan on the DC network with losses, and keeps its commitment.

    The network's limits give way at `penalty` $/MWh, which is wherever keeping them would cost more.
    """

    def __init__(
        self, master: Master, start: Point, periods: int, gap: float, notify: Callable[[float], None]
    ) -> None:
        self.master, self.point, self._gap, self._notify = master, start, gap, notify
        self.penalty = 2 * master.model.horizon.case.system.rules.value_of_lost_load
        self.flows, self.iterations = FlowSolver(master.clock), list[Iteration]()
        self.periods, self.violation_cost = periods, 0.0
        self.is_exact, self._is_cold = True, False
        self.on = master.compiled.running(start.x)
        if start.bound == -inf:
            raise OutOfTime
        self.prices = prices = Prices(master, start.solution)
        dispatches = {d.state: d for d in master.dispatches(start.x, periods)}
        self.agreements: list[Agreement] = []
        self.states = take_out_dc(master, periods, self.on)
        for state in self.states:
            if not state.site.live.any():
                state.follow(None, self.penalty)
                continue
            period = master.model.horizon.periods[state.state.period]
            own = prices.in_state(state.state) if state.state.weight else prices.at_buses(period).lmp
            injection = state.injection_in(dispatches[state.state])
            self.agreements.append(Agreement(state, injection, own.clip(-self.penalty, self.penalty)))
        self.cost, self.has_converged = inf, not self.agreements
        self._last_round: tuple[Point, Prices, list[tuple[Flow | None, float]]] | None = None

    def carried_to(self, master: Master, start: Point, penalty: float) -> "Coordination":
        """A copy that goes on from these flows at another penalty, in a fresh master of `start`'s model."""
        other = copy(self)
        other.master, other.point, other.penalty, other._is_cold = master, start, penalty, True
        other.iterations, other._last_round = [*self.iterations], None
        other.states, other.has_converged = self._states_in(master), not self.agreements
        twins = dict(zip(self.states, other.states, strict=True))
        for state, twin in twins.items():
            twin.flow = state.flow
            if not twin.site.live.any():
                twin.follow(None, penalty)
        other.agreements = [Agreement(twins[own.state], own.injection, own.prices) for own in self.agreements]
        return other

    def followed_in(self, master: Master, penalty: float) -> Point:
        """The optimum of a fresh master that has the states' last rows. Raises Infeasible."""
        for twin, state in zip(self._states_in(master), self.states, strict=True):
            twin.follow(state.followed, penalty)
        return self._optimum_of(master)

    def _states_in(self, master: Master) -> list[AcState]:
        Commitments(master).fix(self.master.compiled.commitment(self.point.x))
        return take_out_dc(master, self.periods, self.on)

    @property
    def state_flows(self) -> dict[State, Flow | None]:
        return {state.state: state.flow for state in self.states}

    def count_violations(self) -> None:
        """Set `violation_cost`: the penalty on all that the plan's result would list as a violation."""
        master, x = self.master, self.point.x
        self.violation_cost = self._breach_cost
        if master.model.ledger.penalty is not None:
            with master.clock.overtime(endless=True):
                accounts = Accounts(master, x, read_plan(master, x), self.state_flows)
            self.violation_cost = accounts.costs["violations"] if accounts.violations else 0.0

    @property
    def gives_way(self) -> bool:
        """Whether the central problem pays the penalty, which it may do where no flow does."""
        return any(state.gives_way(self.point.x) for state in self.states)

    @property
    def _breach_cost(self) -> float:
        """Of the ratings, angle limits and reactive balances that give way in the flows."""
        flows = ((own.weight, own.flow) for own in self.states)
        penalty = 2 * self.master.model.horizon.case.system.rules.value_of_lost_load
        return penalty * sum(weight * flow.breach for weight, flow in flows if flow)

    @property
    def _overload_cost(self) -> float:
        """Of the limits that the flows pass at their own price."""
        found = ((state.weight, own) for state in self.states if state.flow for own in state.flow.overloads())
        return sum(weight * own.price * own.amount for weight, own in found if own.price < inf)

    @property
    def cost_with_breaches(self) -> float:
        return self.cost + self._breach_cost

    @property
    def mismatch(self) -> float:
        return max((agreement.mismatch for agreement in self.agreements), default=0.0)

    @property
    def is_solved(self) -> bool:
        return self.mismatch < SOLVED_MW

    def solve_flows(self, is_finishing: bool = False) -> None:
        """Each flow stays near the plan, and uses its voltages to lower the cost at the plan's prices."""
        unsettled = [own for own in self.agreements if not own.is_settled(at_any_prices=is_finishing)]
        self.take_flows(unsettled, [own.request(own.stiffness) for own in unsettled])
        self._hold_creeping([own for own in unsettled if own.is_creeping])

    def _hold_creeping(self, agreements: list[Agreement]) -> None:
        """Solve these again at the plan itself. A flow that gets there by breaking a limit is dropped."""
        with self.master.clock.phase("power flows"):
            flows = self.flows.solve([own.request(own.holding_stiffness) for own in agreements], self.penalty)
        for own, flow in zip(agreements, flows, strict=True):
            if flow is not None and not flow.breach:
                own.state.flow = flow
                own.measure()

    def take_flows(self, agreements: list[Agreement], requests: list[Request]) -> None:
        with self.master.clock.phase("power flows"):
            for own, flow in zip(agreements, self.flows.solve(requests, self.penalty), strict=True):
                own.state.flow, own.solved_at, own.is_followed = flow, own.prices, False
                own.measure()

    def solve_central(self) -> None:
        if self.master.program.height > _WINDOWED_ROWS and not self.master.program.is_quadratic:
            if self._is_cold:
                warm_up(self.master)
            else:
                start_again(self.master, self.point.solution.duals)
        self.point = point = self._optimum_of(self.master)
        self.prices, self._is_cold = Prices(self.master, point.solution), False
        for own in self.agreements:
            own.injection = own.state.injection.at(point.x)
            own.measure()

    def _optimum_of(self, master: Master) -> Point:
        """From tangents, once the quadratic solver has failed."""
        try:
            *_, point = master.improve(self._gap, self.is_exact)
        except SolveError:
            if not self.is_exact or not master.program.is_quadratic:
                raise
            self.is_exact = False
            return self._optimum_of(master)
        return point

    def record(self, method: Literal["linearised", "paper", "extensive"]) -> None:
        self.cost = self.master.true_cost(self.point) + self._overload_cost
        mismatch = None if self.mismatch == inf else self.mismatch
        self.iterations.append(
            Iteration(method=method, mismatch_mw=mismatch, cost=self.cost, elapsed_s=self.master.clock.now)
        )
        self._notify(self.cost)
        self._last_round = (
            self.point,
            self.prices,
            [(own.state.flow, own.mismatch) for own in self.agreements],
        )

    def take_last_round(self) -> None:
        """Time ran out in the middle of a round: go back to the end of the one before."""
        if self._last_round is None:
            raise OutOfTime
        self.point, self.prices, flows = self._last_round
        for own, (flow, mismatch) in zip(self.agreements, flows, strict=True):
            own.state.flow, own.mismatch = flow, mismatch

    def run(self, method: Literal["linearised", "extensive"]) -> None:
        """Iterate from the states' present flows. Those of `extensive` are optimal, and only need prices."""
        grid, before, is_finishing = self.master.model.horizon.grid, self.cost, False
        resistance = float(np.mean([abs(branch.r_pu) for branch in grid.branches] or [0.0]))
        curvature = max(2 * resistance / grid.base_mva, _LEAST_CURVATURE)
        for own in self.agreements:
            # With voltages held, more limits can bind than injections move, which leaves the duals arbitrary.
            own.has_controls = self.master.is_small or method == "extensive"
        if method == "extensive" and self._price_optimum():
            self.record(method)
            self.has_converged = True
            return
        for rounds in range(_MOST_ROUNDS):
            last = [(own.mw, own.mismatch) for own in self.agreements]
            if rounds or method == "linearised":
                self._step(curvature)
            self.solve_flows(is_finishing)
            self.record("linearised")
            is_steady = abs(self.cost - before) <= _SETTLED * abs(self.cost) + 1e-6
            if is_steady and self.mismatch < MISMATCH_MW:
                self.has_converged = True
                return
            # Among hundreds of states some price always moves, and each new flow moves the plan again.
            is_finishing = is_steady and rounds >= _FINISHING_ROUNDS and not self.master.is_small
            before = self.cost
            for own, (mw, mismatch) in zip(self.agreements, last, strict=True):
                has_stalled = rounds > 0 and own.mismatch > max(mismatch / 2, MISMATCH_MW)
                own.adapt(own.mw - mw, has_stalled, rounds, _GENTLY if self.master.is_small else _FIRMLY)

    def _price_optimum(self) -> bool:
        """Solve the central problem at flows that are optimal. Whether its plan stays at them."""
        optimum = [own.injection for own in self.agreements]
        # Stage 2 is priced again without the bands that gave way, and its limits' duals then change.
        for is_pinned in (False,) if self.master.model.horizon.case.contracts else (True, False):
            for own, injection in zip(self.agreements, optimum, strict=True):
                own.injection, own.is_followed = injection, False
            self._step(_LEAST_CURVATURE, everywhere=True, is_pinned=is_pinned)
            if self.mismatch < MISMATCH_MW:
                return True
        return False

    def _step(self, curvature: float, everywhere: bool = False, is_pinned: bool = False) -> None:
        """Solve the central problem on the present flows' rows, and take its prices."""
        with self.master.clock.phase("linearising"):
            for own in self.agreements:
                self._follow(own, is_pinned)
                moving = own.state.site.is_source | (np.abs(own.step) > 1e-6) | everywhere
                own.state.damp(moving, own.mw, own.stiffening * curvature * own.level, own.scale_mw)
        self.solve_central()
        for own in self.agreements:
            own.prices = own.state.prices(self.point.solution).clip(-self.penalty, self.penalty)

    def _follow(self, own: Agreement, is_pinned: bool) -> None:
        """A state whose flow did not converge keeps its last rows, or else a lossless balance."""
        state = own.state
        if state.flow is not None and not own.is_followed:
            state.follow(linearise(state.flow, own.has_controls), self.penalty, is_pinned)
            own.is_followed = True
        elif not state.present.price_rows:
            state.follow(None, self.penalty)

    def waive_steps(self) -> None:
        for state in self.states:
            state.undamp()
