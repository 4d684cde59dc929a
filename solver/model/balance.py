"""Each island balances by itself (eq. 9).

Branch limits (eq. 10) are rows of shift factors on these injections. Few ever bind, so the methods add
each when it is first broken.
"""

from collections import defaultdict
from math import inf

from hourahead.solver.model.parts import Expr, Infeasible, StateModel, rows, total, variables
from hourahead.solver.schema import Load


def draw_shunts(state: StateModel) -> None:
    """A bus's shunt conductance is fixed demand."""
    buses = state.horizon.grid.buses
    state.other_injections += [(n, -bus.shunt_mw) for n, bus in enumerate(buses) if bus.shunt_mw]


def use_dc_links(state: StateModel) -> None:
    """Each direction has a variable of its own, so that losses never create power."""
    sent, index = variables(state.block, "sent"), state.horizon.grid.bus_index
    for link in state.state.topology.links:
        least = -inf if link.min_mw is None else link.min_mw
        most = inf if link.max_mw is None else link.max_mw
        forward, backward = state.sent[link] = sent.add(), sent.add()
        forward.bounds = (max(least, 0.0), max(most, 0.0))
        backward.bounds = (max(-most, 0.0), max(-least, 0.0))
        state.ledger.charge("dc_links", state.hours * state.weight * link.price, forward + backward)
        arrives = 1 - link.loss_fraction
        state.other_injections.append((index[link.from_bus], arrives * backward - forward))
        state.other_injections.append((index[link.to_bus], arrives * forward - backward))


def let_buses_give_way(state: StateModel) -> None:
    """In a relaxed plan, fixed demand may go unserved and a surplus may be left over."""
    if state.ledger.penalty is None:
        return
    grid, weight = state.horizon.grid, state.hours * state.penalty_weight
    fixed_demand: dict[int, list[Expr]] = {unit.bus: [] for unit in state.units}
    for n, bus in enumerate(grid.buses):
        if bus.shunt_mw:
            fixed_demand.setdefault(n, []).append(max(bus.shunt_mw, 0.0))
    for unit in state.units:
        if isinstance(unit.resource, Load):
            fixed_demand[unit.bus].append(state.given.firm[unit])
        elif (most := unit.offer.max_mw) is not None and most < 0:
            fixed_demand[unit.bus].append(-most * state.given.on[unit])
    # A link's min_mw is fixed demand too, and so in stage 2 is whatever a ramp keeps from backing off.
    unlimited = {grid.bus_index[end] for link in grid.links for end in (link.from_bus, link.to_bus)}
    if state.horizon.case.contracts is not None:
        unlimited.update(fixed_demand)
    within = rows(state.block, "within_fixed_demand")
    for n in sorted(unlimited.union(fixed_demand)):
        unserved = state.ledger.slack("unserved_demand", grid.buses[n].id, state.state, weight)
        surplus = state.ledger.slack("surplus", grid.buses[n].id, state.state, weight)
        if n not in unlimited:
            within.add(unserved <= total(fixed_demand[n]))
        state.other_injections.append((n, unserved - surplus))
        state.lost_load.append(unserved)
        state.ledger.seldom_used += [unserved, surplus]


def balance_islands(state: StateModel) -> None:
    """The dual of an island's row, with those of the branch limits, gives its buses' prices."""
    balance, island_of = rows(state.block, "balance"), state.state.topology.island.tolist()
    injections: dict[int, list[Expr]] = defaultdict(list)
    for bus, mw in bus_injections(state):
        injections[island_of[bus]].append(mw)
    for island, terms in sorted(injections.items()):
        net = total(terms)
        if not isinstance(net, float):
            state.balance[island] = balance.add(net == 0)
        elif abs(net) > 1e-9:
            raise Infeasible


def bus_injections(state: StateModel) -> list[tuple[int, Expr]]:
    """The units' injections in their order, with their offline output, then all others."""
    units = [(unit.bus, state.injection[unit] + state.offline.get(unit, 0)) for unit in state.units]
    return units + state.other_injections
