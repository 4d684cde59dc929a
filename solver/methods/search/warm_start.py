"""An earlier plan's commitment, kept but for the end of the horizon."""

import numpy as np

from hourahead.solver.methods.benders.master import Master
from hourahead.solver.methods.search.commitments import Commitments
from hourahead.solver.methods.search.schedules import best_schedule

_OPEN_END = 4
"""The last periods of an earlier plan saw no future, so a warm start does not bind them."""


def fix_warm_start(commitments: Commitments, master: Master) -> bool:
    """Fix what the warm start gives, as far as today's timetables allow it. False if that is nothing."""
    horizon, followed = master.model.horizon, False
    given = horizon.case.warm_start.on if horizon.case.warm_start else {}
    for choice, columns in zip(commitments.choices, commitments.on, strict=True):
        hint = given.get(horizon.resources[choice.index].id, ())[: len(columns)]
        if len(hint) < len(columns):
            hint = hint[: len(hint) - min(_OPEN_END, len(hint) // 4)]
        if known := [t for t, on in enumerate(hint) if on is not None]:
            gain = np.zeros(len(columns))
            gain[known] = [1.0 if hint[t] else -1.0 for t in known]
            values = np.array(best_schedule(choice.timetable, gain), dtype=float)[known]
            master.program.set_bounds(columns[known], values, values)
            followed = True
    return followed
