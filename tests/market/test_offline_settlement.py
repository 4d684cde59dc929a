"""What offline reserve is paid, and what it counts for in make-whole."""

import pytest

from hourahead.solver.market_rules.records import History
from hourahead.solver.market_rules.settlement import settle_day, total
from tests.market.builders import at, contract, dispatch, entry, offer, outage, reading
from tests.market.test_settlement import DAY, MARKET, OFF, paid


def settled(startup=0, **history):
    """G stands by with 30 MW at 4, which it offered at 1. A whole hour pays 120."""
    terms = offer("G", 20, startup=startup, reserve_offline={"price": 1})
    rows = {"G": contract(0, on=False, reserve_offline_mw=30, reserve_offline_price=4), "S": 50, "D": -50}
    standing_by = entry(MARKET, 0, rows, 20, [terms], state=OFF)
    running = entry(MARKET, 1, {"G": 50, "D": -50}, 20, [offer("G", 20, startup=startup)], state=OFF)
    lines = settle_day(MARKET, DAY, History([standing_by, running], **history), at(24))
    assert total(lines) == 0
    return lines


def last_quarter(mw, **fields):
    return [dispatch(minutes, {"G": mw}, 20, **fields) for minutes in (45, 50, 55)]


def measured(mw):
    return [reading(0, minutes, G={"mw": mw}) for minutes in (50, 55, 60)]


@pytest.mark.parametrize(
    ("history", "amount"),
    [
        ({}, 120),
        ({"dispatches": last_quarter(None), "telemetry": measured(0)}, 120),
        ({"dispatches": last_quarter(25)}, 120),
        ({"dispatches": last_quarter(25), "telemetry": measured(5)}, 120),
        ({"dispatches": last_quarter(0), "telemetry": measured(0)}, 120),
        ({"dispatches": last_quarter(25), "telemetry": measured(0)}, 90),
        ({"dispatches": last_quarter(None, available_mw={"G": 0})}, 90),
        ({"outages": [outage("G", start=0.5)]}, 60),
        ({"outages": [outage("S", start=0.5)]}, 120),
        ({"outages": [outage("G")]}, 0),
    ],
)
def test_it_is_paid_unless_the_unit_is_out_or_fails_to_start(history, amount):
    lines = settled(**history)
    assert (paid(lines, "G", "reserve_offline"), paid(lines, "D", "reserve_charge")) == (amount, -amount)


@pytest.mark.parametrize(("outages", "amount"), [([], 500 - 90), ([outage("G", start=0, end=0.5)], 500 - 45)])
def test_the_profit_of_the_hours_that_are_paid_offsets_a_later_start(outages, amount):
    assert paid(settled(startup=500, outages=outages), "G", "make_whole") == amount


def test_a_unit_that_failed_to_start_is_neither_paid_nor_made_whole_while_it_waits():
    """It is told to run at minute 45, and found off at 50. Its 6 MW are then bought back at 1,000."""
    rows = {"G": contract(6, on=False, reserve_offline_mw=30, reserve_offline_price=4), "S": 44, "D": -50}
    standing_by = entry(MARKET, 0, rows, 20, [offer("G", 20, reserve_offline={"price": 4})], state=OFF)
    waiting = [dispatch(minutes, {"G": None}, 1000, state=OFF) for minutes in (50, 55)]
    history = History([standing_by], [dispatch(45, {"G": 25}, 20, state=OFF), *waiting], measured(0))
    lines = settle_day(MARKET, DAY, history, at(24))
    assert (paid(lines, "G", "reserve_offline"), paid(lines, "G", "make_whole")) == (90, 0)
