"""What an order means for the intervals before and after its span."""

from dataclasses import replace

import pytest

from hourahead.solver.schema import UnitOrder
from tests.market.builders import at, entry, forecast, load, market_of, offer, unit
from tests.market.rolling import Rolling


def order(on, first, last):
    return UnitOrder(resource="G", on=on, start=at(0, first), end=at(0, last), issued_at=at())


def running(contracts, orders, look_ahead_minutes=0, **times):
    """Whether G, which begins on, runs in each quarter of the hours that it has `contracts` for."""
    market = market_of(unit("G", min_mw=10, **times), unit("other"), load())
    market = replace(market, dispatch_minutes=15, look_ahead_minutes=look_ahead_minutes)
    offers = [offer("G", 60), offer("other", 20)]
    run = Rolling(market, offers, [forecast(D=[100] * 4)]).begin(G={"mw": 10})
    for hour, mw in enumerate(contracts):
        run.learn(entries=entry(market, hour, {"G": mw, "other": 100 - (mw or 0), "D": -100}, 20, offers))
    for own in orders:
        run.learn(orders=own)
    quarters = range(0, 60 * len(contracts), 15)
    return [int(run.dispatch(minutes).periods[0].resources["G"].on) for minutes in quarters]


@pytest.mark.parametrize(
    ("start_minutes", "look_ahead_minutes", "orders", "on"),
    [
        (60, 0, [], [1, 1, 1, 1]),
        (60, 30, [], [1, 1, 1, 1]),
        (45, 30, [], [0, 0, 0, 1]),
        (60, 0, [order(False, 45, 60)], [0, 0, 0, 0]),
        (60, 0, [order(False, 15, 30)], [1, 0, 0, 0]),
    ],
)
def test_a_unit_is_not_stopped_too_late_to_be_back_for_an_order(
    start_minutes, look_ahead_minutes, orders, on
):
    orders = [order(True, 45, 60), *orders]
    assert running([None], orders, look_ahead_minutes, start_minutes=start_minutes) == on


def test_without_a_look_ahead_a_unit_that_was_ordered_off_needs_its_start_time():
    assert running([10], [order(False, 0, 15)], start_minutes=45) == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("contracts", "on", "wanted"),
    [([None, 10], True, [1, 1, 1, 0, 0, 0, 1, 1]), ([10, None], False, [0, 0, 0, 1, 1, 1, 0, 0])],
)
def test_without_a_look_ahead_minimum_times_count_from_an_orders_end(contracts, on, wanted):
    assert running(contracts, [order(on, 0, 45)], min_up_h=0.75, min_down_h=0.75) == wanted
