"""Where a state's quantities are among the columns of a program, and its branch limits as rows."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.methods.backends.matrices import Linear, Matrices, Rows, summing, widened
from hourahead.solver.model.balance import bus_injections
from hourahead.solver.model.horizon import State
from hourahead.solver.model.losses import loss_shares
from hourahead.solver.model.parts import StateModel
from hourahead.solver.network.limits import Limits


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
        self.losses = matrices.linear(model.drawn_losses.values())
        self._loss_shares = list(loss_shares(model.horizon, model.state).values())
        self.islands = np.array(list(model.balance), dtype=np.intp)
        self.balance_rows = np.array([matrices.row(row) for row in model.balance.values()], dtype=np.intp)

    def drawn_losses(self, values: Floats) -> Floats:
        """By bus."""
        drawn = zip(self.losses.at(values).clip(min=0.0), self._loss_shares, strict=True)
        return sum((mw * shares for mw, shares in drawn), np.zeros(len(self.buses.constant)))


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


def limit_rows(limits: Limits, which: Ints, buses: Linear) -> Rows:
    """Limits as rows of shift factors (eq. 10)."""
    flows = buses.mixed(sparse.csr_array(np.array([limits.shift_factors(n) for n in which.tolist()])))
    (lower, upper), idle = limits.ends_of(which), limits.flows_at(which, limits.topology.idle_flows)
    return Rows.between(lower - idle, flows, upper - idle)


def giving_way(rows: Rows, columns: Ints) -> Rows:
    """The rows with two new columns each, of which one adds to it and one takes away."""
    count = len(rows.lower)
    return with_entries(rows, np.repeat(np.arange(count), 2), columns, np.tile([1.0, -1.0], count))


def with_entries(rows: Rows, which: Ints, columns: Ints, values: Floats) -> Rows:
    shape = len(rows.lower), max(rows.matrix.shape[1], int(columns.max(initial=-1)) + 1)
    added = sparse.csr_array((values, (which, columns)), shape=shape)
    return Rows(widened(rows.matrix, shape[1]) + added, rows.lower, rows.upper)
