"""One state's network, with angles of its own, and the whole network once more for each preventive loss."""

from collections import defaultdict
from math import inf, radians

from hourahead.solver.verification.flows import relief_limits
from hourahead.solver.verification.periods import given


def add_network(oracle, period, s):
    network, state = oracle.case.system.network, period.states[s]
    net, beyond = _injections(oracle, period, s), {}
    oracle.draw_losses(period, s, net)

    def limit(name, flow, low, high, price=None):
        """One variable takes up the worst excess of a limit, with nothing lost and after every loss."""
        if name not in beyond and price is None:
            beyond[name] = oracle.slack(period.hours * max(period.weight[s], 1e-6))
        elif name not in beyond:
            beyond[name] = oracle.variable(0, inf, period.hours * period.weight[s] * price)
        oracle.row(flow + beyond[name], low, inf)
        oracle.row(flow - beyond[name], -inf, high)

    for out, is_emergency in [
        (state.connections_out, state.contingency is not None),
        *((out, True) for out in _preventive_outages(oracle, period, s)),
    ]:
        flows, leaving = _carry(oracle, network, out, is_emergency, limit)
        if not is_emergency:
            oracle.cause_losses(period, s, flows)
        for bus, injections in net.items():
            oracle.equal(sum(injections) - sum(leaving[bus]), label=("lmp", period.index, bus))


def _preventive_outages(oracle, period, s):
    state, islands = period.states[s], lambda out: len(oracle.grid.topology(out).anchors)
    scenario = oracle.case.forecast.periods[period.index].scenarios[period.scenario_of[s]]
    for loss in oracle.case.system.contingencies:
        if (
            loss.preventive
            and state.contingency is None
            and scenario.contingencies.get(loss.id, 0) is not None
        ):
            out = state.connections_out.union(loss.branches)
            if islands(out) == islands(state.connections_out):
                yield out


def _injections(oracle, period, s):
    network, state = oracle.case.system.network, period.states[s]
    weight = period.hours * max(period.weight[s], 1e-6)
    relief = relief_limits(oracle.case, period, oracle.grid)
    net = {
        bus.id: [oracle.slack(weight, unserved) - oracle.slack(weight, surplus) - bus.shunt_mw]
        for bus, unserved, surplus in zip(
            network.buses, relief["unserved_demand"][s], relief["surplus"][s], strict=True
        )
    }
    for r, unit in enumerate(oracle.case.system.resources):
        net[unit.bus].append(oracle.mw[period.index, s, r] + oracle.offline.get((period.index, s, r), 0.0))
    for link in network.dc_links:
        if link.id not in state.connections_out:
            least, most, kept = given(link.min_mw, -inf), given(link.max_mw), 1 - link.loss_fraction
            price = period.hours * period.weight[s] * link.price
            forward, back = oracle.variable(0, max(most, 0), price), oracle.variable(0, max(-least, 0), price)
            oracle.row(forward - back, least, most)
            net[link.from_bus].append(kept * back - forward)
            net[link.to_bus].append(kept * forward - back)
    return net


def _carry(oracle, network, out, is_emergency, limit):
    """The flows by branch, and those that leave each bus."""
    angle = {bus.id: oracle.variable() for bus in network.buses}
    potential, flows, leaving = defaultdict(oracle.variable), {}, defaultdict(list)
    for branch in network.branches:
        if not branch.in_service or branch.id in out:
            continue
        spread = angle[branch.from_bus] - angle[branch.to_bus]
        if branch.x_pu:
            stiffness = network.base_mva / (branch.x_pu * branch.tap)
            flow = stiffness * (spread - radians(branch.shift_deg))
            ends = (given(branch.min_angle_deg, -inf), given(branch.max_angle_deg))
            limit(
                (branch.id, "angle"),
                abs(stiffness) * spread,
                *(abs(stiffness) * radians(end) for end in ends),
            )
        else:
            oracle.equal(spread)
            flow = potential[branch.from_bus] - potential[branch.to_bus]
        rating = given(branch.rating_mw)
        rating = given(branch.emergency_rating_mw, rating) if is_emergency else rating
        limit(branch.id, flow, -rating, rating, branch.overload_price)
        flows[branch.id] = flow
        leaving[branch.from_bus].append(flow)
        leaving[branch.to_bus].append(-1 * flow)
    for own in network.interfaces:
        if terms := [
            weight * flows[name] for name, weight in own.branches.items() if weight and name in flows
        ]:
            limit(own.id, sum(terms), given(own.min_mw, -inf), given(own.max_mw), own.overload_price)
    return flows, leaving
