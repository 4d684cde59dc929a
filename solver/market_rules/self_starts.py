"""Generators that came on between clearings without being asked."""

from collections import defaultdict
from datetime import datetime
from itertools import pairwise

from hourahead.solver.market_rules.records import Dispatch, History


def self_started(history: History) -> dict[datetime, set[str]]:
    """By interval, the units in such a run. It ends when the unit is off, or has a contract to run."""
    found: dict[datetime, set[str]] = defaultdict(set)
    running: set[str] = set()
    for before, dispatch in pairwise(sorted(history.dispatches, key=lambda own: own.start)):
        entry = history.entry_at(dispatch.start)
        running = {name for name in running if not (entry and (own := entry.resources.get(name)) and own.on)}
        running.difference_update(dispatch.ordered)
        if dispatch.commits:
            up = (name for name in before.off if name in dispatch.state and dispatch.state[name].on)
            running.update(name for name in up if not _was_asked(name, history, before, dispatch))
        found[dispatch.start] |= running
        running.difference_update(dispatch.off)
    return found


def _was_asked(name: str, history: History, before: Dispatch, dispatch: Dispatch) -> bool:
    """A unit may be up a moment before its order or its contract begins."""
    entry = history.entry_at(dispatch.start)
    entries = [entry, history.entry_at(entry.end) if entry and entry.end <= dispatch.end else None]
    if any(own and name in own.resources and own.resources[name].on for own in entries):
        return True
    return name in (*before.ordered, *dispatch.ordered, *(order.resource for order in before.starts))
