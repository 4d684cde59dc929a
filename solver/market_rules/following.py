"""Where a generator is, or must start again, only because it did not follow its instructions."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from itertools import pairwise

from hourahead.solver.market_rules.calendar import HOUR
from hourahead.solver.market_rules.records import Dispatch, History
from hourahead.solver.schema import Resource

TOLERANCE = 0.05
"""The share of an instruction that a resource may miss and still count as following it."""
_NOISE_MW = 1e-4


def strayed(
    history: History, resources: Mapping[str, Resource] | None = None
) -> dict[datetime, dict[str, int]]:
    """By interval, the units that left their course and are being brought back as fast as they can move.

    1 is above the course, and -1 below. Each dispatch begins at the measured output, so the misses add up.
    The ramp rates are those of the `resources`, or else those that were published at the time.
    """
    found: dict[datetime, dict[str, int]] = defaultdict(dict)
    missed: dict[tuple[str, int], float] = {}
    for before, dispatch in pairwise(sorted(history.dispatches, key=lambda own: own.start)):
        entry, hours = history.entry_at(dispatch.start), (dispatch.end - dispatch.start) / HOUR
        units = resources or dispatch.parties | (entry.parties if entry else {})
        so_far, missed = missed, {}
        for name, state in dispatch.state.items():
            unit, mw, told = units.get(name), state.mw, dispatch.mw.get(name)
            if unit is None or unit.kind != "generator" or not state.on or mw is None or told is None:
                continue
            side, rate = (1, unit.ramp_down_mw_per_h) if mw > told else (-1, unit.ramp_up_mw_per_h)
            if rate is not None and abs(mw - told) >= rate * hours - _NOISE_MW:
                now = _missed_mw(name, before, mw, side) if before.end == dispatch.start else 0.0
                missed[name, side] = so_far.get((name, side), 0.0) + now
                if missed[name, side] > TOLERANCE * abs(told) + _NOISE_MW:
                    found[dispatch.start][name] = side
    return found


def _missed_mw(name: str, before: Dispatch, mw: float, side: int) -> float:
    """A reading may be from the middle of the interval, when the unit was only halfway."""
    if (told := before.mw.get(name)) is None:
        return 0.0
    began = state.mw if (state := before.state.get(name)) else None
    way = 0.0 if began is None else max(side * (began - told), 0.0)
    return max(side * (mw - told) - way / 2, 0.0)


def restarted(history: History, down: Mapping[datetime, set[str]]) -> dict[datetime, set[str]]:
    """By interval, the units that come back from being `down` under a contract that counted on no start."""
    found: dict[datetime, set[str]] = {}
    failed: set[str] = set()
    for before, dispatch in pairwise(sorted(history.dispatches, key=lambda own: own.start)):
        entry, now = history.entry_at(dispatch.start), down.get(dispatch.start, set())
        if entry and before.start < entry.start:
            failed = {name for name in failed if name not in entry.state or entry.state[name].on}
        found[dispatch.start] = failed.difference(dispatch.off)
        failed = (failed & now) | now.difference(before.off)
    return found
