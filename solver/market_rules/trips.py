"""Generators that are off because they failed, and not because the market chose so."""

from datetime import datetime
from itertools import pairwise

from hourahead.solver.market_rules.records import History


def tripped(history: History) -> dict[datetime, set[str]]:
    """By interval. That lasts until the unit runs again, or a clearing has let it stay off.

    One that sold offline reserve, and failed when it was called, is down for the rest of that period at most.
    """
    found: dict[datetime, set[str]] = {}
    down: set[str] = set()
    called: set[str] = set()
    for before, dispatch in pairwise(sorted(history.dispatches, key=lambda own: own.start)):
        entry, was_off = history.entry_at(dispatch.start), set(before.off)
        failed = {name for name, own in dispatch.state.items() if not own.on} - was_off
        down |= {name for name in dispatch.off if dispatch.available_mw.get(name) == 0 or name in failed}
        contracts = entry.resources if entry else {}
        down = {name for name in down.intersection(dispatch.off) if name in contracts and contracts[name].on}
        called = (
            (called | failed).intersection(dispatch.off) if entry and entry.start <= before.start else set()
        )
        called = {name for name in called if name in contracts and contracts[name].reserve_offline_mw}
        found[dispatch.start] = down | called
    return found
