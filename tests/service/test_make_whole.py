"""Make-whole that cannot be farmed, and caps on every price, through the API."""

from decimal import Decimal

import pytest
from pytest import approx

from tests.service.one_bus import OFF, column, open_market, unit
from tests.service.rig import at, flat_forecast, offer, pointers

TRIP = {"id": "trip", "probability": 0.01, "resources": ["coal"]}


def amounts(api, kind):
    return {row["resource"]: Decimal(row[kind]) for row in api.rows("statements") if Decimal(row[kind])}


def commitment(api, name):
    return [row["on"] for row in api.rows("contracts", resource=name)]


def unneeded(rig, hours, state, no_load, **physics):
    """It must run in the first hour, and then asks a fortune."""
    units = [unit("coal", 200), unit("U", 10, min_mw=10, **physics)]
    offers = [offer("coal", 20), offer("U", 30, commitment="must_run")]
    api = open_market(rig, units, offers, flat_forecast(8, town=80), state)
    rig.clear()
    warnings = api.offer(offer("U", 30, no_load=no_load, shutdown=10_000_000))["warnings"]
    for hour in range(1, hours):
        rig.dispatch(60 * hour - 35)
        rig.clear(hour)
    return api, [own for own in warnings if "counts as" in own]


@pytest.mark.parametrize(("state", "no_load", "capped"), [({"U": OFF}, 15_000, 1), ((), 100_000, 2)])
def test_a_unit_that_started_itself_is_stopped_and_not_made_whole(rig, state, no_load, capped):
    api, warnings = unneeded(rig, 3, state, no_load)
    assert (commitment(api, "U"), amounts(api, "make_whole")) == ([True, False, False], {})
    assert (len(warnings), "shutdown 10,000,000 of 'U' counts as 0" in warnings[-1]) == (capped, True)


def test_the_minimum_up_time_that_it_began_is_not_made_whole(rig):
    api, _ = unneeded(rig, 5, {"U": OFF}, 15_000, min_up_h=4)
    assert (commitment(api, "U"), amounts(api, "make_whole")) == ([True] * 4 + [False], {})


def test_the_way_down_from_must_run_is_not_made_whole(rig):
    units = [unit("coal", 200), unit("U", 60, ramp_down_mw_per_h=20)]
    offers = [offer("coal", 20), offer("U", 10, commitment="must_run")]
    api = open_market(rig, units, offers, state={"U": {"mw": 60, "hours": 9}})
    rig.clear()
    api.offer(offer("U", 2000))
    for hour in (1, 2, 3):
        rig.clear(hour)
    assert [row["expected_mw"] for row in api.rows("contracts", resource="U")] == approx([60, 40, 20, 0])
    assert amounts(api, "make_whole") == {}


def test_a_stop_counts_for_the_start_on_which_the_market_began_the_run(rig):
    units = [unit("coal", 100), unit("gas", 50, min_mw=20)]
    offers = [offer("coal", 20), offer("gas", 50, startup=500)]
    api = open_market(rig, units, offers, flat_forecast(1, town=130), {"gas": OFF}, horizon_periods=1)
    rig.clear()
    api.offer(offer("gas", 50, startup=9000, shutdown=9000))
    api.post("forecasts", flat_forecast(1, 1, town=80))
    case = api.get(f"/v1/jobs/{rig.clear(1)['id']}/case")
    assert [own["shutdown"] for own in case["offers"] if own["resource"] == "gas"] == [500]
    assert (commitment(api, "gas"), amounts(api, "make_whole")) == ([True, False], {"gas": 1000})


def test_an_increment_lifts_the_price_to_the_cap_at_most(rig):
    api = open_market(rig, [unit("gas", 200)], [offer("gas", 25)])
    (warning,) = api.offer(offer("gas", 25, increment=9000))["warnings"]
    assert warning == "increment 9,000 of 'gas' counts as 1,975, under offer_cap 2,000"
    rig.clear()
    api.post("telemetry", {"at": at(), "mw": {"town": 90}})
    rig.dispatch()
    assert [row["lmp"] for row in api.rows("prices", stage="real_time")] == approx([2000])
    assert api.rows("prices")[0]["lmp"] <= 2000 + 1e-6


def test_a_resources_own_cap_bounds_every_price(rig):
    api = open_market(rig, [unit("gas", 100, offer_cap=50, min_up_h=2)], [offer("gas", 40)])
    assert pointers(api.offer(offer("gas", 51), status=422)) == ["/offers/0/energy/0/price"]
    dear = dict.fromkeys(("no_load", "startup", "increment", "decrement", "ramp_wear"), 1e6)
    products = {name: {"price": 1e6} for name in ("reserve_up", "reserve_down", "ramp_up", "ramp_down")}
    assert len(api.offer(offer("gas", 40, **dear, **products))["warnings"]) == 9
    (counted,) = api.get(f"/v1/jobs/{rig.clear()['id']}/case")["offers"]
    assert [counted[name] for name in dear] == [5000, 10_000, 10, 50, 0.25]
    assert {counted[name]["price"] for name in products} == {50}


@pytest.mark.parametrize(("mwh", "paid"), [(0.01, "0.40"), (25, "1000.00"), (48, "2000.00")])
def test_start_and_no_load_are_paid_for_the_share_that_was_delivered(rig, mwh, paid):
    offers = [offer("coal", 20), offer("gas", 50, startup=1500, no_load=500)]
    units = [unit("coal", 100), unit("gas", 100)]
    api = open_market(rig, units, offers, flat_forecast(3, town=150), {"gas": OFF})
    rig.clear()
    rig.dispatch()
    assert column(api, "gas") == approx([50])
    api.post("meters", {"start": at(), "minutes": 60, "mwh": {"gas": mwh}})
    assert amounts(api, "make_whole") == {"gas": Decimal(paid)}


def bidding(rig, **coal):
    """Losing coal sheds the town at 10,000 $/MWh, which lifts the price. The mill bids 50 for its 10 MW."""
    mill = {"id": "mill", "kind": "load", "bus": "A", "owner": "mill co", "curtailable": True}
    resources = [unit("coal", 200), mill, {"id": "town", "kind": "load", "bus": "A"}]
    system = {"network": {"buses": [{"id": "A"}]}, "resources": resources, "contingencies": [TRIP]}
    api = rig.operator
    api.put({"system": system, "horizon_periods": 1, "scheduled": False})
    api.offer(offer("coal", 20, **coal), {"resource": "mill", "energy": [{"mw": 10, "price": 50}]})
    api.post("forecasts", flat_forecast(3, town=80, mill=10))
    rig.clear()
    return api


def test_a_load_pays_at_most_its_bid_but_not_for_what_it_takes_beyond(rig):
    api = bidding(rig)
    assert api.rows("prices")[0]["lmp"] == approx(119.8)
    assert api.rows("contracts", resource="mill")[0]["expected_mw"] == approx(-10)
    assert (amounts(api, "total")["mill"], amounts(api, "make_whole")) == (-500, {"mill": 698})
    assert amounts(api, "make_whole_charge") == {"town": -698}
    api.post("meters", {"start": at(), "minutes": 60, "mwh": {"mill": -15}})
    assert amounts(api, "total")["mill"] == -500 - 599


def test_pages_lose_no_charge_where_a_load_has_two_of_one_kind(rig):
    api = bidding(rig, no_load=15_000)
    whole = api.rows("settlements")
    charges = [(line["resource"], line["cause"]) for line in whole if line["kind"] == "make_whole_charge"]
    assert charges == [("mill", "commitment"), ("town", "commitment"), ("town", "bid")]
    assert api.rows("settlements", limit=1) == whole
