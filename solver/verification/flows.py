"""The network in every state: balance, flows against injections, ratings, angles and DC links."""

import numpy as np

from hourahead.solver.schema import Case, Load, Storage
from hourahead.solver.verification.ac import check_ac
from hourahead.solver.verification.audit import AC_TOLERANCE, SUM_TOLERANCE, Audit
from hourahead.solver.verification.grid import Grid
from hourahead.solver.verification.limits import FlowsAfter, check_limits, check_preventive_on_ac
from hourahead.solver.verification.losses import check_drawn_losses, check_mean_losses
from hourahead.solver.verification.periods import Floats, Period, given
from hourahead.solver.verification.plans import Plan, table
from hourahead.solver.verification.report import Finding

BUS_VIOLATIONS = {"unserved_demand": 1.0, "surplus": -1.0}


def check_network(audit: Audit, plan: Plan, grid: Grid) -> None:
    system = audit.case.system
    injection = plan.output_mw @ grid.at_buses([unit.bus for unit in system.resources])
    injection += _link_injection(audit, plan, grid) + _violation_injection(audit, plan, grid)
    shunts = np.array([bus.shunt_mw for bus in system.network.buses])
    if plan.result.network == "ac":
        check_ac(audit, plan, grid, injection)
        after = check_preventive_on_ac(audit, plan, grid, injection - shunts)
    else:
        flows = table([state.flow_mw for state in plan.states], audit.names.branches)
        drawn = table([state.loss_mw for state in plan.states], audit.names.buses)
        _check_power_flow(audit, plan, grid, injection - shunts - drawn, flows)
        after = check_limits(audit, plan, grid, flows)
        check_drawn_losses(audit, plan, grid, drawn, flows)
    check_mean_losses(audit, plan)
    _check_binding(audit, plan, after)


def relief_limits(case: Case, period: Period, grid: Grid) -> dict[str, Floats]:
    """[s, bus]: the most unserved demand and surplus that a relaxed plan may have."""
    resources, network = case.system.resources, case.system.network
    placed = grid.at_buses([unit.bus for unit in resources])
    shunt = np.array([bus.shunt_mw for bus in network.buses])
    ends = grid.at_buses([bus for link in network.dc_links for bus in (link.from_bus, link.to_bus)])
    linked = ends.sum(axis=0) > 0
    fixed = period.alive & [isinstance(unit, Load) and not unit.curtailable for unit in resources]
    charging = period.alive * [isinstance(unit, Storage) for unit in resources] * -period.high[0].clip(max=0)
    demand = (period.demand[period.scenario_of].clip(min=0) * fixed + charging) @ placed + shunt.clip(min=0)
    anything = np.where((placed.sum(axis=0) > 0) | (shunt != 0) | linked, np.inf, np.zeros_like(demand))
    unserved = anything if case.contracts else np.where(linked, np.inf, demand)
    return {"unserved_demand": unserved, "surplus": anything}


def _violation_injection(audit: Audit, plan: Plan, grid: Grid) -> Floats:
    """Unserved demand and surplus are taken as named; the balance then shows if their amounts are true."""
    period = plan.period
    injection = np.zeros((len(period.states), len(grid.bus_index)))
    for kind, most in relief_limits(audit.case, period, grid).items():
        for breach, place, amount in audit.listed_at_buses(period, kind):
            injection[place] += BUS_VIOLATIONS[kind] * amount
            audit.measured[breach] = min(amount, most[place])
    return injection


def _link_injection(audit: Audit, plan: Plan, grid: Grid) -> Floats:
    links, names = grid.network.dc_links, audit.names.links
    scope = audit.over(plan.period, names)
    net = table([state.flow_mw for state in plan.states], names)
    both_ways = table([state.counterflow_mw for state in plan.states], names)
    forward, back = both_ways + net.clip(min=0), both_ways - net.clip(max=0)
    works = np.array([[name not in s.connections_out for name in names] for s in plan.period.states], bool)
    least = np.where(works, [given(link.min_mw, -np.inf) for link in links], 0.0)
    most = np.where(works, [given(link.max_mw) for link in links], 0.0)
    scope.limit("the DC link's flow is outside its limits", np.maximum(net - most, least - net))
    beyond = np.maximum(forward - most.clip(min=0), back + least.clip(max=0))
    scope.limit(
        "counterflow_mw is outside the link's limits", np.maximum(np.minimum(beyond, both_ways), -both_ways)
    )
    weight = plan.period.hours * plan.period.weight
    audit.pay("dc_links", weight @ (forward + back) * [link.price for link in links])
    kept = np.array([1 - link.loss_fraction for link in links])
    at_from = (kept * back - forward) @ grid.at_buses([link.from_bus for link in links])
    return np.asarray(at_from + (kept * forward - back) @ grid.at_buses([link.to_bus for link in links]))


def _check_power_flow(audit: Audit, plan: Plan, grid: Grid, injection: Floats, flows: Floats) -> None:
    period = plan.period
    imbalance, wanted = np.zeros_like(injection), flows.copy()
    for s, state in enumerate(period.states):
        topology = grid.topology(state.connections_out)
        imbalance[s, topology.anchors] = np.bincount(topology.island_of, injection[s])
        caused = grid.flows(topology, injection[s] - imbalance[s])
        if caused is None:
            audit.skip("the flows of states in which reactances cancel")
        else:
            wanted[s] = caused
    buses = audit.over(period, audit.names.buses, tolerance=SUM_TOLERANCE)
    buses.limit("the island of this bus is out of balance", np.abs(imbalance))
    branches = audit.over(period, audit.names.branches, tolerance=SUM_TOLERANCE)
    branches.equal("flow_mw differs from the power flow of the injections", flows, wanted)


def _check_binding(audit: Audit, plan: Plan, after: FlowsAfter) -> None:
    flows_in = {(state.scenario, state.contingency): state.flow_mw for state in plan.states} | after
    summed = {own.id: own.branches for own in audit.case.system.network.interfaces}
    tolerance = AC_TOLERANCE if plan.result.network == "ac" else SUM_TOLERANCE
    for listed in plan.result.constraints:
        place = (listed.branch, plan.period.start, listed.scenario, listed.contingency)
        flows = flows_in.get((listed.scenario, listed.contingency), {})
        flow = flows.get(listed.branch)
        if flows and listed.branch in summed:
            flow = sum(weight * flows[name] for name, weight in summed[listed.branch].items())
        if flow is None:
            audit.findings.append(Finding("is listed as binding, but is not in the case", *place))
        elif (error := abs(flow - listed.flow_mw)) > tolerance:
            audit.findings.append(
                Finding("its flow in constraints differs from the state's", *place, error, "MW")
            )
