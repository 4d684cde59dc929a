"""Delivered energy, and what the energy lines leave over."""

from dataclasses import replace
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hourahead.solver.market_rules.invoices import items_of
from hourahead.solver.market_rules.meters import MeterReading
from hourahead.solver.market_rules.records import History
from hourahead.solver.market_rules.settlement import settle_day, total
from tests.market.builders import at, dispatch, entry, offer, reading
from tests.market.test_settlement import DAY, MARKET, OFF, all_hour, find, hour, metered, paid


def meter(start, minutes, **mwh):
    return MeterReading(start=at(0, start), minutes=minutes, mwh=mwh)


def settle(entries, dispatches=(), telemetry=(), meters=(), market=MARKET):
    lines = settle_day(market, DAY, History(entries, dispatches, telemetry, meters=meters), at(24))
    assert total(lines) == 0
    return lines


def surplus(lines, name=None):
    return paid(lines, name, "congestion_rent"), paid(lines, name, "imbalance")


def test_the_meter_comes_before_telemetry_and_that_before_the_dispatch():
    def delivered(*measured):
        line = find(settle([hour()], all_hour(112, 30), *measured), "G", "real_time_energy")
        return line.mwh, line.estimated

    assert delivered() == (12, True)
    assert delivered(metered(106)) == (6, False)
    assert delivered(metered(106), [meter(0, 60, G=103)]) == (3, False)
    assert delivered(metered(106)[:6], [meter(30, 15, G=25)]) == (3 + 0 + 3, True)


@pytest.mark.parametrize(
    ("readings", "mean"),
    [
        ({0: 160}, 100),
        ({5: 160}, 160),
        ({0: 400, 5: 160}, 160),
        ({0: 400, 2: 160}, 160),
        ({1: 100, 5: 175}, 160),
    ],
)
def test_a_reading_at_an_intervals_start_closes_the_one_before(readings, mean):
    telemetry = [reading(0, minute, G={"mw": mw}) for minute, mw in readings.items()]
    assert (
        find(settle([hour()], all_hour(100, 30), telemetry), "G", "real_time_energy").mwh == (mean - 100) / 12
    )


@pytest.mark.parametrize(("mwh", "amount"), [(50, 10000), (45, 9000), (0, 0), (110, 20000 + 10 * 110)])
def test_an_hours_reading_follows_the_shape_of_the_dispatch(mwh, amount):
    dispatches = all_hour(0, 20)[:6] + all_hour(100, 200)[6:]
    lines = settle([hour(0)], dispatches, meters=[meter(0, 60, G=mwh)])
    assert paid(lines, "G", "real_time_energy") == amount


def test_a_reading_counts_only_for_the_periods_that_are_published():
    lines = settle([hour(), hour(start=1)], meters=[meter(0, 240, G=440)])
    assert paid(lines, "G", "real_time_energy") == 20 * 20


@pytest.mark.parametrize(("mwh", "owed"), [(0, 0), (100, 500)])
def test_a_start_that_the_meter_denies_is_not_paid(mwh, owed):
    cleared = hour(terms=offer("G", 20, startup=500), state=OFF)
    dispatches = all_hour(100, 20, commits=True, state=OFF)
    assert paid(settle([cleared], dispatches, meters=[meter(0, 60, G=mwh)]), "G", "make_whole") == owed


def congested(**more):
    prices, mw = {"1": 20, "2": 35}, {"G": 112, "D": -60, "E": -52}
    dispatches = [dispatch(5 * n, mw, prices) for n in range(12)]
    return settle([entry(MARKET, 0, {"G": 100, "D": -60, "E": -40}, prices)], dispatches, **more)


def test_the_rent_is_on_the_dispatched_flows_whatever_is_delivered():
    assert surplus(congested()) == (52 * 15, 0)
    assert surplus(congested(meters=[meter(0, 60, E=-62)])) == (52 * 15, 10 * 35)


def test_the_loads_may_get_the_surplus():
    lines = congested(meters=[meter(0, 60, E=-40)], market=replace(MARKET, surplus_to="load"))
    assert (surplus(lines), surplus(lines, "D"), surplus(lines, "E")) == ((0, 0), (468, -252), (312, -168))


def test_what_losses_leave_is_rent():
    cleared = entry(MARKET, 0, {"G": 102, "E": -100}, {"1": 20, "2": 20.8})
    lossy = cleared.buses | {"2": cleared.buses["2"].model_copy(update={"loss": 0.8})}
    assert surplus(settle([cleared.model_copy(update={"buses": lossy})])) == (40, 0)


def test_a_resource_that_has_left_delivers_nothing_in_a_missed_interval_either():
    lines = settle([hour()], [*all_hour(100, 20)[:6], dispatch(30, {"D": 0}, 200)])
    line = find(lines, "G", "real_time_energy")
    assert (line.mwh, line.amount) == (-50, round(Decimal(-100) / 12 * (200 + 5 * 20), 2))


MW, PRICE = st.floats(0, 500), st.floats(-1000, 10000)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(MW, PRICE, st.lists(st.tuples(MW, MW, PRICE), max_size=12), st.sampled_from([1, 15, 20, 60]), MW)
def test_one_bus_has_no_rent_and_delivers_what_is_metered(mw, lmp, intervals, minutes, mwh):
    dispatches = [dispatch(5 * n, {"G": g, "D": -d}, price) for n, (g, d, price) in enumerate(intervals)]
    meters = [meter(start, minutes, G=mwh * minutes / 60) for start in range(0, 60, minutes)]
    lines = settle([hour(mw, lmp)], dispatches, meters=meters)
    assert surplus(lines)[0] == 0
    assert float(find(lines, "G", "real_time_energy").mwh) == pytest.approx(mwh - mw, abs=1e-5)


def test_a_line_that_is_gone_is_taken_back_once():
    first = items_of(settle([hour(terms=offer("G", 25))]))
    second = items_of(settle([hour()]), first)
    assert [(item.kind, item.amount, item.adjustment) for item in second if item.adjustment] == [
        ("make_whole_charge", 0, 500),
        ("make_whole", 0, -500),
    ]
    assert {item.kind for item in items_of(settle([hour()]), second)} == {
        "hour_ahead_energy",
        "congestion_rent",
    }
