"""An earlier plan's commitment, kept where it is hard to find and still fits."""

import numpy as np
from scipy.ndimage import binary_dilation

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.methods.search.commitments import Commitments
from hourahead.solver.methods.search.schedules import best_schedule

_OPEN_END = 4
"""The last periods of an earlier plan saw no future, so a warm start does not bind them."""
_STALE = 0.6
"""Where today's relaxation is so far from the earlier plan, the forecast has moved on."""


def fix_warm_start(commitments: Commitments, master: Master, root: Floats | None) -> bool:
    """Fix what the warm start gives, as far as today's timetables allow it. False if that is nothing.

    Given the relaxation `root`, what it contradicts stays free. So do the smaller units, which round cheaply
    and answer what has changed.
    """
    horizon, followed, sizes = master.model.horizon, False, commitments.size_mw
    given = horizon.case.warm_start.on if horizon.case.warm_start else {}
    small_mw = min(np.median(sizes), sizes.max() / 2) if len(sizes) and root is not None else -np.inf
    for n in np.flatnonzero(sizes > small_mw).tolist():
        choice, columns = commitments.choices[n], commitments.on[n]
        hint = given.get(horizon.resources[choice.index].id, ())[: len(columns)]
        if len(hint) < len(columns):
            hint = hint[: len(hint) - min(_OPEN_END, len(hint) // 4)]
        gain = np.zeros(len(columns))
        gain[: len(hint)] = [0.0 if on is None else 1.0 if on else -1.0 for on in hint]
        values, kept = np.array(best_schedule(choice.timetable, gain), dtype=float), gain != 0
        if root is not None:
            kept &= ~binary_dilation(kept & (np.abs(values - root[columns]) > _STALE))
        master.program.set_bounds(columns[kept], values[kept], values[kept])
        followed |= bool(kept.any())
    return followed
