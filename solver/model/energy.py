"""What generators produce and loads take in one state, and what that costs (eq. 3)."""

from collections.abc import Sequence
from math import inf

from hourahead.solver.model.parts import CostPart, Expr, StateModel, rows, variables
from hourahead.solver.schema import Block, Generator, Load


def generate(state: StateModel) -> None:
    """Below 0 MW the first block's price applies."""
    output = variables(state.block, "output", signed=True)
    curve = Curve(state, "energy", "energy")
    for unit in state.units:
        if isinstance(unit.resource, Generator):
            state.injection[unit] = mw = output.add()
            blocks = [(block.mw, block.price) for block in unit.offer.energy]
            state.excess[unit] = curve.charge(mw, blocks, state.given.on[unit])[1:]
            state.ledger.charge_squares("energy", [(state.hours * state.weight * unit.offer.quadratic, mw)])


def serve_demand(state: StateModel) -> None:
    """Demand that is served costs nothing. What is given up costs its own blocks, then lost load."""
    unserved, within_demand = variables(state.block, "unserved"), rows(state.block, "within_demand")
    curve = Curve(state, "unserved", "unserved")
    lost_load = (inf, state.horizon.case.system.rules.value_of_lost_load)
    for unit in state.units:
        if isinstance(unit.resource, Load):
            shed, sheddable = unserved.add(), state.given.sheddable[unit]
            if isinstance(sheddable, float):
                shed.setub(sheddable)
            else:
                within_demand.add(shed <= sheddable)
            state.injection[unit] = shed - state.given.demand[unit]
            bids = [(block.mw, block.price) for block in unit.offer.energy if block.price < lost_load[1]]
            state.lost_load.append(curve.charge(shed, [*bids, lost_load], 1.0)[-1][1])
            if not bids and not unit.is_boxed:
                state.ledger.seldom_used.append(shed)


def bid_mw(blocks: Sequence[Block], value_of_lost_load: float) -> float:
    """How much a load gives up before any of it counts as lost."""
    return sum(block.mw for block in blocks if block.price < value_of_lost_load)


def pay_for_deviation(state: StateModel) -> None:
    """p − p_c = p₊ − p₋, with p₋ substituted away (eq. 11)."""
    increment, covers = variables(state.block, "increment"), rows(state.block, "deviation")
    weight = state.hours * state.weight
    for unit in state.units:
        if unit.pays_to_deviate:
            above, deviation = increment.add(), state.injection[unit] - state.given.contract[unit]
            covers.add(above >= deviation)
            state.ledger.charge("redispatch", weight * (unit.offer.increment + unit.offer.decrement), above)
            state.ledger.charge("redispatch", -weight * unit.offer.decrement, deviation)


class Curve:
    """A convex cost of blocks: all MW pay the first price, and those past an edge pay the rise there."""

    def __init__(self, state: StateModel, part: CostPart, name: str) -> None:
        self._ledger, self._part, self._weight = state.ledger, part, state.hours * state.weight
        self._excess = variables(state.block, f"{name}_excess")
        self._edges = rows(state.block, f"{name}_edge")

    def charge(self, mw: Expr, blocks: Sequence[tuple[float, float]], on: Expr) -> list[tuple[float, Expr]]:
        """Returns each edge from 0 with the MW beyond it. Edges scale with `on`, for a tight relaxation."""
        edge, paid, excess, edges = 0.0, 0.0, mw, [(0.0, mw)]
        for n, (size, price) in enumerate(blocks):
            if n and price > paid:
                excess = self._excess.add()
                self._edges.add(excess >= mw - edge * on)
                edges.append((edge, excess))
            self._ledger.charge(self._part, self._weight * (price - paid), excess)
            edge, paid = edge + size, price
        return edges
