"""The result document of a plan."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from math import inf
from typing import Any, get_args

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.benders.master import Master, is_refuted
from hourahead.solver.model.offline import starts_in_time
from hourahead.solver.model.parts import CostPart
from hourahead.solver.model.storage import stores
from hourahead.solver.results import periods
from hourahead.solver.results.accounts import Accounts
from hourahead.solver.results.constraints import binding_constraints, preventive_warnings
from hourahead.solver.results.contracts import award, held_room, repeat_contracts
from hourahead.solver.results.contradictions import contradictions, listed
from hourahead.solver.results.dispatch import look_ahead_result
from hourahead.solver.results.networks import Flows, with_spare_mvar
from hourahead.solver.results.plan import PeriodPlan, read_plan
from hourahead.solver.results.prices import Prices
from hourahead.solver.results.reserve_shares import reserve_shares
from hourahead.solver.results.shortages import shortage_warnings
from hourahead.solver.results.stores import stored_energy
from hourahead.solver.schema import Costs, Options, PeriodResult, Result
from hourahead.solver.schema.result import Iteration, UnsolvedState

FROM_TANGENTS = "prices are approximate: the quadratic solver failed, so they come from tangents"
_BEYOND_OFFER = "some scenarios need more reserve than is offered, and the excess is not paid"


@dataclass(frozen=True)
class Outcome:
    """A plan, the bound that was proven, and its prices if pricing succeeded."""

    master: Master
    x: Floats
    bound: float
    prices: Prices | None
    warnings: tuple[str, ...] = ()
    flows: Flows = field(default_factory=dict)
    iterations: tuple[Iteration, ...] = ()
    unsolved: tuple[UnsolvedState, ...] = ()


def checked_bound(bound: float, cost: float) -> tuple[float, list[str]]:
    """The bound, or none and a warning if a plan of this cost refutes it."""
    if not is_refuted(bound, cost):
        return bound, []
    return -inf, [
        f"no lower bound is given: the search's bound of {bound:.2f} is above a plan that costs {cost:.2f}."
        " The plan holds, but a cheaper one may exist. This is a bug; please report it with the case"
    ]


def relative_gap(cost: float, bound: float) -> float:
    """Against at least 1 $, so that a plan that costs nothing has a gap too."""
    return max(cost - bound, 0.0) / max(abs(cost), 1.0)


def write_result(outcome: Outcome, options: Options) -> Result:
    master, x, prices = outcome.master, outcome.x, outcome.prices
    horizon, plans = master.model.horizon, read_plan(master, x)
    accounts, stored = Accounts(master, x, plans, outcome.flows), _stored(master, x, plans)
    results, costs, beyond_offer = [], [], set[str]()
    for plan, before, mwh in zip(plans, [None, *plans], stored, strict=False):
        if horizon.case.contracts is None:
            awards = award(horizon, plan, before, held_room(plan, master.matrices, x), accounts.overruns)
        else:
            awards = repeat_contracts(horizon, plan)
        costs.append(awards.costs)
        beyond_offer |= awards.beyond_offer
        result = PeriodResult(
            start=plan.period.start,
            flow_mw=periods.mean_flows(horizon, plan, outcome.flows),
            resources=periods.resource_results(horizon, plan, before, awards, prices, mwh),
            buses=periods.bus_results(horizon, plan, prices) if prices else {},
            constraints=tuple(binding_constraints(plan, prices, outcome.flows)) if prices else (),
        )
        if horizon.has_losses:
            result = periods.with_network(result, horizon, plan, outcome.flows)
        if before is None and horizon.case.contracts is None:
            result = result.model_copy(
                update={"outlines": tuple(periods.outlines(horizon, plan, awards, prices))}
            )
        if horizon.case.contracts is None and (shares := reserve_shares(horizon, plan, awards, prices)):
            result = result.model_copy(update={"reserve_shares": shares})
        if options.states:
            states = (
                periods.state_result(horizon, *pair, prices, outcome.flows)
                for pair in zip(plan.dispatches, plan.output_mw, strict=True)
            )
            result = result.model_copy(update={"states": tuple(states)})
        results.append(result)
    accounts.replace(costs)
    parts = {name: round(accounts.costs[name], 9) + 0.0 for name in get_args(CostPart)}
    cost = sum(parts.values())
    bound, doubts = checked_bound(outcome.bound, cost)
    gap = relative_gap(cost, bound) if bound > -inf else None
    is_proven = gap is not None and gap <= options.gap + 1e-8
    extra: dict[str, Any] = (
        {"iterations": outcome.iterations, "unsolved": outcome.unsolved} if outcome.flows else {}
    )
    if horizon.case.look_ahead is not None:
        extra["look_ahead"] = look_ahead_result(master, x)
    return Result(
        format=1,
        status="unsolved"
        if outcome.unsolved
        else "relaxed"
        if accounts.violations
        else "optimal"
        if is_proven
        else "feasible",
        expected_cost=cost,
        lower_bound=None if gap is None else min(bound, cost),
        gap=gap,
        costs=Costs(**parts),
        warnings=(
            *outcome.warnings,
            *doubts,
            *([] if is_proven or outcome.flows else [_short_of(gap, options.gap)]),
            *shortage_warnings(master, x),
            *_warnings(plans, results, outcome.flows),
            *preventive_warnings(plans, outcome.flows),
            *([f"{_BEYOND_OFFER}: {listed(beyond_offer)}"] if beyond_offer else []),
            *contradictions(horizon),
        ),
        violations=tuple(accounts.violations),
        timings={},
        periods=tuple(results),
        **extra,
    )


def _short_of(gap: float | None, asked: float) -> str:
    if gap is None:
        return "no gap is proven, so a much cheaper plan may exist"
    return (
        f"the plan is proven only to a gap of {100 * gap:.3g} %, and {100 * asked:.3g} % was asked for;"
        " more time may find a cheaper one"
    )


def _stored(master: Master, x: Floats, plans: Sequence[PeriodPlan]) -> list[dict[int, dict[str, float]]]:
    """By period and unit, the fields of a store's result."""
    stored: list[dict[int, dict[str, float]]] = [{} for _ in plans]
    for place, unit in enumerate(stores(plans[0].period.units)):
        initial = float(master.matrices.linear([master.model.initial_mwh[unit.index]]).at(x)[0])
        for fields, mwh in zip(
            stored, stored_energy(master.model.horizon, plans, unit.index, place, initial), strict=True
        ):
            fields[unit.index] = asdict(mwh)
        stored[0][unit.index]["initial_mwh"] = initial
    return stored


def _warnings(plans: Sequence[PeriodPlan], results: Sequence[PeriodResult], flows: Flows) -> Iterator[str]:
    burning = [periods.both_ways(dispatch) for plan in plans for dispatch in plan.dispatches]
    if names := {name for cycled, _ in burning for name in cycled}:
        yield f"storage charges and discharges at once in some states: {listed(names)}"
    if names := {name for _, opposed in burning for name in opposed}:
        yield f"a DC link sends both ways at once in some states, to lose a surplus: {listed(names)}"
    if names := {name for name, own in results[0].resources.items() if abs(own.out_of_band_mw or 0.0) > 1e-6}:
        yield f"out of band: {listed(names)}"
    horizon = plans[0].dispatches[0].view.model.horizon
    sellers = [unit for plan in plans for unit in plan.period.units if unit.offer.reserve_offline]
    if names := {unit.id for unit in sellers if not starts_in_time(horizon, unit)}:
        yield f"offline reserve is of no use where start_minutes is missing or too long: {listed(names)}"
    if names := {name for flow in flows.values() if flow for name in with_spare_mvar(flow)}:
        yield f"reactive power is in surplus, not short, at these buses in some states: {listed(names)}"
