"""Solves that only give prices, because a penalty steered the plan and must not set them."""

from collections import defaultdict
from collections.abc import Callable
from math import inf

import numpy as np

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.methods.benders.master import Master, Point
from hourahead.solver.methods.benders.starting_basis import warm_up
from hourahead.solver.methods.search.commitments import Commitments

_GAVE_WAY = 1e-6
_HAIR_MW, _GRANTED_MW = 1e-4, 1e-3


def without_penalties(master: Master, point: Point, on_change: Callable[[], None] = lambda: None) -> Point:
    """Stage 2: solve again so that no penalty sets a price. `on_change` is told if the dispatch may move."""
    contracts, bands = master.model.horizon.case.contracts, _band_columns(master)
    assert contracts is not None
    later = [own.overloads.penalised for own in master.present if own.state.period]
    soft = np.concatenate([master.matrices.columns(master.model.ledger.guesses), *later])
    if contracts.bands == "offers":
        soft, bands = np.concatenate([soft, *bands]), []
    if len(soft):
        _grant(master, soft, point.x, on_change)
    if bands:
        return _without_broken(master, point, bands, on_change)
    if len(soft):
        *_, point = master.improve(0.0, exact=True)
    return point


def _band_columns(master: Master) -> list[Ints]:
    """For each edge of a band, the columns by which it gives way in each state."""
    columns = defaultdict(list)
    for state in master.present:
        beyond = state.view.model.beyond_band
        places = state.master_columns(state.view.matrices.columns(beyond.values()))
        for band, column in zip(beyond, places.tolist(), strict=True):
            columns[band].append(column)
    return [np.array(own) for own in columns.values()]


def _grant(master: Master, columns: Ints, x: Floats, on_change: Callable[[], None]) -> None:
    """Each limit moves to where it gave way, and a hair further. Then the dearest offer is marginal."""
    program = master.program
    used = np.pad(x, (0, program.width - len(x)))[columns].clip(min=0)
    program.set_costs(columns, 0.0)
    program.set_bounds(columns, 0.0, used + _GRANTED_MW)
    program.set_bounds(master.matrices.columns(master.model.imbalance), 0.0, inf)
    if used.max() > _GAVE_WAY:
        on_change()


def _without_broken(master: Master, point: Point, bands: list[Ints], on_change: Callable[[], None]) -> Point:
    """The edges that gave way go altogether, until no other does."""
    program, every = master.program, np.concatenate(bands)
    # A band that is exactly full could take the penalty as its dual. A hair's width more settles that.
    program.set_bounds(every, _HAIR_MW, inf)
    gave_way = (program.cost[: len(point.x)] > 0) & (point.x > _GAVE_WAY)
    while True:
        for own in bands:
            if gave_way[own].any():
                program.set_costs(own, 0.0)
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
