"""Offers that would take money from the loads, and honest resources that must get all of theirs."""

from decimal import Decimal

import pytest
from pytest import approx

from hourahead.app.market.stored.definition import MarketDefinition
from tests.service.one_bus import OFF, column, hourly, open_market, real_time_prices, unit
from tests.service.rig import at, flat_forecast, offer

pytestmark = pytest.mark.slow

MILL = {"id": "mill", "kind": "load", "bus": "A", "owner": "mill co", "curtailable": True}
TRIP = {"id": "trip", "probability": 0.01, "resources": ["coal"]}
DEAR = {"price": 2000}


def amount(api, resource, *kinds):
    return sum(Decimal(row[kind]) for row in api.rows("statements", resource=resource) for kind in kinds)


def clear(rig, hours):
    for hour in range(hours):
        rig.clear(hour)


def redefine(api, change):
    definition = {k: v for k, v in api.get("/v1/markets/m").items() if k in MarketDefinition.model_fields}
    change(definition["system"])
    api.put(definition, 200)


def test_a_load_that_its_own_ramp_holds_on_gets_no_refund(rig):
    offers = [offer("coal", 20), {"resource": "mill", "ramp_down": {"price": 0, "mw": 0}}]
    forecast = flat_forecast(6, town=80, mill=10)
    api = open_market(rig, [unit("coal", 200), MILL], offers, forecast, {"mill": {"mw": -10}})
    bid = {"energy": [{"mw": 10, "price": -15_000}], "increment": 16_000}
    api.offer({"resource": "mill", "start": at(), "end": at(1), **bid})
    rig.clear()
    assert (amount(api, "mill", "hour_ahead_energy"), amount(api, "mill", "make_whole")) == (-200, 0)


@pytest.mark.parametrize(
    "swings",
    [
        [{"commitment": "must_run", "min_mw": mw, "max_mw": mw} for mw in (10, 0)],
        [{"energy": [{"mw": 10, "price": price}]} for price in (2000, -1000)],
    ],
)
def test_a_unit_is_not_paid_for_the_steps_that_its_offers_make(rig, swings):
    terms = offer("U", 30, ramp_up={"price": 400}, ramp_down={"price": 400})
    offers = [terms | swings[hour % 2] | {"start": at(hour), "end": at(hour + 1)} for hour in range(6)]
    api = open_market(rig, [unit("coal", 200), unit("U", 10)], [offer("coal", 20), *offers], state={"U": OFF})
    clear(rig, 3)
    assert len({row["expected_mw"] for row in api.rows("contracts", resource="U")}) == 2
    assert amount(api, "U", "ramp_up", "ramp_down", "make_whole") == 0


def test_a_load_is_not_paid_for_its_own_swings(rig):
    offers = [offer("coal", 20), {"resource": "mill", "ramp_up": DEAR, "ramp_down": DEAR}]
    forecast = hourly(town=[80] * 5, mill=[10, 20, 10, 20, 10])
    api = open_market(rig, [unit("coal", 200), MILL | {"curtailable": False}], offers, forecast)
    clear(rig, 3)
    assert amount(api, "mill", "ramp_up", "ramp_down") == 0


def test_the_ramp_into_its_own_must_run_does_not_start_a_unit_early(rig):
    later = offer("U", 30, commitment="must_run", ramp_up=DEAR, start=at(1))
    offers = [offer("coal", 20), offer("U", 1900), later]
    api = open_market(rig, [unit("coal", 200), unit("U", 10, min_mw=10)], offers, state={"U": OFF})
    rig.clear()
    assert [row["on"] for row in api.rows("schedule", resource="U")] == [False, True, True]


def test_a_minimum_that_is_raised_after_the_start_is_not_made_whole(rig):
    units, offers = (
        [unit("coal", 200), unit("U", 100, min_mw=1, min_up_h=3)],
        [offer("coal", 20), offer("U", 1000)],
    )
    api = open_market(rig, units, offers, hourly(town=[201, *[150] * 5]), {"U": OFF})
    rig.clear()
    api.offer(offer("U", 1000, min_mw=100))
    rig.clear(1)
    rig.clear(2)
    assert amount(api, "U", "make_whole") == 2 * (1000 - 20)


@pytest.mark.parametrize(
    "terms", [{"ramp_down": {"price": 5}}, {"ramp_wear": 0.25}, {"ramp_down": {"price": 0, "mw": 20}}]
)
def test_a_unit_that_is_needed_is_made_whole_whatever_it_asks_for_coming_down(rig, terms):
    offers = [offer("coal", 20), offer("gas", 50, no_load=500, **terms)]
    state = {"gas": {"mw": 80, "hours": 9}, "coal": {"mw": 100}}
    api = open_market(rig, [unit("coal", 100), unit("gas", 100)], offers, flat_forecast(8, town=180), state)
    clear(rig, 5)
    assert amount(api, "gas", "make_whole") == 5 * 500


def test_a_stores_value_counts_at_its_cap(rig):
    store = {"id": "S", "kind": "storage", "bus": "A", "charge_mw": 0, "discharge_mw": 50, "max_mwh": 200}
    units, forecast = [unit("coal", 100), store | {"offer_cap": 100}], flat_forecast(6, town=110)
    api = open_market(rig, units, [offer("coal", 20)], forecast, {"S": {"mwh": 200}})
    assert "counts as 100" in api.offer({"resource": "S", "stored_value": 9000})["warnings"][0]
    rig.clear()
    assert api.rows("prices")[0]["lmp"] == approx(100)


def test_a_reading_stays_within_its_market_day_of_however_many_hours(rig):
    api = open_market(rig, [unit("coal", 100)], [offer("coal", 20)], timezone="Europe/Berlin")
    across = {"start": at(8), "minutes": 120, "mwh": {"coal": 80}}
    assert "days are settled apart" in api.post("meters", across, 422)["detail"]
    for table in (
        "start,end,coal\n2026-10-25 00:00,2026-10-26 00:00,2000\n",
        "start,coal\n2026-03-28,1\n2026-03-29,1\n",
    ):
        how = {"headers": {"Content-Type": "text/csv"}, "params": {"timezone": "Europe/Berlin"}}
        assert api.send("POST", "meters", content=table.encode(), **how).status_code == 201
    ends = ["2026-03-28T23:00:00Z", "2026-03-29T22:00:00Z", "2026-10-25T23:00:00Z"]
    assert [row["interval_end"] for row in api.rows("meters")] == ends


def test_the_owner_who_made_the_start_is_made_whole(rig):
    units, offers = (
        [unit("coal", 100), unit("gas", 100, min_mw=10)],
        [offer("coal", 20), offer("gas", 50, startup=500)],
    )
    api = open_market(rig, units, offers, hourly(town=[180, 80, 80, 80]), {"gas": OFF})
    rig.clear()
    redefine(api, lambda system: system["resources"][1].update(owner="buyer"))
    rig.clear(1)
    paid = [(row["owner"], row["amount"]) for row in api.rows("settlements") if row["kind"] == "make_whole"]
    assert paid == [("gas co", "500.00")]


def test_a_seller_that_gives_next_to_nothing_is_paid_no_reserve(rig):
    offers = [offer("coal", 20), offer("gas", 30, reserve_up={"price": 4})]
    api = open_market(
        rig, [unit("coal", 200), unit("gas", 200, min_mw=50)], offers, flat_forecast(6, town=150)
    )
    redefine(api, lambda system: system.update(contingencies=[TRIP]))
    rig.clear()
    assert amount(api, "gas", "reserve_up") == 400
    api.post("meters", {"start": at(), "minutes": 60, "mwh": {"gas": 0.01}})
    assert amount(api, "gas", "reserve_up") == 0


def test_a_load_that_is_told_to_take_nothing_pays_nothing(rig):
    offers = [offer("coal", 20), offer("gas", 60), {"resource": "mill", "energy": [{"mw": 10, "price": 50}]}]
    units, forecast = [unit("coal", 100), unit("gas", 20), MILL], flat_forecast(6, town=80, mill=10)
    api = open_market(rig, units, offers, forecast, horizon_periods=1, look_ahead_minutes=0)
    redefine(api, lambda system: system.update(contingencies=[TRIP]))
    rig.clear()
    redefine(api, lambda system: system.update(contingencies=[]))
    api.post("telemetry", {"at": at(), "mw": {"town": 105}})
    for minute in range(0, 60, 5):
        rig.dispatch(minute)
    assert (column(api, "mill")[0], real_time_prices(api)[0]) == approx((0, 60))
    assert amount(api, "mill", "hour_ahead_energy") == -1198
    assert amount(api, "mill", "total") == 0


def test_a_unit_that_is_up_early_for_its_contract_is_paid_its_start_once(rig):
    units = [unit("coal", 100), unit("gas", 100, min_mw=10)]
    offers = [offer("coal", 20), offer("gas", 50, startup=5000)]
    api = open_market(rig, units, offers, hourly(town=[80, 150, 80, 80]), {"gas": OFF})
    clear(rig, 2)
    rig.dispatch(45)
    for minute in (50, 55, 60):
        api.post("telemetry", {"at": at(0, minute), "state": {"gas": {"on": True, "mw": 10}}})
        rig.dispatch(minute)
    assert amount(api, "gas", "make_whole") == approx(5000, abs=1)
