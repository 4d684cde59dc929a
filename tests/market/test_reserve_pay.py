"""The figures of docs/reserves.md for reserve that was not there, and for periods without shares."""

import pytest

from hourahead.solver.market_rules.records import History
from hourahead.solver.market_rules.settlement import settle_day
from tests.market.builders import at, contract, dispatch, entry, load, market_of, offer, reading, unit

MARKET = market_of(unit("coal"), unit("gas"), load("town"))
CONTRACTS = {"coal": 100, "gas": contract(0, reserve_up_mw=100, reserve_up_price=4), "town": -100}
SOLD = entry(MARKET, 0, CONTRACTS, 20, [offer("coal", 20), offer("gas", 30, reserve_up={"price": 4})])


@pytest.mark.parametrize(
    ("told", "made", "more", "paid"),
    [
        (None, 0, {}, 300),
        (50, 0, {}, 300),
        (0, 0, {"available_mw": {"gas": 40}}, 340),
        (80, 60, {}, 360),
        (80, 77, {}, 400),
    ],
)
def test_a_quarter_hour_is_paid_for_what_was_there_and_without_shares_load_is_charged(told, made, more, paid):
    mw = {"coal": 100 - (told or 0), "gas": told, "town": -100}
    history = History(
        [SOLD],
        [dispatch(minutes, mw, 20, **more) for minutes in (0, 5, 10)],
        [reading(0, minutes + 2, gas={"mw": made}) for minutes in (0, 5, 10)],
    )
    lines = [line for line in settle_day(MARKET, at().date(), history, at(24)) if "reserve" in line.kind]
    assert [(line.resource, line.cause, line.amount) for line in lines] == [
        ("gas", None, paid),
        ("town", "shared", -paid),
    ]
