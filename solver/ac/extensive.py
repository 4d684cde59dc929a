"""The whole problem at a fixed commitment as one nonlinear program."""

from math import inf

import numpy as np
import pyomo.core as pyo

from hourahead.solver.ac.coordination import Coordination
from hourahead.solver.methods.backends.matrices import Linear
from hourahead.solver.methods.backends.nonlinear import Instance, Nonlinear, solve_all
from hourahead.solver.methods.power_flow import Flow, Places
from hourahead.solver.model.ac import add_ac_network
from hourahead.solver.model.parts import Expr, add_block, rows, total, variables


def solve_at_once(coordination: Coordination) -> bool:
    """Give every state its optimal flow, injections and prices. False if the solver did not converge."""
    master, agreements = coordination.master, coordination.agreements
    program, base_mva = master.program, master.model.horizon.grid.base_mva
    while program.wake_next_blocks():
        pass
    program.wake(~program.is_awake)
    cost, lower, upper, own_rows, squares = program.quadratic_form()
    model = pyo.ConcreteModel()
    group, linear, tied = variables(model, "x", signed=True), rows(model, "linear"), rows(model, "tied")
    # In per unit, like the networks. What is fixed is a number.
    x = [
        float(low) if low == high else group.add()
        for low, high in zip(lower / base_mva, upper / base_mva, strict=True)
    ]
    free = np.flatnonzero(lower < upper)
    bodies = _expressions(Linear(own_rows.matrix, np.zeros(len(own_rows.lower))), x, base_mva)
    for low, body, high in zip(own_rows.lower / base_mva, bodies, own_rows.upper / base_mva, strict=True):
        if not isinstance(body, float) and (low > -inf or high < inf):
            linear.add(
                body == low
                if low == high
                else (low if low > -inf else None, body, high if high < inf else None)
            )
    terms = [float(cost[n]) * x[n] for n in free if cost[n]]
    terms += [
        base_mva * price * q**2
        for price, q in zip(squares.price.tolist(), _expressions(squares.quantity, x, base_mva), strict=True)
    ]
    networks = []
    for n, own in enumerate(agreements):
        site = own.state.site
        networks.append(network := add_ac_network(add_block(model, f"state_{n}"), site.state, site.live))
        injection = own.state.injection.pick(np.tile(site.live, 2))
        for variable, given in zip(
            network.mw + network.mvar_fixed, _expressions(injection, x, base_mva), strict=True
        ):
            tied.add(variable == given)
        terms.append(own.state.weight * coordination.penalty * network.breaches(base_mva))
        terms += [own.state.weight * cost for cost in network.overload_costs(base_mva)]
    scale = float(np.mean([own.state.weight * own.level for own in agreements]))
    model.cost = pyo.Objective(expr=total(terms) / scale)
    nonlinear = Nonlinear(model)
    places, columns = (
        [Places(network, nonlinear) for network in networks],
        nonlinear.columns(x[n] for n in free),
    )
    free, columns = free[columns >= 0], columns[columns >= 0]
    instance = Instance(
        nonlinear, nonlinear.lower.copy(), nonlinear.upper.copy(), np.zeros(len(nonlinear.lower))
    )
    instance.lower[columns], instance.upper[columns] = lower[free] / base_mva, upper[free] / base_mva
    instance.start[columns] = np.pad(coordination.point.x, (0, program.width))[free] / base_mva
    for own, place in zip(agreements, places, strict=True):
        own.state.site.fix_in(place, instance.lower, instance.upper, instance.start)
        instance.start[place.mw] = own.mw[own.state.site.live] / base_mva
    with master.clock.phase("power flows"):
        (optimum,) = solve_all([instance], master.clock)
    if optimum is None:
        return False
    for own, place in zip(agreements, places, strict=True):
        own.state.flow = flow = Flow(own.state.site, place, optimum, scale / own.state.weight)
        own.injection, own.prices, own.mismatch = flow.injection, flow.prices[: len(own.prices)], 0.0
    return True


def _expressions(functions: Linear, x: list[Expr], base_mva: float) -> list[Expr]:
    matrix = functions.matrix.tocsr()
    entries = list(zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True))
    ends = zip(matrix.indptr, matrix.indptr[1:], (functions.constant / base_mva).tolist(), strict=False)
    return [
        total(value * x[n] for value, n in entries[start:end]) + constant for start, end, constant in ends
    ]
