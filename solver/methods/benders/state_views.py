"""Where a state's quantities are among the columns of a program, and its branch limits as rows."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.methods.backends.matrices import Linear, Matrices, Rows, summing
from hourahead.solver.model.balance import bus_injections
from hourahead.solver.model.horizon import State
from hourahead.solver.model.parts import StateModel
from hourahead.solver.network.topology import Limits, Topology

OVERLOAD_MW = 1e-6
_LIMITS_AT_ONCE = 20
"""The worst overloads usually cause the others."""


class StateView:
    """`terms` holds the units' injections, then all others. `two_way` holds pairs: each store's charge and
    discharge, then what each DC link sends forward and backward."""

    def __init__(self, model: StateModel, matrices: Matrices) -> None:
        self.model, self.matrices = model, matrices
        terms = bus_injections(model)
        self.terms = matrices.linear(mw for _, mw in terms)
        self.bus = np.array([bus for bus, _ in terms], dtype=np.intp)
        self.buses = self.terms.mixed(summing(self.bus, len(model.horizon.grid.buses)))
        pairs = [*zip(model.charge.values(), model.discharge.values(), strict=True), *model.sent.values()]
        self.two_way = matrices.linear(mw for pair in pairs for mw in pair)
        self.losses = matrices.linear([model.given.losses])
        self.islands = np.array(list(model.balance), dtype=np.intp)
        self.balance_rows = np.array([matrices.row(row) for row in model.balance.values()], dtype=np.intp)


@dataclass(frozen=True)
class NetworkDuals:
    """The duals of some islands' balances and of some branch limits, in one state."""

    islands: Ints
    of_islands: Floats
    limits: Ints
    of_limits: Floats


@dataclass(frozen=True)
class Dispatch:
    """One state's solution: the values of the columns that its view speaks of."""

    state: State
    view: StateView
    values: Floats


def broken_limits(topology: Topology, limits: Limits, injection: Floats, watched: Ints) -> Ints:
    """The limits that these bus injections break worst, of those that have no row yet."""
    if not len(limits.branch):
        return limits.branch
    excess = topology.overloads(limits, topology.flows(injection))
    excess[watched] = 0.0
    broken = np.flatnonzero(excess > OVERLOAD_MW)
    return np.sort(broken[np.argsort(-excess[broken], kind="stable")[:_LIMITS_AT_ONCE]])


def limit_rows(topology: Topology, limits: Limits, which: Ints, buses: Linear) -> Rows:
    """Branch limits as rows of shift factors (eq. 10)."""
    branches = limits.branch[which]
    flows = buses.mixed(sparse.csr_array(np.array([topology.shift_factors(n) for n in branches.tolist()])))
    idle = topology.idle_flows[branches]
    return Rows.between(limits.lower[which] - idle, flows, limits.upper[which] - idle)


def giving_way(rows: Rows, columns: Ints) -> Rows:
    """The rows with two new columns each, of which one adds to it and one takes away."""
    count, width = len(rows.lower), int(columns[-1]) + 1
    entries = (np.tile([1.0, -1.0], count), (np.repeat(np.arange(count), 2), columns))
    matrix = rows.matrix.tocsr(copy=True)
    matrix.resize((count, width))
    return Rows(matrix + sparse.csr_array(entries, shape=(count, width)), rows.lower, rows.upper)
