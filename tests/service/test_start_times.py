"""Orders and start times that do not fall on the edge of a period or of a look-ahead's step."""

import pytest
from pytest import approx

from tests.service.one_bus import OFF, column, hourly, open_market, real_time_prices, run, shed_mwh, unit
from tests.service.rig import at, flat_forecast, offer

pytestmark = pytest.mark.slow


def order(resource, on, first, last, id="o"):
    span = {"start": at(0, first), "end": at(0, last)}
    return {"id": id, "resource": resource, "on": on, **span, "reason": "a test"}


def short(**mw):
    return hourly(**mw) | {"period_minutes": 5}


def with_peaker(rig, start_minutes, coal=200, others=(), **settings):
    units = [unit("coal", coal), unit("peaker", 100, min_mw=10, start_minutes=start_minutes), *others]
    offers = [offer("coal", 20), offer("peaker", 60, startup=500)]
    return open_market(rig, units, offers, state={"peaker": OFF}, **settings)


def trip(api, minute):
    api.post("outages", {"id": "trip", "resources": ["coal"], "start": at(0, minute)})


def first_minute_on(api):
    return 5 * column(api, "peaker", "on").index(True)


def hour_ahead_prices(api):
    return [row["lmp"] for row in api.rows("prices", stage="hour_ahead")]


@pytest.mark.parametrize("look_ahead_minutes", [0, 120])
@pytest.mark.parametrize(("start_minutes", "contracted"), [(45, True), (70, False)])
def test_a_contract_does_not_shorten_an_ordered_start(rig, start_minutes, contracted, look_ahead_minutes):
    api = with_peaker(rig, start_minutes, look_ahead_minutes=look_ahead_minutes)
    rig.clear()
    rig.dispatch(20)
    api.post("orders", order("peaker", True, 25, 180))
    rig.clear(1)
    for minute in (60, 20 + start_minutes, 25 + start_minutes):
        rig.dispatch(minute)
    assert api.rows("contracts", resource="peaker")[1]["on"] is contracted
    assert column(api, "peaker") == approx([0, 0, 0, 10])


def test_a_start_that_a_dispatch_ordered_takes_its_time_across_the_hour(rig):
    api = with_peaker(rig, 70)
    run(rig, 0, 15)
    trip(api, 15)
    run(rig, 15, 90)
    assert first_minute_on(api) == 15 + 70


@pytest.mark.parametrize(("start_minutes", "loads"), [(30, 50), (60, 50), (60, 0)])
def test_while_load_is_shed_a_start_does_not_wait_for_a_step(rig, start_minutes, loads):
    others = [{"id": f"load {n}", "kind": "load", "bus": "A", "mw": 0} for n in range(loads)]
    api = with_peaker(rig, start_minutes, others=others)
    run(rig, 0, 5)
    trip(api, 5)
    run(rig, 5, 10)
    assert [row["start"] for row in api.rows("orders")] == [at(0, 5 + start_minutes)]


def test_a_peak_inside_a_long_step_is_seen(rig):
    api = with_peaker(rig, 60, coal=100)
    api.post("forecasts", short(town=[80] * 16 + [150] * 2 + [80] * 18))
    run(rig, 0, 25, lambda _: {"town": 80})
    assert [row["start"] for row in api.rows("orders")] == [at(0, 80)]


def test_short_forecasts_of_different_resources_add_up(rig):
    api = with_peaker(rig, 10, coal=100, others=[unit("wind", 100)])
    api.offer(offer("wind", 0))
    api.post("forecasts", flat_forecast(6, town=80, wind=10))
    api.post("forecasts", short(town=[80] * 3 + [150] * 9))
    api.post("forecasts", short(wind=[10] * 12))
    run(rig, 0, 20, lambda minute: {"town": 80 if minute < 15 else 150})
    assert shed_mwh(api) == approx(0)


def test_an_order_for_the_last_minutes_leaves_the_hours_price_alone(rig):
    units = [unit("coal", 200, start_minutes=5), unit("gas", 50)]
    api = open_market(rig, units, [offer("coal", 20), offer("gas", 50)])
    api.post("orders", order("coal", False, 55, 60))
    rig.clear()
    assert hour_ahead_prices(api) == approx([20])


def test_a_unit_that_is_ordered_off_sells_what_it_gives_on_its_way_down(rig):
    units = [unit("coal", 200, min_mw=20, ramp_down_mw_per_h=60, ramp_up_mw_per_h=60), unit("gas", 120)]
    offers, forecast = [offer("coal", 20), offer("gas", 50)], hourly(town=[180, 180, 120, 100, 100])
    api = open_market(rig, units, offers, forecast, state={"coal": {"mw": 180}})
    run(rig, 0, 25)
    api.post("orders", order("coal", False, 25, 300))
    run(rig, 25, 35)
    # It is at 145 MW when the hour ends, and falls by 60 MW in each of the next.
    assert [row["expected_mw"] for row in api.rows("schedule", resource="coal")] == approx([115, 55, 0])
    assert hour_ahead_prices(api)[1] == approx(50)


def test_an_order_does_not_run_a_unit_that_has_tripped(rig):
    units = [unit("coal", 200, min_mw=50, start_minutes=10), unit("gas", 200)]
    api = open_market(rig, units, [offer("coal", 20), offer("gas", 50)], state={"coal": {"mw": 80}})
    api.post("orders", order("coal", True, 0, 180))
    run(rig, 0, 5)
    api.post("telemetry", {"at": at(0, 5), "state": {"coal": {"on": False, "mw": 0}}})
    run(rig, 5, 20)
    assert column(api, "coal") == approx([80, 0, 0, 80])
    assert real_time_prices(api) == approx([20, 50, 50, 20])


def test_the_answer_to_an_order_says_what_stands_in_its_way(rig):
    api = with_peaker(rig, 10, others=[unit("silent", 50)])
    run(rig, 0, 5)

    def warnings(resource):
        return " ".join(api.post("orders", order(resource, True, 15, 60, id=resource))["warnings"])

    assert warnings("peaker") == ""
    assert "has no offer" in warnings("silent")
    api.post("orders", order("coal", False, 5, 10))
    api.post("outages", {"id": "work", "resources": ["coal"], "start": at(0, 30)})
    found = warnings("coal")
    assert "the outage 'work'" in found and "needs its start time" in found


def made_whole(api, resource):
    (statement,) = api.rows("statements", resource=resource)
    return float(statement["make_whole"])


@pytest.mark.parametrize("told_by", ["telemetry", "outages"])
def test_a_tripped_unit_bears_its_buy_back_while_it_waits_to_restart(rig, told_by):
    units = [unit("coal", 200, min_mw=20), unit("gas", 50)]
    api = open_market(rig, units, [offer("coal", 20), offer("gas", 50)], state={"coal": {"mw": 80}})
    run(rig, 0, 5)
    if told_by == "telemetry":
        api.post("telemetry", {"at": at(0, 5), "state": {"coal": {"on": False, "mw": 0}}})
    else:
        api.post("outages", {"id": "trip", "resources": ["coal"], "start": at(0, 5), "end": at(0, 10)})
    run(rig, 5, 20)
    assert column(api, "coal") == approx([80, 0, 0, 0])
    assert made_whole(api, "coal") == 0


def test_a_unit_that_is_ordered_on_gains_nothing_by_raising_its_offer(rig):
    api = with_peaker(rig, 5)
    rig.clear()
    rig.dispatch(45)
    api.post("orders", order("peaker", True, 55, 120))
    api.offer(offer("peaker", 2000, startup=500, start=at(1)))
    rig.dispatch(50)
    rig.dispatch(55)
    rig.clear(1)
    rig.dispatch(60)
    assert made_whole(api, "peaker") == approx(500 + (60 - 20) * 10 * 65 / 60, abs=0.01)


def test_in_a_missed_interval_a_started_unit_runs_on_and_one_that_is_out_gives_nothing(rig):
    api = with_peaker(rig, 5)
    run(rig, 0, 5)
    trip(api, 5)
    run(rig, 5, 15)
    rig.dispatch(55)
    lines = {row["resource"]: row for row in api.rows("settlements") if row["kind"] == "real_time_energy"}
    assert lines["coal"]["mwh"] == approx(-80 * 55 / 60)
    assert lines["peaker"]["mwh"] == approx(80 * 50 / 60)
