"""Find a large master's basis, and most of its branch limits and cuts, where steps are cheap."""

from math import inf

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.backends.program import Program
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.methods.benders.windows import Windows, widths

_WINDOWED_ROWS = 5_000
_GAP = 1e-4
_ENTANGLED = 0.1
"""If the first join takes more steps than this for each row, the rows between periods get prices."""
_USUAL_ENTRIES = 3.5
"""Of a row. Denser ones count as several, since they make those prices dearer to find."""
_PLAIN_CHECKS, _PRICED_CHECKS = {3: 2}, {3: 2, 6: 1, 12: 1}
"""By width, how often the contingencies are checked."""
_CONGESTED, _RELIEF = 0.01, 0.9
"""Units wake while overloads are this part of the cost, and the last ones cut them to this part."""
_TANGENT_PASSES = {1: 3, 3: 1, 6: 1}


def warm_up(master: Master, needs_basis: bool = True) -> None:
    program, periods = master.program, len(master.model.periods)
    if program.height <= _WINDOWED_ROWS or master.model.horizon.reported == 1:
        return
    windows, checks, stages = Windows(program), _PLAIN_CHECKS, widths(periods)[1:]
    _relieve(master, windows)
    alone = windows.steps
    _solve(master, windows, min(3, periods))
    if windows.steps - alone > _ENTANGLED * _size(program):
        with master.clock.phase("rough duals"):
            duals = program.rough_duals()
        if duals is not None:
            windows, checks, stages = Windows(program, duals), _PRICED_CHECKS, [*widths(periods), periods]
    for width in stages:
        if not needs_basis and width > 6:
            return
        x = _solve(master, windows, width)
        for _ in range(_TANGENT_PASSES.get(width, 0)):
            if program.add_tangents(x, _GAP * abs(program.value(x))):
                x = _solve(master, windows, width)
        for _ in range(checks.get(width, 0)):
            master.cut_off(x, _GAP * abs(program.value(x)))
            x = _solve(master, windows, width)
    windows.hand_over()


def start_again(master: Master, duals: Floats) -> None:
    """A new basis for a master that has changed in every period since it had these duals."""
    windows, periods = Windows(master.program, duals), len(master.model.periods)
    for width in (*widths(periods), periods):
        _solve(master, windows, width)
    windows.hand_over()


def _relieve(master: Master, windows: Windows) -> None:
    """The core was chosen without the network. Waking the units behind its bottlenecks is cheapest here."""
    program, before = master.program, inf
    while True:
        x = _solve(master, windows, 1)
        if not _CONGESTED * abs(program.value(x)) < (cost := master.overload_cost(x)) < _RELIEF * before:
            return
        with master.clock.phase("windows"):
            if not program.wake_paying_blocks(windows.duals):
                return
        before = cost


def _size(program: Program) -> float:
    rows = program.awake_arrays.rows
    entries = np.diff(rows.matrix.indptr)[np.isfinite(rows.lower) | np.isfinite(rows.upper)].sum()
    return max(program.awake_height, float(entries) / _USUAL_ENTRIES)


def _solve(master: Master, windows: Windows, width: int) -> Floats:
    while True:
        with master.clock.phase("windows"):
            x = windows.solve(width)
        if not master.watch_limits(x):
            return x
