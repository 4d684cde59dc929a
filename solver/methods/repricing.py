"""Solves that only give prices, because a penalty steered the plan and must not set them."""

from collections import defaultdict

import numpy as np

from solver.arrays import Floats
from solver.methods.commitments import Commitments
from solver.methods.master import Master, Point

_GAVE_WAY = 1e-6


def without_broken_bands(master: Master, point: Point) -> Point:
    """Stage 2: solve again without the bands that gave way, until the penalty sets no price."""
    program, columns = master.program, defaultdict(list)
    for state in master.present:
        beyond = state.view.model.beyond_band
        own = state.master_columns(state.view.matrices.columns(beyond.values()))
        for band, column in zip(beyond, own.tolist(), strict=True):
            columns[band].append(column)
    while True:
        cost, reduced = program.cost[: len(point.x)], point.solution.reduced_costs
        # A band that is about to give way has the penalty as its dual already.
        strained = (cost > 0) & ((point.x > _GAVE_WAY) | (reduced < _GAVE_WAY * cost))
        gone = [column for own in columns.values() if strained[own].any() for column in own]
        if not gone:
            return point
        program.set_costs(np.array(gone), 0.0)
        *_, point = master.improve(0.0, exact=True)


def at_commitment(master: Master, commitment: Floats, gap: float) -> Point:
    """Solve another model of the same case at this commitment."""
    Commitments(master).fix(commitment)
    *_, point = master.improve(gap, exact=True)
    return point
