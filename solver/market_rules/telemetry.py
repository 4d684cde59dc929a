"""What telemetry says of each resource's output, and its mean over intervals."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
from numpy.typing import NDArray

from hourahead.solver.arrays import Floats
from hourahead.solver.market_rules.records import Telemetry

Outputs = Mapping[str, Mapping[datetime, float]]
"""By resource and time, the measured output."""

_Ticks = NDArray[np.int64]
_EPOCH, _TICK = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


def outputs_of(telemetry: Sequence[Telemetry]) -> Outputs:
    """A unit that is reported as off is at 0 MW."""
    outputs: defaultdict[str, dict[datetime, float]] = defaultdict(dict)
    for reading in telemetry:
        for name, state in reading.state.items():
            if state.mw is not None or not state.on:
                outputs[name][reading.at] = state.mw or 0.0
    return outputs


def mean_outputs(outputs: Outputs, intervals: Sequence[tuple[datetime, datetime]]) -> dict[str, Floats]:
    """By resource and interval, the mean over time. It is NaN where the interval has no reading."""

    @cache
    def ticks(time: datetime) -> int:
        return (time - _EPOCH) // _TICK

    starts, ends = (np.array([ticks(own[side]) for own in intervals], dtype=np.int64) for side in (0, 1))
    means = {}
    for name, own in outputs.items():
        times, mw = np.array(list(map(ticks, own)), dtype=np.int64), np.array(list(own.values()))
        order = times.argsort()
        means[name] = _means(times[order], mw[order], starts, ends)
    return means


def _means(times: _Ticks, mw: Floats, starts: _Ticks, ends: _Ticks) -> Floats:
    """A reading at an interval's start was taken before its dispatch, so it closes the interval before.

    In an interval that is closed so, each value stands for the time since the one before. In any other it
    stands until the next, and before the first stands the last one from inside the interval before.
    """
    means = np.full(len(starts), np.nan)
    first, last = times.searchsorted(starts, "right"), times.searchsorted(ends, "right")
    read = first < last
    first, last, starts, ends = first[read], last[read], starts[read], ends[read]
    length, closed, before = ends - starts, times[last - 1] == ends, times[first - 1]
    carried = (first > 0) & ~closed & (starts - length < before) & (before < starts)
    total = mw[first - carried] * ((times[first] - starts) / length)
    following = np.append(times[1:], np.iinfo(np.int64).max)
    for step in range((last - first).max(initial=0)):
        n = np.minimum(first + step, last - 1)
        stands = np.where(first + step < last, np.minimum(following[n], ends) - times[n], 0)
        total += mw[np.minimum(n + closed, last - 1)] * (stands / length)
    means[read] = total
    return means
