"""Generators that are off because they failed, and not because the market chose so."""

from datetime import datetime
from itertools import pairwise

from hourahead.solver.market_rules.records import History


def tripped(history: History) -> dict[datetime, set[str]]:
    """By interval. That lasts until the unit runs again, or a clearing has let it stay off."""
    found: dict[datetime, set[str]] = {}
    down: set[str] = set()
    for before, dispatch in pairwise(sorted(history.dispatches, key=lambda own: own.start)):
        entry, was_off = history.entry_at(dispatch.start), set(before.off)
        down |= {
            name
            for name in dispatch.off
            if dispatch.available_mw.get(name) == 0
            or (name not in was_off and name in dispatch.state and not dispatch.state[name].on)
        }
        contracts = entry.resources if entry else {}
        down = {name for name in down.intersection(dispatch.off) if name in contracts and contracts[name].on}
        found[dispatch.start] = set(down)
    return found
