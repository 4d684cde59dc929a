"""A clearing or an offer that was a slip can be taken back."""

import pytest

from hourahead.app.api import examples
from hourahead.app.retention import prune
from tests.service import one_bus
from tests.service.rig import START, at, flat_forecast, offer, on_both, pointers

YEAR = 8760


def withdraw(api, hour, status=201):
    return api.post("clearings/withdrawals", {"start": at(hour), "reason": "mistyped"}, status)


def history(api, path, **query):
    rows = api.rows(path, version="all", **query)
    return [(row["version"], row["withdrawn"], row["reason"]) for row in rows]


def case_of(api, job):
    return api.get(f"/v1/jobs/{job['id']}/case")


def last_clearing(api, hour):
    return api.rows("jobs", stage="hour_ahead", start=at(hour), end=at(hour + 1))[-1]


@on_both
@pytest.mark.slow
def test_a_clearing_a_year_ahead_is_counted_warned_of_and_undone(rig):
    api = rig.operator
    rig.open_market(scheduled=True)
    api.post("forecasts", flat_forecast(1, YEAR, wind=30, city=150))
    rig.tick(at(0, -30))
    assert [api.get("gates", start=at(hour))["count"] for hour in (0, 1, YEAR)] == [0, 1, YEAR]
    assert api.get("")["closed_ahead"] is None
    slip = rig.clear(YEAR)
    assert any("8,760 in all" in warning for warning in slip["warnings"])
    assert api.get("")["closed_ahead"] == {"count": YEAR, "start": at(1), "end": at(YEAR + 1)}
    api.offer(offer("gas", 50, start=at(1)), status=409)
    api.offer(offer("coal", 21))

    answer = withdraw(api, YEAR)
    assert (answer["periods"], answer["first_open_period"]) == ([at(YEAR)], at(1))
    assert ["coal" in warning for warning in answer["warnings"]] == [True]
    assert api.get("")["closed_ahead"] is None
    assert api.get(f"/v1/jobs/{slip['id']}")["withdrawn"]
    for path, query in (("prices", {"location": "south"}), ("contracts", {"resource": "gas"})):
        assert history(api, path, start=at(1), **query) == [(1, False, None), (2, True, "mistyped")]
    for path in ("prices", "contracts", "settlements", "statements"):
        assert api.rows(path, start=at(24)) == []
    assert api.rows("schedule")[0]["interval_start"] == at(0)
    api.get("why/price", 404, location="south", start=at(YEAR))
    (event,) = api.rows("/v1/audit", action="withdraw_clearings")
    assert (event["detail"]["reason"], event["detail"]["periods"]) == ("mistyped", 1)
    withdraw(api, YEAR, 409)
    api.offer(offer("gas", 50, start=at(1)))


@pytest.mark.slow
def test_the_clock_clears_withdrawn_periods_again_as_if_they_never_were(rig):
    api = rig.operator
    rig.open_market(scheduled=True)
    rig.tick(at(0, -30))
    api.offer(offer("gas", 70, start=at(1)))
    wrong = rig.clear(1)
    live = api.post("clearings", {"start": at(2)}, 202)
    assert withdraw(api, 1)["cancelled_jobs"] == [live["id"]]
    rig.work()
    assert api.rows("prices", start=at(1)) == []
    api.offer(offer("gas", 50, start=at(1)))
    rig.tick(at(0, 30))
    assert history(api, "prices", location="south", start=at(1))[-1] == (3, False, None)
    assert [row["lmp"] for row in api.rows("prices", location="south")] == [45, 50]
    assert api.get("why/price", location="south", start=at(1))["lmp"] == 50
    assert case_of(api, last_clearing(api, 1))["warm_start"] == case_of(api, wrong)["warm_start"]
    rig.tick(at(1, 30), working=False)
    assert last_clearing(api, 2)["status"] == "queued"
    assert pointers(withdraw(api, 1, 409)) == ["/start"]


@pytest.mark.slow
def test_a_withdrawn_plan_is_no_fallback_and_its_period_counts_as_missed(rig):
    api = rig.operator
    rig.open_market(scheduled=True)
    rig.tick(at(0, -30))
    api.offer(offer("gas", 70, start=at(1)))
    for hour in (1, 2):
        rig.clear(hour)
    rig.now = START.replace(minute=56)
    assert "stay closed" in withdraw(api, 1)["warnings"][0]
    rig.tick(at(0, 56), working=False)
    rows = api.rows("prices", location="south", start=at(1))
    assert [(row["lmp"], row["fallback"], row["version"]) for row in rows] == [(45, True, 3)]
    rig.tick(at(3, 1), working=False)
    assert [row["interval_start"] for row in api.rows("missed") if row["stage"] == "hour_ahead"] == [at(2)]


@on_both
@pytest.mark.slow
def test_a_dispatch_ahead_goes_with_its_period_and_so_does_the_start_that_it_ordered(rig):
    units = [one_bus.unit("base", 100), one_bus.unit("peaker", 100, min_mw=10, start_minutes=10, min_up_h=2)]
    offers = [offer("base", 20), offer("peaker", 90, startup=100)]
    api = one_bus.open_market(rig, units, offers, state={"peaker": one_bus.OFF})
    first = rig.clear()
    api.post("telemetry", {"at": at(0, 5), "mw": {"town": 170}})
    rig.dispatch(5)
    assert [order["resource"] for order in api.rows("orders")] == ["peaker"]
    answer = withdraw(api, 0)
    assert (answer["intervals"], answer["first_open_period"]) == ([at(0, 5)], None)
    assert history(api, "dispatch", resource="base") == [(1, False, None), (2, True, "mistyped")]
    assert [api.rows(path) for path in ("orders", "dispatch", "settlements", "schedule")] == [[]] * 4
    assert case_of(api, api.post("clearings", {"start": at()}, 202)) == case_of(api, first)


@pytest.mark.slow
def test_without_a_clock_a_past_period_begins_with_its_dispatch(rig):
    api = rig.operator
    rig.now = START.replace(year=2030)
    rig.open_market()
    rig.clear()
    rig.dispatch()
    rig.clear(4)
    assert api.get("")["closed_ahead"] == {"count": 4, "start": at(1), "end": at(5)}
    prune(rig.service.database, START.replace(year=2031), rig.now)
    withdraw(api, 0, 409)
    assert withdraw(api, 1)["first_open_period"] == at(1)
    assert api.rows("schedule") == []


def test_a_cancelled_clearing_has_its_gates_reopened_too(rig):
    api = rig.operator
    rig.open_market(scheduled=True)
    job = api.post("clearings", {"start": at(3)}, 202)
    api.post(f"/v1/jobs/{job['id']}/cancel", status=200)
    assert pointers(withdraw(api, 2.5, 422)) == ["/start"]
    assert pointers(api.post("clearings/withdrawals", {"start": at(3), "reason": " "}, 422)) == ["/reason"]
    assert pointers(api.get("gates", 422, start=at(2.5))) == ["/query/start"]
    assert withdraw(api, 3)["first_open_period"] == at(0)


@on_both
def test_a_withdrawn_offer_leaves_a_gap_that_no_older_one_fills(rig):
    api, south = rig.operator, rig.api("participant", "southco")
    rig.open_market(scheduled=True)
    south.offer(offer("gas", 50))
    span = {"resource": "gas", "start": at(1), "end": at(2)}
    assert "unavailable" in south.post("offers/withdrawals", span)["warnings"][0]
    spans = [(own["start"], own.get("end")) for own in south.rows("offers", limit=1)]
    assert spans == [(at(0), at(1)), (at(2), None)] * 2
    assert south.rows("offers", start=at(1), end=at(2)) == []
    assert len(south.rows("offers", version="all")) == 2
    south.post("offers/withdrawals", span, 409)
    south.post("offers/withdrawals", {"resource": "coal"}, 403)
    assert pointers(api.post("offers/withdrawals", {"resource": "oil"}, 422)) == ["/resource"]

    offers = case_of(api, api.post("clearings", {"start": at()}, 202))["offers"]
    prices = [
        own.get("commitment") or own["energy"][0]["price"] for own in offers if own["resource"] == "gas"
    ]
    assert prices == [50, "unavailable", 50]
    assert pointers(south.post("offers/withdrawals", {"resource": "gas", "start": at()}, 409)) == ["/start"]
    assert api.post("offers/withdrawals", {"resource": "gas"})["start"] == at(1)
    south.offer(offer("gas", 60))
    assert [own["energy"][0]["price"] for own in south.rows("offers", start=at(1))] == [60]
    assert len(api.rows("/v1/audit", action="withdraw_offers")) == 2


def test_a_stores_target_goes_with_the_end_of_its_offer(rig):
    store = {
        "id": "lake",
        "kind": "storage",
        "bus": "north",
        "charge_mw": 9,
        "discharge_mw": 9,
        "max_mwh": 50,
    }
    system = examples.MARKET["system"]
    rig.operator.put(examples.MARKET | {"system": system | {"resources": [*system["resources"], store]}})
    rig.operator.offer({"resource": "lake", "end": at(5), "final_min_mwh": 40})
    rig.operator.post("offers/withdrawals", {"resource": "lake", "start": at(1), "end": at(2)})
    assert [own.get("final_min_mwh") for own in rig.operator.rows("offers")] == [None, 40]
