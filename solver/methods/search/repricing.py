"""Solves that only give prices, because a penalty steered the plan and must not set them."""

from collections import defaultdict
from collections.abc import Callable
from math import inf

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.benders.master import Master, Point
from hourahead.solver.methods.benders.starting_basis import warm_up
from hourahead.solver.methods.search.commitments import Commitments

_GAVE_WAY = 1e-6
_HAIR_MW = 1e-4


def without_broken_bands(master: Master, point: Point, on_change: Callable[[], None] = lambda: None) -> Point:
    """Stage 2: solve again without the bands that gave way, until the penalty sets no price.

    `on_change` is called when a band goes, and the dispatch is about to move.
    """
    program, columns = master.program, defaultdict(list)
    for state in master.present:
        beyond = state.view.model.beyond_band
        places = state.master_columns(state.view.matrices.columns(beyond.values()))
        for band, column in zip(beyond, places.tolist(), strict=True):
            columns[band].append(column)
    if not columns:
        return point
    every = np.concatenate(list(columns.values()))
    # A band that is exactly full could take the penalty as its dual. A hair's width more settles that.
    program.set_bounds(every, _HAIR_MW, inf)
    gave_way = (program.cost[: len(point.x)] > 0) & (point.x > _GAVE_WAY)
    while True:
        for own in columns.values():
            if gave_way[own].any():
                program.set_costs(np.array(own), 0.0)
                on_change()
        *_, point = master.improve(0.0, exact=True)
        gave_way = (program.cost[: len(point.x)] > 0) & (point.x > _HAIR_MW + _GAVE_WAY)
        if not gave_way[every].any():
            return point


def at_commitment(master: Master, commitment: Floats, gap: float) -> Point:
    """Solve another model of the same case at this commitment."""
    Commitments(master).fix(commitment)
    warm_up(master)
    *_, point = master.improve(gap, exact=True)
    return point
