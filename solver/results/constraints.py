"""The limits that bind in a period, and what a result must say about its preventive contingencies."""

from collections.abc import Iterator, Sequence
from math import copysign, inf
from typing import Any

import numpy as np

from hourahead.solver.methods.benders.state_views import Dispatch
from hourahead.solver.methods.power_flow import BROKEN
from hourahead.solver.network.limits import OVERLOAD_MW
from hourahead.solver.results.contradictions import listed
from hourahead.solver.results.networks import Flows, carried, limits_of
from hourahead.solver.results.plan import PeriodPlan
from hourahead.solver.results.prices import Prices
from hourahead.solver.schema import BindingConstraint

_AT_LIMIT = 0.02

_Binding = tuple[int, str | None, float, float, float]
"""The monitor, the preventive contingency, the flow, the overload at a price, and what raising it saves."""


def binding_constraints(plan: PeriodPlan, prices: Prices, flows: Flows) -> Iterator[BindingConstraint]:
    """A branch whose rating and angle limit both bind is listed once."""
    for dispatch in plan.dispatches:
        state, found = dispatch.state, dict[tuple[str, int], tuple[float, float, float]]()
        for monitor, after, mw, over, price in (
            *_on_dc(dispatch, prices, flows),
            *_on_ac(dispatch, prices, flows),
        ):
            _, other_over, other_price = found.get((after or "", monitor), (mw, 0.0, 0.0))
            found[after or "", monitor] = (
                mw,
                max(over, other_over),
                copysign(abs(price) + abs(other_price), price + other_price),
            )
        for (after, monitor), (mw, over, price) in sorted(found.items()):
            extra: dict[str, Any] = {"overload_mw": round(over, 9)} if over > OVERLOAD_MW else {}
            if monitor >= len(state.topology.grid.branches):
                extra["at"] = "max" if price > 0 else "min"
            yield BindingConstraint(
                branch=state.topology.grid.monitor_ids[monitor],
                scenario=state.scenario_id,
                contingency=after or state.contingency,
                flow_mw=round(mw, 9) + 0.0,
                shadow_price=round(abs(price), 9),
                **extra,
            )


def _on_dc(dispatch: Dispatch, prices: Prices, flows: Flows) -> Iterator[_Binding]:
    if binding := prices.of_limits(dispatch.state):
        limits = limits_of(dispatch.state, flows)
        before = limits.flows(dispatch.view.buses.at(dispatch.values))
        held = limits.flows_at(np.array(list(binding)), before).tolist()
        for (limit, price), mw in zip(binding.items(), held, strict=True):
            over = limits.soft_excess(limit, before)
            yield limits.monitor_of(limit), limits.contingency_of(limit), mw, over, price


def _on_ac(dispatch: Dispatch, prices: Prices, flows: Flows) -> Iterator[_Binding]:
    """A linear row may bind at voltages that the state's flow does not take, and is then left out."""
    binding, flow, grid = (
        prices.of_ac_limits(dispatch.state),
        flows.get(dispatch.state),
        dispatch.state.topology.grid,
    )
    if binding and flow:
        full = {limit.branch for limit, value in flow.limited() if limit.is_near(value, _AT_LIMIT)}
        over = {
            own.location: own.amount for own in flow.overloads() if own.price < inf and own.amount > BROKEN
        }
        mw = (grid.weights @ carried(dispatch, flows).flow_mw).tolist()
        for n in full.intersection(binding):
            yield n, None, mw[n], over.get(grid.monitor_ids[n], 0.0), binding[n]


def preventive_warnings(plans: Sequence[PeriodPlan], flows: Flows) -> Iterator[str]:
    bases = [base for plan in plans for base in plan.period.bases]
    if names := {name for base in bases for name in base.limits.unheld}:
        yield f"preventive contingencies are not held if with an outage they split the grid: {listed(names)}"
    if any(base in flows and base.limits.is_preventive for base in bases):
        yield "preventive contingencies are held on DC flows, so no voltage or Mvar is checked after them"
