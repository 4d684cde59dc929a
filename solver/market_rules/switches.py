"""The starts and stops that dispatches made, where they need not follow the contracts."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np

from hourahead.solver.market_rules.meters import MeterReading, metered
from hourahead.solver.market_rules.records import Dispatch
from hourahead.solver.market_rules.telemetry import Outputs, mean_outputs
from hourahead.solver.schema import ResourceState


@dataclass(frozen=True)
class Switches:
    """By generator, how many of each are paid in one period."""

    starts: Counter[str] = field(default_factory=Counter)
    stops: Counter[str] = field(default_factory=Counter)


def switches_in(
    dispatches: Sequence[Dispatch],
    off: Collection[str],
    later: Sequence[Dispatch],
    outputs: Outputs,
    meters: Sequence[MeterReading],
) -> Switches:
    """From the units that were `off` before. A start may come to run only in the `later` dispatches."""
    found = Switches()
    for n, dispatch in enumerate(dispatches):
        for name in set(off).difference(dispatch.off):
            found.starts[name] += _has_run(name, [*dispatches[n:], *later], outputs, meters)
        for name in set(dispatch.off).difference(off):
            has_failed = (
                dispatch.available_mw.get(name) == 0 or not dispatch.state.get(name, ResourceState()).on
            )
            found.stops[name] += not has_failed
        off = dispatch.off
    return found


def _has_run(
    name: str, dispatches: Sequence[Dispatch], outputs: Outputs, meters: Sequence[MeterReading]
) -> bool:
    """Before it was off again. Without a reading, it did as it was told."""
    run = list(takewhile(lambda own: name in own.mw and name not in own.off, dispatches))
    if not run:
        return False
    intervals = [(own.start, own.end) for own in run]
    mw = instructed = np.array([own.mw[name] for own in run])
    if name in outputs:
        means = mean_outputs({name: outputs[name]}, intervals)[name]
        mw = np.where(np.isnan(means), instructed, means)
    delivered, _ = metered(meters, intervals, {name: 0}, mw[:, None])
    return bool((delivered > 1e-9).any() or (instructed <= 0).any())
