"""Bring the central problem and the states' power flows to agree, by linearising each flow in turn."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np

from solver.ac.central import AcState, StepCost, take_out_dc
from solver.ac.flows import Flow, FlowSolver, Request
from solver.ac.linearise import linearise
from solver.arrays import Floats
from solver.methods.clock import OutOfTime
from solver.methods.master import Master, Point
from solver.results.prices import Prices
from solver.schema.result import Iteration

MISMATCH_MW = 0.05
"""A state is solved once the plan and its flow differ by less than this, summed over its buses."""
_SETTLED = 2e-5
_FREE_ROUNDS, _MOST_ROUNDS = 6, 40
_LEAST_PRICE = 1.0
"""Below this mean price a flow would have no reason to keep its losses low."""


@dataclass
class Agreement:
    """What the central problem last said about a state, by bus, and how far its flow is from that."""

    state: AcState
    injection: Floats
    prices: Floats
    mismatch: float = inf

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

    def floored_prices(self) -> Floats:
        island = self.state.state.topology.island
        mean = np.bincount(island, self.prices) / np.bincount(island)
        floored: Floats = self.prices + np.maximum(_LEAST_PRICE - mean, 0.0)[island]
        return floored

    def measure(self) -> None:
        flow, live = self.state.flow, np.tile(self.state.site.live, 2)
        self.mismatch = inf if flow is None else float(np.abs(flow.injection - self.injection)[live].sum())


class Coordination:
    """Starts from a plan on the DC network with losses, and keeps its commitment."""

    def __init__(
        self, master: Master, start: Point, periods: int, gap: float, notify: Callable[[float], None]
    ) -> None:
        self.master, self.point, self._gap, self._notify = master, start, gap, notify
        self.penalty = 2 * master.model.horizon.case.system.rules.value_of_lost_load
        self.flows, self.iterations = FlowSolver(self.penalty, master.clock), list[Iteration]()
        self.periods = periods
        self.on = [
            master.matrices.linear(p.on[u] for u in p.units).at(start.x) > 0.5 for p in master.model.periods
        ]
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
        self._steps: list[StepCost] = []
        self.cost = inf
        self._last_round: tuple[Point, Prices, list[tuple[Flow | None, float]]] | None = None

    @property
    def breach_cost(self) -> float:
        """Of the ratings, angle limits and reactive balances that give way in the flows."""
        flows = ((own.weight, own.flow) for own in self.states)
        return self.penalty * sum(weight * flow.breach for weight, flow in flows if flow)

    @property
    def cost_with_breaches(self) -> float:
        return self.cost + self.breach_cost

    @property
    def mismatch(self) -> float:
        return max((agreement.mismatch for agreement in self.agreements), default=0.0)

    def solve_flows(self) -> None:
        """Each flow stays near the plan, and uses its voltages to lower the cost at the plan's prices."""
        requests = []
        for own in self.agreements:
            # Stiff enough to act as a projection, yet a surplus of 2 % does not drive a price to 0.
            stiffness = own.level * np.count_nonzero(own.state.site.live) / (100 * own.scale_mw)
            requests.append(
                Request(own.state.site, own.floored_prices(), own.mw, stiffness, own.mvar, own.state.flow)
            )
        self.take_flows(requests)

    def take_flows(self, requests: list[Request]) -> None:
        with self.master.clock.phase("power flows"):
            for own, flow in zip(self.agreements, self.flows.solve(requests), strict=True):
                own.state.flow = flow
                own.measure()

    def solve_central(self) -> None:
        *_, point = self.master.improve(self._gap, exact=True)
        self.point, self.prices = point, Prices(self.master, point.solution)
        for own in self.agreements:
            own.injection = own.state.injection.at(point.x)
            own.measure()

    def record(self, method: Literal["linearised", "paper", "extensive"]) -> None:
        self.cost = self.master.true_cost(self.point)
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
        assert self._last_round is not None
        self.point, self.prices, flows = self._last_round
        for own, (flow, mismatch) in zip(self.agreements, flows, strict=True):
            own.state.flow, own.mismatch = flow, mismatch

    def run(self, method: Literal["linearised", "extensive"]) -> None:
        """Iterate from the states' present flows. Those of `extensive` are optimal, and only need prices."""
        damping = method == "linearised"
        grid, before = self.master.model.horizon.grid, self.cost
        resistance = float(np.mean([abs(branch.r_pu) for branch in grid.branches] or [0.0]))
        curvature = max(damping * 2 * resistance / grid.base_mva, 1e-6)
        self._steps = [StepCost(self.master, own.state, own.scale_mw) for own in self.agreements]
        stiffening, moves = np.ones(len(self._steps)), [np.zeros(len(own.mw)) for own in self.agreements]
        for rounds in range(_MOST_ROUNDS):
            centres = [own.mw for own in self.agreements]
            with self.master.clock.phase("linearising"):
                for own, step, factor in zip(self.agreements, self._steps, stiffening, strict=True):
                    step.centre(own.mw, factor * curvature * own.level)
                    self._follow(own)
            self.solve_central()
            for n, own in enumerate(self.agreements):
                own.prices = own.state.prices(self.point.solution).clip(-self.penalty, self.penalty)
                move = own.mw - centres[n]
                if move @ moves[n] < 0 or (rounds >= _FREE_ROUNDS and np.abs(move).sum() > own.scale_mw):
                    stiffening[n] *= 2 if damping else 8
                moves[n] = move
            if not damping and self.mismatch < MISMATCH_MW:
                self.record(method)
                return
            self.solve_flows()
            self.record("linearised")
            if self.mismatch < MISMATCH_MW and abs(self.cost - before) <= _SETTLED * abs(self.cost) + 1e-6:
                return
            before = self.cost

    def _follow(self, own: Agreement) -> None:
        """A state whose flow did not converge keeps its last rows, or else a lossless balance."""
        if own.state.flow is not None:
            own.state.follow(linearise(own.state.flow), self.penalty)
        elif not own.state.present.price_rows:
            own.state.follow(None, self.penalty)

    def waive_steps(self) -> None:
        for step in self._steps:
            step.waive()
