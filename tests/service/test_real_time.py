"""What a dispatch that looks ahead gets right, through the API."""

import json
from datetime import datetime, timedelta

import pytest
from pytest import approx

from hourahead.app.api import examples
from hourahead.app.market.stored.definition import read_market
from hourahead.app.market.stored.posted import short_forecasts_for
from hourahead.solver.schema import Case, Options
from hourahead.solver.solving import solve
from tests.console.markets import Session
from tests.service.one_bus import (
    OFF,
    STEP_H,
    column,
    hourly,
    open_market,
    real_time_prices,
    run,
    shed_mwh,
    surplus_mwh,
    unit,
)
from tests.service.rig import START, at, flat_forecast, iso, offer, on_both, pointers
from tests.service.test_uploads import upload
from tests.support import ROOT

RESERVES = {"reserve_up": {"price": 1}, "reserve_down": {"price": 1}}
NONE = approx(0, abs=1e-3)


def replay(rig, name):
    """A case's hours one after another, with nothing measured after its initial state."""
    case = json.loads((ROOT / "tests" / "cases" / "faults" / f"{name}.json").read_text())
    api, hours = rig.operator, len(case["forecast"]["periods"])
    start = datetime.fromisoformat(case["forecast"]["start"])
    api.put({"system": case["system"], "scheduled": False})
    api.offer(*case["offers"])
    api.post("forecasts", case["forecast"])
    api.post("telemetry", {"at": iso(start), "state": case["state"]})
    rig.run("clearings", iso(start))
    for minute in range(0, 60 * hours, 5):
        rig.run("dispatches", iso(start + timedelta(minutes=minute)))
        if minute % 60 == 30 and minute < 60 * (hours - 1):
            rig.run("clearings", iso(start + timedelta(minutes=minute + 30)))
    return api


@pytest.mark.slow
def test_a_peaker_hands_over_to_slow_coal_without_a_gap(rig):
    api = replay(rig, "handover")
    assert (shed_mwh(api), surplus_mwh(api)) == (NONE, NONE)
    assert STEP_H * (20 * sum(column(api, "coal")) + 60 * sum(column(api, "peaker"))) < 9000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ramp-to-stop", "ramp-to-peak"])
def test_a_slow_unit_is_moved_in_time(rig, name):
    api = replay(rig, name)
    assert (shed_mwh(api), surplus_mwh(api)) == (NONE, NONE)


@pytest.mark.slow
def test_a_smooth_rise_is_served(rig):
    units = [unit("base", 200), unit("peaker", 100, min_mw=10)]
    offers = [offer("base", 20), offer("peaker", 60, startup=100)]
    api = open_market(rig, units, offers, hourly(town=[130, 190, 250, 280]), {"peaker": OFF})
    run(rig, 0, 180, lambda minute: {"town": 100 + minute + 2.5})
    assert shed_mwh(api) == NONE
    assert max(real_time_prices(api)) == approx(60)
    assert column(api, "peaker", "on").index(True) * 5 <= 100


def coal_and_peaker(rig, **settings):
    units = [unit("coal", 200), unit("peaker", 100, min_mw=10, start_minutes=5)]
    offers = [offer("coal", 20), offer("peaker", 60, startup=500, no_load=120)]
    return open_market(rig, units, offers, state={"peaker": OFF}, **settings)


@pytest.mark.slow
def test_a_trip_starts_the_peaker_and_the_start_is_made_whole_once(rig):
    api = coal_and_peaker(rig)
    run(rig, 0, 35)
    api.post("outages", {"id": "trip", "resources": ["coal"], "start": at(0, 35)})
    run(rig, 35, 125)
    assert shed_mwh(api) == approx(80 * STEP_H) and shed_mwh(api) <= 7
    assert column(api, "peaker") == approx([0] * 8 + [80] * 17)
    # 15:00 had cleared without it. The next clearing begins with it on, and holds it to the end of 16:00.
    assert [row["on"] for row in api.rows("contracts", resource="peaker")] == [False, False, True]
    (statement,) = api.rows("statements", resource="peaker")
    assert float(statement["make_whole"]) == approx(500 + 120 * (3 - 40 / 60))


@on_both
def test_a_start_still_binds_when_its_interval_is_dispatched_again(rig):
    api = coal_and_peaker(rig)
    rig.clear()
    api.post("outages", {"id": "trip", "resources": ["coal"], "start": at()})
    job = rig.dispatch()
    (order,) = api.rows("orders")
    assert order == {
        **{"id": f"dispatch:{job['id']}:1", "resource": "peaker", "owner": "peaker co", "on": True},
        **{"start": at(0, 5), "end": at(0, 10), "reason": order["reason"]},
        **{"source": "dispatch", "issued_at": at()},
    }
    rig.dispatch(reason="once more")
    api.post("outages", {"id": "trip", "resources": ["coal"], "start": at(-1), "end": at()}, 200)
    rig.dispatch(reason="it was a false alarm")
    rig.dispatch(5)
    assert api.rows("orders") == [order]
    assert column(api, "peaker") == approx([0, 10])


def cheap_and_dear(rig, dear_mw, **settings):
    offers = [offer("cheap", 20, **RESERVES), offer("dear", 200)]
    units = [unit("cheap", 200), unit("dear", dear_mw)]
    api = open_market(rig, units, offers, flat_forecast(6, town=100), **settings)
    rig.clear()
    assert api.rows("contracts", resource="cheap")[0]["reserve_up_mw"] == NONE
    return api


@pytest.mark.parametrize(("bands", "price"), [("offers", 20), ("contract", 200)])
def test_reserve_that_was_not_bought_is_still_on_offer(rig, bands, price):
    api = cheap_and_dear(rig, 100, bands=bands)
    api.post("telemetry", {"at": at(), "mw": {"town": 150}})
    rig.dispatch()
    assert real_time_prices(api) == approx([price])


def test_the_price_never_falls_as_load_rises(rig):
    api = cheap_and_dear(rig, 20)
    for n, mw in enumerate([110, 119, 121, 199, 210]):
        api.post("telemetry", {"at": at(0, 5 * n), "mw": {"town": mw}})
        rig.dispatch(5 * n)
    assert real_time_prices(api) == approx([20, 20, 20, 20, 200])


def test_gas_comes_down_for_wind_above_its_forecast(rig):
    offers = [offer("wind", 0, **RESERVES), offer("gas", 50, **RESERVES)]
    api = open_market(rig, [unit("wind", 200), unit("gas", 200)], offers, flat_forecast(6, town=150, wind=50))
    run(rig, 0, 5, lambda _: {"wind": 100})
    assert (column(api, "wind"), column(api, "gas")) == (approx([100]), approx([50]))


def short_of_reserve(rig, **requirement):
    rules = {"reserve_requirements": [{"up_mw": 30, **requirement}]}
    offers = [offer("coal", 20, reserve_up={"price": 0})]
    return open_market(rig, [unit("coal", 120)], offers, flat_forecast(6, town=100), rules=rules)


@on_both
def test_a_shortage_of_reserve_has_one_price_in_both_stages(rig):
    api = short_of_reserve(rig)
    run(rig, 0, 5)
    assert (api.rows("contracts", resource="town")[0]["expected_unserved_mw"], shed_mwh(api)) == (NONE, NONE)
    assert [api.rows("prices")[0]["lmp"], *real_time_prices(api)] == approx([1020, 1020])
    (row,) = api.rows("dispatch", resource="coal")
    assert (row["reserve_up_mw"], row["reserve_up_price"], row["reserve_down_mw"]) == approx((20, 1000, 0))


@pytest.mark.parametrize(("stated", "shown"), [({}, 1000), ({"shortage_price": None}, None)])
def test_a_definition_shows_its_shortage_price_and_can_be_put_back(rig, stated, shown):
    api = short_of_reserve(rig, **stated)
    market = api.get("")
    assert market["system"]["rules"]["reserve_requirements"][0]["shortage_price"] == shown
    derived = ("id", "version", "first_open_period", "next_gate", "resources", "locations")
    definition = {name: value for name, value in market.items() if name not in derived}
    assert api.put(definition, 200)["version"] == 1
    rig.clear()
    assert api.rows("prices")[0]["lmp"] == approx(1020 if shown else 10_000)
    del definition["system"]["rules"]["reserve_requirements"][0]["shortage_price"]
    assert api.put(definition, 200)["version"] == (1 if shown else 2)


def test_the_settings_are_checked_and_reach_the_case(rig):
    api = rig.operator
    for wrong in (
        {"look_ahead_minutes": -1},
        {"look_ahead_minutes": 1441},
        {"bands": "any"},
        {"response_minutes": 0},
    ):
        assert pointers(api.put(examples.MARKET | wrong, 422)) == [f"/{name}" for name in wrong]
    slow = {"system": examples.MARKET["system"] | {"rules": {"response_minutes": 15}}}
    assert pointers(api.put(examples.MARKET | slow, 422)) == ["/system/rules/response_minutes"]
    rig.open_market(**slow, response_minutes=15, look_ahead_minutes=0, bands="contract")
    rig.clear()
    case = api.get(f"/v1/jobs/{rig.dispatch()['id']}/case")
    assert (case["system"]["rules"]["response_minutes"], case["contracts"]["bands"]) == (15, "contract")
    assert "look_ahead" not in case


def test_a_dispatch_sees_later_offers_and_contracts_and_can_be_replayed(rig):
    api = coal_and_peaker(rig)
    api.offer(offer("coal", 25, start=at(2)), offer("coal", 30, start=at(3)))
    rig.clear()
    rig.clear(1)
    job = rig.dispatch(35)
    case = Case.parse(api.get(f"/v1/jobs/{job['id']}/case"))
    assert [own.energy[0].price for own in case.offers if own.resource == "coal"] == [20, 25]
    assert [period.binding for period in case.look_ahead.plan] == [True, True, False, False]
    assert solve(case, Options.parse(job["options"])).expected_cost == approx(job["summary"]["expected_cost"])


@on_both
def test_the_newest_short_forecast_counts_in_the_dispatch_alone(rig):
    api = coal_and_peaker(rig)
    api.post("forecasts", flat_forecast(6, town=60) | {"start": at(0, 5), "period_minutes": 5})
    upload(api, "forecasts", f"start,town\n{at(0, 5)},70\n{at(0, 10)},230\n")
    assert pointers(api.post("forecasts", flat_forecast(1) | {"period_minutes": 10}, 422)) == [
        "/period_minutes"
    ]
    rig.clear()
    assert api.rows("contracts", resource="town")[0]["expected_mw"] == approx(-80)
    steps = api.get(f"/v1/jobs/{rig.dispatch()['id']}/case")["look_ahead"]["steps"]
    assert [own["mw"]["town"] for own in (*steps[:3], steps[-1])] == [70, 230, 60, 80]
    run(rig, 5, 20)
    assert column(api, "town") == approx([-80, -70, -230, -60])
    assert [order["start"] for order in api.rows("orders")] == [at(0, 10)]


def test_short_forecasts_cover_no_period_and_only_those_in_force_are_read(rig):
    rig.open_market(hours=0)
    for mw in (100, 110, 120):
        rig.operator.post("forecasts", flat_forecast(24, city=mw) | {"period_minutes": 5})
    assert "no forecast covers" in rig.operator.post("clearings", {"start": at()}, 422)["detail"]
    assert "It needs a forecast" in Session(rig, rig.operator).get("now").text
    with rig.service.database.read() as session:
        (read,) = short_forecasts_for(read_market(session, "m"), START, 24)
    assert read.periods[0].scenarios[0].mw == {"city": 120}


@pytest.mark.slow
def test_an_ac_market_looks_ahead_and_starts_a_unit(rig):
    line = {"id": "line", "from_bus": "A", "to_bus": "B", "r_pu": 0.01, "x_pu": 0.05}
    reactive = {"min_mvar": -80, "max_mvar": 80}
    resources = [
        unit("coal", 100, **reactive),
        unit("peaker", 100, min_mw=10, start_minutes=5, **reactive),
        {"id": "town", "kind": "load", "bus": "B"},
    ]
    buses = [{"id": name, "min_voltage_pu": 0.95, "max_voltage_pu": 1.05} for name in "AB"]
    system = {"network": {"buses": buses, "branches": [line]}, "resources": resources}
    api = rig.operator
    api.put({"system": system, "network": "ac", "horizon_periods": 2, "scheduled": False})
    api.offer(offer("coal", 20, **RESERVES), offer("peaker", 60, startup=500))
    api.post("forecasts", flat_forecast(4, town=80))
    api.post("forecasts", flat_forecast(6, town=130) | {"start": at(0, 5), "period_minutes": 5})
    api.post("telemetry", {"at": at(), "state": {"peaker": OFF}})
    run(rig, 0, 10)
    assert (column(api, "peaker", "on"), column(api, "peaker", "fallback")) == ([False, True], [False] * 2)
    assert shed_mwh(api) == NONE
    # The line loses about r P² / V².
    assert column(api, "coal")[1] + column(api, "peaker")[1] - 130 == approx(
        0.01 * 130**2 / 100 / 1.035**2, rel=0.02
    )
    assert api.rows("prices", stage="real_time", location="B")[1]["lmp"] > 60.5
