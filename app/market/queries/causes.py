"""What lies behind a price or a reserve award, worked out from the plan that set it."""

from collections.abc import Iterator
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from hourahead.app.market.stored.plan import SLIGHT_MW, Plan
from hourahead.solver.network.topology import Grid


class _InState(BaseModel):
    scenario: str
    contingency: str | None


class LineCause(_InState):
    """A branch or an interface at its limit: in one state, or after a preventive contingency."""

    branch: str
    from_bus: str | None = Field(description="Null for an interface.")
    to_bus: str | None
    flow_mw: float
    overload_mw: float = Field(default=0.0, description="How far it is passed at its `overload_price`.")
    shadow_price: float
    contribution: float = Field(description="To this bus's `congestion`, in $/MWh.")


class StateCause(_InState):
    probability: float
    lmp: float = Field(description="This bus's price in the state.")
    contribution: float = Field(description="To the period's `lmp`, in $/MWh.")


class PriceCauses(BaseModel):
    """Prices are in $/MWh. Lines and states come by the size of their contribution."""

    interval_start: datetime
    interval_end: datetime
    location: str
    lmp: float
    energy: float
    congestion: float
    loss: float
    lines: list[LineCause]
    other_congestion: float = Field(description="What the lines leave: islands, DC links, AC's voltages.")
    states: list[StateCause] | None = Field(description="Null where the period's states were not kept.")


class StateOutput(_InState):
    probability: float
    mw: float
    lost: bool = Field(description="The contingency is this resource's own loss, so no band applies.")


class Award(BaseModel):
    mw: float
    price: float | None
    cause: Literal["none", "state", "requirement", "unknown"] = Field(
        description="`requirement`: no state goes as far. `unknown`: the period's states were not kept."
    )
    needed_by: list[StateOutput] = Field(description="The states at the band's edge, likeliest first.")


class ReserveCauses(BaseModel):
    interval_start: datetime
    interval_end: datetime
    resource: str
    on: bool
    contract_mw: float
    up: Award
    down: Award
    offline: Award | None = Field(description="Null if the resource offered no offline reserve.")
    states: list[StateOutput] | None = Field(description="Null where the period's states were not kept.")


def price_causes(plan: Plan, t: int, location: str) -> PriceCauses:
    bus = plan.bus_index[location]
    parts = {name: float(values[t, bus]) for name, values in plan.prices.items()}
    lines = sorted(_line_causes(plan, t, bus), key=lambda line: -abs(line.contribution))
    states = sorted(_state_causes(plan, t, bus), key=lambda state: -abs(state.contribution))
    return PriceCauses(
        interval_start=plan.starts[t],
        interval_end=plan.starts[t] + plan.length,
        location=location,
        **parts,
        lines=lines,
        other_congestion=round(parts["congestion"] - sum(line.contribution for line in lines), 6) + 0.0,
        states=states or None,
    )


def _line_causes(plan: Plan, t: int, bus: int) -> Iterator[LineCause]:
    """A limit's dual times how much more of it this bus's demand uses than the island's mean demand does."""
    if not plan.constraints[t]:
        return
    grid, start = Grid(plan.case.system.network), plan.starts[t]
    here = grid.bus_index[plan.buses[bus].id]
    out = frozenset(
        b for o in plan.case.outages if o.overlaps(start, start + plan.length) for b in o.branches
    )
    places = [grid.bus_index[resource.bus] for resource in plan.resources]
    demand = np.bincount(places, plan.demand_mw()[t].clip(0), len(grid.buses))
    island = grid.without(out).island == grid.without(out).island[here]
    weights = demand * island if demand[island].sum() > 0 else island
    for limit in plan.constraints[t]:
        n = grid.monitor_index[limit.branch]
        factors = grid.without(out | set(plan.lost_in(limit.contingency)[1])).shift_factors(n)
        way = {"max": 1.0, "min": -1.0, None: np.sign(limit.flow_mw)}[limit.at]
        use = way * (np.average(factors, weights=weights) - factors[here])
        branch = grid.branches[n] if n < len(grid.branches) else None
        ends = {"from_bus": branch.from_bus if branch else None, "to_bus": branch.to_bus if branch else None}
        yield LineCause(**dict(limit), **ends, contribution=round(float(limit.shadow_price * use), 9) + 0.0)


def _state_causes(plan: Plan, t: int, bus: int) -> Iterator[StateCause]:
    """Each state counts by its cost weight, as a share of the chance of reaching the period."""
    states, alpha = plan.states[t], plan.case.system.rules.alpha
    reached = sum(state.probability for state in states)
    for state in states:
        if np.isnan(lmp := float(state.lmp[bus])):
            continue
        weight = (1 - alpha) * state.probability
        if state.contingency is None:
            weight += alpha * sum(own.probability for own in states if own.scenario == state.scenario)
        yield StateCause(
            scenario=state.scenario,
            contingency=state.contingency,
            probability=state.probability,
            lmp=lmp,
            contribution=weight * lmp / reached,
        )


def reserve_causes(plan: Plan, t: int, resource: str) -> ReserveCauses:
    n = plan.resource_index[resource]
    own = {name: float(values[t, n]) for name, values in plan.figures.items()}
    states = [
        StateOutput(
            scenario=state.scenario,
            contingency=state.contingency,
            probability=state.probability,
            mw=float(state.mw[n]),
            lost=resource in plan.lost_in(state.contingency)[0],
        )
        for state in plan.states[t]
    ]

    def award(way: str, sign: int) -> Award:
        mw, price = own[f"reserve_{way}_mw"], own[f"reserve_{way}_price"]
        edge = [s for s in states if not s.lost and sign * (s.mw - own["contract_mw"]) > mw - SLIGHT_MW]
        needing = sorted(edge, key=lambda state: -state.probability) if mw > SLIGHT_MW else []
        unneeded: Literal["requirement", "unknown"] = "requirement" if states else "unknown"
        return Award(
            mw=mw,
            price=None if np.isnan(price) else price,
            cause="none" if mw <= SLIGHT_MW else "state" if needing else unneeded,
            needed_by=needing,
        )

    return ReserveCauses(
        interval_start=plan.starts[t],
        interval_end=plan.starts[t] + plan.length,
        resource=resource,
        on=bool(own["on"]),
        contract_mw=own["contract_mw"],
        up=award("up", 1),
        down=award("down", -1),
        offline=None if np.isnan(own["reserve_offline_mw"]) else award("offline", 1),
        states=states or None,
    )
