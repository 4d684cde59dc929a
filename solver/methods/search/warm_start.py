"""A plan that keeps an earlier plan's commitment, and chooses only the end of the horizon anew."""

from contextlib import suppress

import numpy as np

from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.clock import OutOfTime
from hourahead.solver.methods.benders.starting_basis import warm_up
from hourahead.solver.methods.search.incumbent import Incumbent
from hourahead.solver.methods.search.schedules import best_schedule
from hourahead.solver.model.parts import Infeasible

_OPEN_END = 4
"""The last periods of an earlier plan saw no future, so a warm start does not bind them."""


def follow_warm_start(incumbent: Incumbent, hurry_at: float) -> None:
    """Leaves the incumbent without a plan if the warm start fits none."""
    master, gap = incumbent.master, incumbent.gap
    with suppress(Infeasible, OutOfTime, SolveError):
        if _fix_given(incumbent):
            warm_up(master)
            start = master.solve_within_limits()
            target = start.objective + gap / 2 * abs(start.objective)
            incumbent.try_commitment(incumbent.commitments.dive(start, target, hurry_at), "warm start")


def _fix_given(incumbent: Incumbent) -> bool:
    """Fix what the warm start gives, as far as today's timetables allow it."""
    horizon, commitments, followed = incumbent.master.model.horizon, incumbent.commitments, False
    given = horizon.case.warm_start.on if horizon.case.warm_start else {}
    for choice, columns in zip(commitments.choices, commitments.on, strict=True):
        hint = given.get(horizon.resources[choice.index].id, ())[: len(columns)]
        if len(hint) < len(columns):
            hint = hint[: len(hint) - min(_OPEN_END, len(hint) // 4)]
        if known := [t for t, on in enumerate(hint) if on is not None]:
            gain = np.zeros(len(columns))
            gain[known] = [1.0 if hint[t] else -1.0 for t in known]
            values = np.array(best_schedule(choice.timetable, gain), dtype=float)[known]
            incumbent.master.program.set_bounds(columns[known], values, values)
            followed = True
    return followed
