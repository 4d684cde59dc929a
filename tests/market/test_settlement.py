from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hourahead.solver.market_rules.records import History
from hourahead.solver.market_rules.settlement import settle_day, shares, total
from hourahead.solver.market_rules.statements import statements
from tests.market.builders import at, contract, dispatch, entry, load, market_of, offer, reading, store, unit

DAY = date(2026, 1, 5)
NETWORK = {"buses": [{"id": "1"}, {"id": "2"}]}
RESOURCES = (unit("G", owner="gen"), store(owner="gen"), load(owner="town"), load("E", bus="2", owner="mill"))
MARKET = market_of(*RESOURCES, network=NETWORK)
OFF = {"G": {"on": False}}


def settle(entries=(), dispatches=(), telemetry=(), now=24, market=MARKET, day=DAY):
    lines = settle_day(market, day, History(entries, dispatches, telemetry), at(now))
    assert total(lines) == 0
    return lines


def find(lines, name, kind):
    return next((line for line in lines if (line.resource, line.kind) == (name, kind)), None)


def paid(lines, name, kind):
    return total(line for line in lines if (line.resource, line.kind) == (name, kind))


def hour(mw=100, lmp=20, terms=None, start=0, **fields):
    demand = -(mw["expected_mw"] if isinstance(mw, dict) else mw or 0)
    return entry(MARKET, start, {"G": mw, "D": demand}, lmp, [terms or offer("G", 20)], **fields)


def all_hour(mw, lmp, **fields):
    return [dispatch(5 * n, {"G": mw, "D": -(mw or 0)}, lmp, **fields) for n in range(12)]


def metered(mw):
    return [reading(0, 5 * n + 5, G={"mw": mw}) for n in range(12)]


def test_the_scheduled_energy_is_paid_and_the_operator_keeps_the_congestion_rent():
    rows = {"G": contract(100, contract_mw=70), "D": -60, "E": -40}
    lines = settle([entry(MARKET, 0, rows, {"1": 20, "2": 35})])
    assert [(x.resource, x.kind, x.mwh, x.price, str(x.amount)) for x in lines] == [
        ("D", "hour_ahead_energy", -60, 20, "-1200.00"),
        ("E", "hour_ahead_energy", -40, 35, "-1400.00"),
        ("G", "hour_ahead_energy", 100, 20, "2000.00"),
        (None, "congestion_rent", None, None, "600.00"),
    ]


def test_deviations_are_paid_interval_by_interval():
    lines = settle([hour()], [dispatch(0, {"G": 112}, 30), dispatch(5, {"G": 88}, 10)])
    line = find(lines, "G", "real_time_energy")
    assert (line.mwh, line.price, line.amount, line.estimated) == (0, None, 20, True)


def test_telemetry_replaces_the_dispatch_and_is_not_estimated():
    line = find(settle([hour()], all_hour(110, 30), metered(104)), "G", "real_time_energy")
    assert (line.mwh, line.price, line.amount, line.estimated) == (4, 30, 120, False)


def test_delivery_is_the_mean_of_the_intervals_own_telemetry():
    measured = [reading(0, 1, G={"mw": 100}), reading(0, 4, G={"mw": 160})]
    assert find(settle([hour()], all_hour(100, 30), measured), "G", "real_time_energy").mwh == 1


def test_an_interval_without_a_real_time_price_takes_the_hour_ahead_one():
    assert paid(settle([hour()], [dispatch(0, {"G": 112})]), "G", "real_time_energy") == 20
    assert paid(settle([hour()], [], [reading(0, 5, G={"mw": 112})]), "G", "real_time_energy") == 20


def test_without_an_hour_ahead_price_or_a_plan_all_is_settled_in_real_time():
    unpriced = settle([hour(lmp=None)], all_hour(100, 30))
    unplanned = settle([], all_hour(100, 30, parties=hour().parties))
    for lines in (unpriced, unplanned):
        assert (find(lines, "G", "hour_ahead_energy"), paid(lines, "G", "real_time_energy")) == (None, 3000)


def test_only_offered_products_are_paid_reserves_at_their_price_and_ramps_as_offered():
    held = {"reserve_up_mw": 10, "reserve_down_mw": 30, "ramp_up_mw": 5, "ramp_down_mw": 7}
    prices = {"reserve_up_price": 4, "reserve_down_price": 9, "ramp_up_price": 50, "ramp_down_price": 50}
    terms = offer("G", 20, reserve_up={"price": 3}, ramp_up={"price": 2})
    rows = {"G": contract(100, **held, **prices), "S": -20, "D": -60, "E": -20}
    lines = settle([entry(MARKET, 0, rows, {"1": 20, "2": 20}, [terms])])
    assert {(x.resource, x.kind): x.amount for x in lines if "_energy" not in x.kind} == {
        ("G", "reserve_up"): 40,
        ("G", "ramp_up"): 10,
        ("D", "reserve_charge"): Decimal("-37.50"),
        ("E", "reserve_charge"): Decimal("-12.50"),
        (None, "congestion_rent"): 0,
    }


def test_with_no_load_the_operator_pays():
    row, terms = contract(0, reserve_up_mw=10, reserve_up_price=4), offer("G", 20, reserve_up={"price": 4})
    assert paid(settle([hour(row, terms=terms)]), None, "reserve_charge") == -40


def test_a_unit_is_made_whole_over_the_day_at_the_loads_expense():
    terms = offer("G", 20, no_load=100, startup=500, shutdown=30)
    day = [hour(terms=terms, state=OFF), hour(lmp=23, terms=terms, start=1), hour(None, terms=terms, start=2)]
    lines = settle(day)
    assert paid(lines, "G", "make_whole") == 500 + 200 + 30 - 300 == -paid(lines, "D", "make_whole_charge")
    assert (find(lines, "G", "make_whole").start, find(lines, "G", "make_whole").end) == (at(0), at(24))


def test_offered_cost_has_blocks_a_quadratic_term_and_increments():
    blocks = [{"mw": 60, "price": 20}, {"mw": 90, "price": 30}]
    terms = offer("G", energy=blocks, quadratic=0.01, increment=2)
    assert (
        paid(settle([hour(contract(100, contract_mw=90), terms=terms)]), "G", "make_whole") == 400 + 100 + 20
    )


def test_make_whole_leaves_out_must_run_periods():
    day = [hour(terms=offer("G", 50, commitment="must_run")), hour(terms=offer("G", 21), start=1)]
    assert paid(settle(day), "G", "make_whole") == 100


@pytest.mark.parametrize(("delivered", "owed"), [(100, 1000), (150, 1000), (60, 600)])
def test_make_whole_leaves_out_output_that_was_not_instructed(delivered, owed):
    lines = settle([hour(terms=offer("G", 30))], all_hour(100, 20), metered(delivered))
    assert paid(lines, "G", "make_whole") == owed


@pytest.mark.parametrize(
    ("dispatches", "telemetry"),
    [
        (all_hour(100, 900), metered(50)),
        (all_hour(50, 900, available_mw={"G": 50}), []),
        (all_hour(None, 900, available_mw={"G": 0}), []),
    ],
    ids=["fell short", "derated", "tripped"],
)
def test_a_unit_that_fails_pays_for_its_own_replacement(dispatches, telemetry):
    lines = settle([hour()], dispatches, telemetry)
    assert paid(lines, "G", "real_time_energy") <= -45000
    assert paid(lines, "G", "make_whole") == 0


def test_a_start_that_never_happened_is_not_paid():
    lines = settle([hour(terms=offer("G", 20, startup=500, no_load=9), state=OFF)], [], metered(0))
    assert paid(lines, "G", "make_whole") == 0


@pytest.mark.parametrize(("in_force", "committed_on"), [(90, 25), (25, 90)])
def test_make_whole_takes_the_lower_of_the_two_offers(in_force, committed_on):
    cleared = hour(terms=offer("G", in_force), committed_on={"G": [offer("G", committed_on)]})
    assert paid(settle([cleared]), "G", "make_whole") == 500


def test_a_running_day_is_provisional():
    assert {line.provisional for line in settle([hour()], now=23.9)} == {True}
    assert {line.provisional for line in settle([hour()], now=24)} == {False}


@pytest.mark.parametrize(("day", "hours"), [(date(2026, 3, 29), 23), (date(2026, 10, 25), 25)])
def test_a_day_is_the_markets_own(day, hours):
    first = 24 * (day - DAY).days
    berlin = market_of(*RESOURCES, network=NETWORK, timezone="Europe/Berlin")
    lines = settle([hour(start=first + n) for n in range(-5, 30)], market=berlin, day=day)
    assert paid(lines, "G", "hour_ahead_energy") == 2000 * hours


def test_statements_add_up_by_resource_owner_and_day():
    lines = settle([entry(MARKET, 0, {"G": 90, "S": 10, "D": -60, "E": -40}, {"1": 20, "2": 35})])

    def totals(by):
        return [(statement.party, statement.total) for statement in statements(lines, by)]

    assert totals("resource") == [("D", -1200), ("E", -1400), ("G", 1800), ("S", 200), (None, 600)]
    assert totals("owner") == [("gen", 2000), ("mill", -1400), ("town", -1200), (None, 600)]
    assert statements(lines, "day")[0].amounts == {"hour_ahead_energy": -600, "congestion_rent": 600}


@given(st.integers(-(10**9), 10**9), st.lists(st.floats(1e-3, 1e5), min_size=1, max_size=9))
def test_shares_are_exact_and_within_a_cent(cents, weights):
    split = shares(Decimal(cents) / 100, weights)
    assert sum(split) * 100 == cents
    assert [float(x) for x in split] == pytest.approx(
        [cents / 100 * w / sum(weights) for w in weights], abs=0.011
    )


MW, PRICE = st.floats(0, 500), st.floats(-1000, 10000)
HOURS = st.lists(st.tuples(MW, MW, MW, MW, PRICE, PRICE, st.none() | PRICE), min_size=1, max_size=3)


@given(HOURS, st.floats(0, 30))
def test_any_day_sums_to_exactly_zero_in_whole_cents(hours, now):
    terms = offer("G", 33.333, no_load=7.77, reserve_up={"price": 1.111})
    entries, dispatches = [], []
    for n, (d, e, reserve, moved, near, far, live) in enumerate(hours):
        rows = {"G": contract(d + e, reserve_up_mw=reserve, reserve_up_price=1 / 3), "D": -d, "E": -e}
        entries.append(entry(MARKET, n, rows, {"1": near, "2": far}, [terms]))
        dispatches.append(dispatch(60 * n + 10, {"G": moved, "D": -moved, "E": 0}, live))
    amounts = [str(line.amount) for line in settle(entries, dispatches, now=now)]
    assert all(amount[-3] == "." and amount != "-0.00" for amount in amounts)
