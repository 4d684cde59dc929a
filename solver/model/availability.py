"""Steps that lost availability forces on a unit, which its ramp limits do not forbid.

A unit ramps toward a lower max as soon as the horizon shows it. What it cannot have come down by then, it
drops at once, and no further than to the new max. Stage 2's reach does the same.
"""

from math import inf

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.model.horizon import Horizon, Period
from hourahead.solver.model.units import Direction, Unit


def forced_steps(horizon: Horizon, period: Period, unit: Unit, way: Direction, limit: float) -> Floats | None:
    """[j, j']: the least step that the unit can take into the period. None if none is above `limit`."""
    if limit == inf:
        return None
    before = horizon.periods[period.index - 1].units[unit.index] if period.index else None
    # Only a limit that closes in on 0 MW is lost availability, or a min that a derating had held down.
    floor = max(before.min_mw, 0.0) if before and way is Direction.UP else 0.0
    edges = [min(way.sign * mw, floor) for mw in unit.limit(way.opposite)]
    if before and max(edges) - way.sign * before.furthest(way.opposite) <= limit:
        return None
    steps: Floats = np.array(edges)[:, None] - _furthest_before(horizon, period, unit, way)
    return steps if steps.max() > limit else None


def _furthest_before(horizon: Horizon, period: Period, unit: Unit, way: Direction) -> Floats:
    """By scenario of the period before, `way.sign` × the output of a unit that has ramped all the time."""
    state = horizon.initial(unit.resource)
    reach = np.array([way.sign * state.mw if state.on and state.mw is not None else inf])
    was_out = False
    for earlier in horizon.periods[: period.index]:
        own = earlier.units[unit.index]
        cap = inf if was_out else own.ramp_cap(way, horizon.hours)
        ramped = np.full(len(earlier.bases), inf)
        for j, origin in horizon.followed_pairs(earlier):
            ramped[j] = min(ramped[j], reach[origin] + cap)
        reach = way.sign * np.clip(way.sign * ramped, own.low, own.high)
        was_out = own.out
    return np.full_like(reach, inf) if was_out else reach
