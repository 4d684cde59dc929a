"""What was measured: each resource's readings, and its mean output over intervals."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
from numpy.typing import NDArray

from hourahead.solver.arrays import Floats
from hourahead.solver.market_rules.records import Telemetry

Meters = Mapping[str, Mapping[datetime, float]]
"""By resource and time, the measured output."""

_Ticks = NDArray[np.int64]
_EPOCH, _TICK = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


def meters_of(telemetry: Sequence[Telemetry]) -> Meters:
    """A unit that is reported as off is at 0 MW."""
    meters: defaultdict[str, dict[datetime, float]] = defaultdict(dict)
    for reading in telemetry:
        for name, state in reading.state.items():
            if state.mw is not None or not state.on:
                meters[name][reading.at] = state.mw or 0.0
    return meters


def mean_outputs(meters: Meters, intervals: Sequence[tuple[datetime, datetime]]) -> dict[str, Floats]:
    """By resource and interval, the mean over time. It is NaN where the interval has no reading."""

    @cache
    def ticks(time: datetime) -> int:
        return (time - _EPOCH) // _TICK

    starts, ends = (np.array([ticks(own[side]) for own in intervals], dtype=np.int64) for side in (0, 1))
    means = {}
    for name, meter in meters.items():
        times, mw = np.array(list(map(ticks, meter)), dtype=np.int64), np.array(list(meter.values()))
        order = times.argsort()
        means[name] = _means(times[order], mw[order], starts, ends)
    return means


def _means(times: _Ticks, mw: Floats, starts: _Ticks, ends: _Ticks) -> Floats:
    """Each value stands until the next.

    Before an interval's first, the last one of the interval before stands; an older one says too little.
    """
    means = np.full(len(starts), np.nan)
    first, last = times.searchsorted(starts), times.searchsorted(ends)
    read = first < last
    first, last, starts, ends = first[read], last[read], starts[read], ends[read]
    length = ends - starts
    recent = (first > 0) & (times[first - 1] >= starts - length)
    total = mw[first - recent] * ((times[first] - starts) / length)
    following = np.append(times[1:], np.iinfo(np.int64).max)
    for step in range((last - first).max(initial=0)):
        n = np.minimum(first + step, last - 1)
        stands = np.where(first + step < last, np.minimum(following[n], ends) - times[n], 0)
        total += mw[n] * (stands / length)
    means[read] = total
    return means
