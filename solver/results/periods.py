"""One period of the result document."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.benders.state_views import Dispatch
from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.units import Direction
from hourahead.solver.results.contracts import Awards
from hourahead.solver.results.dispatch import dispatch_figures
from hourahead.solver.results.networks import Flows, carried
from hourahead.solver.results.plan import PeriodPlan, tidy
from hourahead.solver.results.prices import Prices
from hourahead.solver.results.stores import two_way
from hourahead.solver.schema import (
    Branch,
    Bus,
    BusPrice,
    PeriodResult,
    Resource,
    ResourceResult,
    StateOutline,
    StateResult,
)

BOTH_WAYS_MW = _MOVED_MW = 1e-6


def resource_results(
    horizon: Horizon,
    plan: PeriodPlan,
    before: PeriodPlan | None,
    awards: Awards,
    prices: Prices | None,
    stored: Mapping[int, dict[str, float]],
) -> dict[str, ResourceResult]:
    period, expected = plan.period, plan.expected_mw + plan.expected_offline_mw
    quantities = {"contract_mw": tidy(awards.contract), "expected_mw": tidy(expected)}
    for way in Direction:
        quantities[f"reserve_{way.word}_mw"] = tidy(awards.reserve[way])
        quantities[f"ramp_{way.word}_mw"] = tidy(awards.ramp[way])
    results = {}
    for n, unit in enumerate(period.units):
        on = bool(plan.on[n])
        was_on = horizon.initial(unit.resource).on if before is None else bool(before.on[n])
        figures: dict[str, Any] = dict(stored.get(n, {}))
        for way in Direction:
            ramps = on if way is Direction.UP else was_on
            figures[f"reserve_{way.word}_price"] = prices and on * prices.of_reserve(period, n, way)
            figures[f"ramp_{way.word}_price"] = prices and prices.of_ramp(period, n, way, ramps)
        if unit.offer.reserve_offline is not None:
            figures["reserve_offline_mw"] = plan.offline_mw[:, n].max()
            figures["reserve_offline_price"] = prices and prices.of_offline_reserve(period, n)
        if n in stored:
            figures["stored_energy_price"] = prices and prices.of_stored_energy(period, n)
        if unit.resource.kind == "load":
            figures["expected_unserved_mw"] = max(expected[n] - period.base_shares @ unit.low, 0.0)
            if bids := sum(block.mw for block in unit.offer.energy):
                given_up = plan.mw[plan.bases, n] - unit.low
                figures["expected_declined_mw"] = period.base_shares @ given_up.clip(0, bids)
        if unit.duty is not None:
            figures |= dispatch_figures(horizon, plan, unit, float(expected[n]), prices)
        figures = {
            name: value if value is None else round(float(value), 9) + 0.0 for name, value in figures.items()
        }
        results[unit.id] = ResourceResult(
            on=on, **figures, **{name: mw[n] for name, mw in quantities.items()}
        )
    return results


def bus_results(horizon: Horizon, plan: PeriodPlan, prices: Prices) -> dict[str, BusPrice]:
    parts = prices.at_buses(plan.period)
    columns = map(tidy, (parts.lmp, parts.energy, parts.lmp - parts.energy - parts.loss, parts.loss))
    return {
        bus.id: BusPrice(lmp=lmp, energy=energy, congestion=congestion, loss=loss)
        for bus, lmp, energy, congestion, loss in zip(horizon.grid.buses, *columns, strict=True)
    }


def both_ways(dispatch: Dispatch) -> tuple[dict[str, float], dict[str, float]]:
    """What stores and lossy DC links move in both directions at once, which burns energy."""
    (stores, links), model = two_way(dispatch), dispatch.view.model
    cycled = zip(model.charge, tidy(stores.min(axis=1)), strict=True)
    opposed = zip(model.sent, tidy(links.min(axis=1)), strict=True)
    return (
        {unit.id: mw for unit, mw in cycled if mw > BOTH_WAYS_MW},
        {link.id: mw for link, mw in opposed if mw > BOTH_WAYS_MW and link.loss_fraction},
    )


def _by_id(things: Iterable[Bus | Branch | Resource], values: Floats) -> dict[str, float]:
    """Empty for no values."""
    return dict(zip((thing.id for thing in things), tidy(values), strict=False))


def _link_flows(horizon: Horizon, dispatch: Dispatch) -> dict[str, float]:
    net = tidy(two_way(dispatch)[1] @ np.array([1.0, -1.0]))
    sent = zip((link.id for link in dispatch.view.model.sent), net, strict=True)
    return {link.id: 0.0 for link in horizon.grid.links} | dict(sent)


def mean_flows(horizon: Horizon, plan: PeriodPlan, flows: Flows) -> dict[str, float]:
    bases, shares = [plan.dispatches[n] for n in plan.bases], plan.period.base_shares
    branches = shares @ np.array([carried(base, flows).flow_mw for base in bases])
    links = [_link_flows(horizon, base) for base in bases]
    sent = tidy(shares @ np.array([list(own.values()) for own in links]))
    return _by_id(horizon.grid.branches, branches) | dict(zip(links[0], sent, strict=True))


def with_network(result: PeriodResult, horizon: Horizon, plan: PeriodPlan, flows: Flows) -> PeriodResult:
    """Add the base states' mean losses, and on AC their voltages and reactive power."""
    bases, shares = [carried(plan.dispatches[n], flows) for n in plan.bases], plan.period.base_shares
    added: dict[str, Any] = {
        "network": "dc_losses",
        "losses_mw": float(shares @ [base.losses_mw for base in bases]),
    }
    if plan.period.bases[0] in flows:
        mvar = _by_id(horizon.resources, shares @ np.array([base.mvar for base in bases]))
        added["network"] = "ac"
        added["voltage_pu"] = _by_id(
            horizon.grid.buses, shares @ np.array([base.voltage_pu for base in bases])
        )
        added["resources"] = {
            n: own.model_copy(update={"expected_mvar": mvar[n]}) for n, own in result.resources.items()
        }
    return result.model_copy(update=added)


def outlines(
    horizon: Horizon, plan: PeriodPlan, awards: Awards, prices: Prices | None
) -> Iterator[StateOutline]:
    for dispatch, mw in zip(plan.dispatches, plan.output_mw, strict=True):
        state, moved = dispatch.state, np.flatnonzero(np.abs(mw - awards.contract) > _MOVED_MW)
        yield StateOutline.model_construct(
            scenario=state.scenario_id,
            contingency=state.contingency,
            probability=state.probability,
            mw=_by_id((horizon.resources[n] for n in moved), mw[moved]),
            lmp=_by_id(horizon.grid.buses, prices.in_state(state).round(4))
            if prices and state.weight
            else {},
        )


def state_result(
    horizon: Horizon, dispatch: Dispatch, mw: Floats, prices: Prices | None, flows: Flows
) -> StateResult:
    state, grid = dispatch.state, horizon.grid
    network = carried(dispatch, flows)
    flow_mw = _by_id(grid.branches, network.flow_mw) | _link_flows(horizon, dispatch)
    lmp = tidy(prices.in_state(state)) if prices and state.weight else []
    cycled, opposed = both_ways(dispatch)
    extra: dict[str, Any] = {
        name: mw for name, mw in (("cycled_mw", cycled), ("counterflow_mw", opposed)) if mw
    }
    if horizon.has_losses:
        by_bus = {
            name: _by_id(grid.buses, getattr(network, name))
            for name in ("loss_mw", "voltage_pu", "angle_deg")
        }
        others = {
            "mvar": _by_id(horizon.resources, network.mvar),
            "flow_mvar": _by_id(grid.branches, network.flow_mvar),
        }
        extra |= {"losses_mw": network.losses_mw} | {
            name: own for name, own in (by_bus | others).items() if own
        }
    # These are most of a result's numbers, and checking each would take longer than some solves.
    return StateResult.model_construct(
        scenario=state.scenario_id,
        contingency=state.contingency,
        probability=state.probability,
        mw=_by_id(horizon.resources, mw),
        lmp=dict(zip((bus.id for bus in grid.buses), lmp, strict=False)),
        flow_mw=flow_mw,
        **extra,
    )
