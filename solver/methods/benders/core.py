"""A guess at the generators that the plan will leave off all day. The others are the *core*.

A wrong guess costs time and nothing else, because a generator joins the master as soon as it would pay.
"""

from math import inf

import numpy as np

from hourahead.solver.arrays import Flags
from hourahead.solver.methods.backends.blocks import Block, block_labels, blocks_of
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.benders.compiled import Compiled
from hourahead.solver.model.horizon import Period
from hourahead.solver.model.parts import Model
from hourahead.solver.model.units import Unit

_SPARE = 1.1
"""The core has this much capacity for each MW of peak need."""
_RUN_H = 8
"""The merit order spreads a start's cost over so many hours."""


def outside_core(compiled: Compiled, clock: Clock) -> list[Block]:
    """The generators that will probably stop as soon as they can, or stay off. The cheapest come first."""
    model, matrices, rows = compiled.model, compiled.matrices, compiled.matrices.rows
    of_column, of_row = block_labels(rows, _shared_rows(compiled))
    labels = of_column[compiled.on[:: len(model.periods)]]
    is_needed = np.zeros(len(of_column) + len(of_row), dtype=bool)
    is_needed[labels[_in_warm_start(model)]] = True
    units = [[period.units[choice.index] for period in model.periods] for choice in model.choices]
    order = np.argsort([min(map(_full_load_price, (own[0], own[-1]))) for own in units], kind="stable")
    capacity = np.array([[min(unit.high) for unit in units[n]] for n in order]).cumsum(axis=0)
    need = np.array([_need(period.period) for period in model.periods]) + capacity[-1]
    is_needed[labels[order[: 1 + (capacity < need).any(axis=1).sum()]]] = True
    left = dict.fromkeys(label for label in labels[order].tolist() if not is_needed[label])
    blocks = blocks_of(rows, of_column, of_row, np.array(list(left), dtype=np.intp))
    return [own for own in blocks if own.settle(matrices.cost, matrices.lower, matrices.upper, clock)]


def _shared_rows(compiled: Compiled) -> Flags:
    """Those that tie units together, and those of offline reserve, which a unit sells while it is off."""
    model, matrices = compiled.model, compiled.matrices
    sold = np.zeros(matrices.width)
    sold[matrices.columns(sale.mw for period in model.periods for sale in period.offline.values())] = 1.0
    sold[matrices.columns(mw for base in model.bases for mw in base.offline.values())] = 1.0
    is_shared: Flags = abs(matrices.rows.matrix) @ sold > 0
    for base in model.bases:
        for row in (*base.balance.values(), *(row for _, _, row in base.required_rows)):
            if (place := matrices.row(row)) is not None:
                is_shared[place] = True
    return is_shared


def _in_warm_start(model: Model) -> list[bool]:
    given = model.horizon.case.warm_start.on if model.horizon.case.warm_start else {}
    return [any(given.get(model.horizon.resources[choice.index].id, ())) for choice in model.choices]


def _full_load_price(unit: Unit) -> float:
    most, offer = max(unit.high), unit.offer
    if most <= 0:
        return inf
    size = sum(block.mw for block in offer.energy)
    energy = sum(block.mw * block.price for block in offer.energy) / size if size else 0.0
    return energy + offer.quadratic * most + (offer.no_load + offer.startup_cost(None) / _RUN_H) / most


def _need(period: Period) -> float:
    """What the worst scenario needs, less the least that all generators together can give."""
    loads = [unit for unit in period.units if unit.resource.kind == "load"]
    demand = -np.sum([unit.low for unit in loads] or [(0.0,)], axis=0).min()
    lost = (sum(max(period.units[n].high) for n in state.lost) for state in period.bases[0].family)
    reserve = max([*lost, *(requirement.up_mw for requirement in period.requirements)])
    supply = sum(min(unit.high) for unit in period.units if unit.resource.kind == "generator")
    return float(_SPARE * (demand + reserve) - supply)
