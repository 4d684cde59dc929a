"""What a plan costs, by part, and which limits it breaks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.backends.matrices import Matrices
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.methods.benders.state_views import Dispatch
from hourahead.solver.methods.power_flow import BROKEN
from hourahead.solver.model.horizon import State
from hourahead.solver.model.parts import CostPart, Slack
from hourahead.solver.results.networks import Flows, missing_mvar, overloads
from hourahead.solver.results.plan import PeriodPlan
from hourahead.solver.schema import Violation
from hourahead.solver.schema.result import ViolationKind

_BROKEN = 1e-6


class Accounts:
    def __init__(self, master: Master, x: Floats, plans: Sequence[PeriodPlan], flows: Flows) -> None:
        self._horizon, self._penalty = master.model.horizon, master.model.ledger.penalty
        self.costs: dict[CostPart, float] = defaultdict(float, master.matrices.costs_at(x))
        self.costs["look_ahead"] += master.later_overloads(x)
        self.violations: list[Violation] = []
        self.overruns: dict[tuple[str, str, int], float] = {}
        for slack, amount in _used(master.model.ledger.slacks, master.matrices, x):
            self._name(slack.kind, slack.location, slack.period, slack.state, amount)
        for plan in plans:
            for dispatch in plan.dispatches:
                if dispatch.state.contingency is not None:
                    self._add_contingency(dispatch)
                has_soft_limits = bool((dispatch.state.limits.ranges.price < inf).any())
                if self._penalty is not None or dispatch.state in flows or has_soft_limits:
                    self._add_overloads(dispatch, flows)
        self.violations.sort(key=lambda violation: violation.start)

    def replace(self, costs: Sequence[dict[CostPart, float]]) -> None:
        """Take these periods' costs in place of the model's, part by part."""
        for part in costs[0]:
            self.costs[part] = sum(period[part] for period in costs)

    def _add_contingency(self, dispatch: Dispatch) -> None:
        state, matrices = dispatch.state, dispatch.view.matrices
        for part, cost in matrices.costs_at(dispatch.values).items():
            self.costs[part] += cost * (state.penalty_weight if part == "violations" else state.weight)
        for slack, amount in _used(dispatch.view.model.ledger.slacks, matrices, dispatch.values):
            self._name(slack.kind, slack.location, state.period, state, amount)

    def _add_overloads(self, dispatch: Dispatch, flows: Flows) -> None:
        state, penalty = dispatch.state, 2 * self._horizon.case.system.rules.value_of_lost_load
        penalty *= self._horizon.hours * state.penalty_weight
        for own in overloads(dispatch, flows):
            if own.price < inf:
                self.costs["overloads"] += own.price * self._horizon.hours * state.weight * own.amount
            elif self._penalty is not None or (state in flows and own.amount > BROKEN):
                self._name(own.kind, own.location, state.period, state, own.amount, own.contingency)
                self.costs["violations"] += penalty * own.amount
        flow = flows.get(state)
        for bus, amount in missing_mvar(flow) if flow else ():
            self._name("reactive", bus, state.period, state, amount)
            self.costs["violations"] += penalty * amount

    def _name(
        self,
        kind: ViolationKind,
        location: str,
        period: int,
        state: State | None,
        amount: float,
        preventive: str | None = None,
    ) -> None:
        self.overruns[kind, location, period] = amount
        self.violations.append(
            Violation(
                kind=kind,
                location=location,
                start=self._horizon.periods[period].start,
                scenario=state.scenario_id if state else None,
                contingency=preventive or (state.contingency if state else None),
                amount=round(float(amount), 9),
            )
        )


def _used(slacks: Sequence[Slack], matrices: Matrices, values: Floats) -> Iterator[tuple[Slack, float]]:
    if slacks:
        amounts = values[matrices.columns(slack.amount for slack in slacks)]
        yield from ((slacks[n], amounts[n]) for n in np.flatnonzero(amounts > _BROKEN).tolist())
