"""Whole schedules for one generator, within its minimum times."""

from hourahead.solver.arrays import Floats
from hourahead.solver.model.timetable import Timetable


def best_schedule(timetable: Timetable, gain: Floats) -> tuple[bool, ...]:
    """The schedule with the greatest sum of `gain` over the periods in which it is on."""
    least = {True: timetable.min_up, False: timetable.min_down}
    # By (on, for how long up to its minimum): the best gain and its schedule. What is left of the initial
    # minimum time is in `fixed` already.
    best: dict[tuple[bool, int], tuple[float, tuple[bool, ...]]]
    best = {(timetable.was_on, least[timetable.was_on]): (0.0, ())}
    for t, reward in enumerate(gain.tolist()):
        reached: dict[tuple[bool, int], tuple[float, tuple[bool, ...]]] = {}
        for (was, age), (value, schedule) in best.items():
            for on in (was, not was):
                if timetable.fixed[t] is (not on):
                    continue
                may_switch = (age >= least[was] or timetable.forced[t] is on) and (
                    was or timetable.may_start(t)
                )
                if on is was or may_switch:
                    key, total = (on, min(age + 1, least[on]) if on is was else 1), value + reward * on
                    if key not in reached or total > reached[key][0]:
                        reached[key] = (total, (*schedule, on))
        best = reached
    return max(best.values())[1]
