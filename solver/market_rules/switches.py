"""The starts and stops that dispatches made, where they need not follow the contracts."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import takewhile
from math import inf

import numpy as np

from hourahead.solver.market_rules.calendar import HOUR
from hourahead.solver.market_rules.meters import MeterReading, metered
from hourahead.solver.market_rules.records import Dispatch, Record
from hourahead.solver.market_rules.telemetry import Outputs, mean_outputs
from hourahead.solver.schema import ResourceState


@dataclass(frozen=True)
class Switches:
    """By generator, those that are paid in one period. A start is given as the hours off before it."""

    starts: dict[str, list[float]] = field(default_factory=dict)
    stops: Counter[str] = field(default_factory=Counter)


def switches_in(
    dispatches: Sequence[Dispatch],
    off: Collection[str],
    earlier: Sequence[Record],
    later: Sequence[Dispatch],
    outputs: Outputs,
    meters: Sequence[MeterReading],
) -> Switches:
    """From the units that were `off` before. A start may come to run only in the `later` dispatches."""
    found = Switches()
    for n, dispatch in enumerate(dispatches):
        for name in set(off).difference(dispatch.off):
            if _has_run(name, [*dispatches[n:], *later], outputs, meters):
                off_h = hours_off(name, [*earlier, *dispatches[: n + 1]], dispatch.start)
                found.starts.setdefault(name, []).append(off_h)
        for name in set(dispatch.off).difference(off):
            has_failed = (
                dispatch.available_mw.get(name) == 0 or not dispatch.state.get(name, ResourceState()).on
            )
            found.stops[name] += not has_failed
        off = dispatch.off
    return found


def hours_off(name: str, records: Sequence[Record], at: datetime) -> float:
    """How long the unit had been off by then, as the newest of the records that has it off knew.

    A unit may be up a moment before the dispatch that starts it.
    """
    for record in reversed(records):
        state, since = record.state.get(name, ResourceState()), (at - record.start) / HOUR
        if not state.on:
            return inf if state.hours is None else state.hours + since
        if isinstance(record, Dispatch) and name in record.off:
            return since
    return 0.0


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
