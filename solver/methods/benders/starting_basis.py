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
_DEAR_JOIN = 20_000
"""So they do if a later join takes this many. Steps and prices alike cost in proportion to the size."""
_USUAL_ENTRIES = 3.5
"""Of a row. Denser ones count as several, since they make those prices dearer to find."""
_PLAIN_CHECKS, _PRICED_CHECKS = {3: 2}, {3: 2, 6: 1, 12: 1}
"""By width, how often the contingencies are checked."""
_WORTH_WAKING = 1e-3
"""Units wake in the windows while they promise this part of the cost, and the last ones saved as much."""
_TANGENT_PASSES = {1: 3, 3: 1, 6: 1}


def warm_up(master: Master, needs_basis: bool = True) -> bool:
    """Whether the periods proved to be closely tied."""
    program, periods = master.program, len(master.model.periods)
    if program.height <= _WINDOWED_ROWS or master.model.horizon.reported == 1:
        return False
    windows, widest = Windows(program), periods if needs_basis else 6
    plain = [width for width in widths(periods)[1:] if width <= widest]
    _with_paying(master, windows, 1, _solve(master, windows, 1))
    alone = windows.steps
    _solve(master, windows, min(3, periods))
    is_entangled = windows.steps - alone > _ENTANGLED * _size(program)
    while plain and not is_entangled:
        is_entangled = _join(master, windows, plain.pop(0), _PLAIN_CHECKS) > _DEAR_JOIN and bool(plain)
    stages, checks = plain, _PLAIN_CHECKS
    if is_entangled and (duals := _rough_duals(master)) is not None:
        windows, checks = Windows(program, duals), _PRICED_CHECKS
        stages = [width for width in (*widths(periods), periods) if width <= widest]
    for width in stages:
        _join(master, windows, width, checks)
    if needs_basis:
        windows.hand_over()
    return is_entangled


def _join(master: Master, windows: Windows, width: int, checks: dict[int, int]) -> int:
    """Solve at this width, and add what the solution lacks. Returns the steps of the join itself."""
    program, before = master.program, windows.steps
    x = _solve(master, windows, width)
    steps, x = windows.steps - before, _with_paying(master, windows, width, x)
    for _ in range(_TANGENT_PASSES.get(width, 0)):
        if program.add_tangents(x, _GAP * abs(program.value(x))):
            x = _solve(master, windows, width)
    for _ in range(checks.get(width, 0)):
        master.cut_off(x, _GAP * abs(program.value(x)))
        x = _solve(master, windows, width)
    return steps


def start_again(master: Master, duals: Floats) -> None:
    """A new basis for a master that has changed in every period since it had these duals."""
    windows, periods = Windows(master.program, duals), len(master.model.periods)
    for width in (*widths(periods), periods):
        _solve(master, windows, width)
    windows.hand_over()


def _with_paying(master: Master, windows: Windows, width: int, x: Floats) -> Floats:
    """The core was chosen by a merit order alone. The units that it lacks are cheapest to wake here."""
    program, before = master.program, inf
    while (cost := program.value(x)) < before - _WORTH_WAKING * abs(cost):
        with master.clock.phase("windows"):
            if not program.wake_paying_blocks(windows.duals, _WORTH_WAKING * abs(cost)):
                break
        x, before = _solve(master, windows, width), cost
    return x


def _rough_duals(master: Master) -> Floats | None:
    with master.clock.phase("rough duals"):
        return master.program.rough_duals()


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
