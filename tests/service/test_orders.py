"""An operator's orders to be on or off."""

import pytest
from pytest import approx

from tests.console.markets import Session
from tests.service.one_bus import OFF, column, open_market, run, unit
from tests.service.rig import at, offer, on_both, pointers


def market(rig, **settings):
    units = [
        unit("coal", 200, min_mw=20, ramp_down_mw_per_h=360),
        unit("gas", 200),
        unit("peaker", 100, min_mw=10, start_minutes=12),
    ]
    offers = [offer("coal", 20), offer("gas", 40), offer("peaker", 60, startup=500, shutdown=30, increment=7)]
    state = {"coal": {"mw": 80}, "peaker": OFF}
    return open_market(rig, units, offers, state=state, **{"look_ahead_minutes": 30} | settings)


def order(resource="peaker", on=True, first=0, last=30, **more):
    span = {"start": at(0, first), "end": at(0, last)}
    return {"id": "o", "resource": resource, "on": on, **span, "reason": "a test of the unit", **more}


@pytest.mark.parametrize("look_ahead_minutes", [0, 30])
def test_a_start_waits_for_the_unit_and_is_made_whole(rig, look_ahead_minutes):
    api = market(rig, look_ahead_minutes=look_ahead_minutes)
    run(rig, 0, 5)
    before = api.rows("dispatch", version="all")
    assert api.post("orders", order()) == {
        "id": "o",
        "issued_at": at(0, 5),
        "effective_from": at(0, 20),
        "warnings": [],
    }
    run(rig, 5, 35)
    assert column(api, "peaker") == approx([0, 0, 0, 0, 10, 10, 0])
    assert api.rows("dispatch", version="all", end=at(0, 5)) == before
    (statement,) = api.rows("statements", resource="peaker")
    assert float(statement["total"]) == approx(500 + 30 + 60 * 10 * 10 / 60)


def test_an_order_is_withdrawn_until_it_has_bound_an_interval_and_is_ended_after_that(rig):
    api = market(rig)
    run(rig, 0, 5)
    stop = order("coal", False, last=120)
    api.post("orders", stop)
    assert api.post("orders/withdrawals", {"id": "o"}) == {"id": "o", "resource": "coal", "end": None}
    assert api.rows("orders") == []
    assert pointers(api.post("orders/withdrawals", {"id": "o"}, 409)) == ["/id"]
    run(rig, 5, 10)
    assert api.post("orders", stop, 201)["issued_at"] == at(0, 10)
    run(rig, 10, 15)
    assert column(api, "coal") == approx([80, 80, 50])
    assert api.post("orders/withdrawals", {"id": "o"})["end"] == at(0, 15)
    assert [row["end"] for row in api.rows("orders")] == [at(0, 15)]
    api.post("orders/withdrawals", {"id": "o"}, 409)
    events = api.rows("/v1/audit", action="withdraw_order")
    assert [event["detail"]["end"] for event in events] == [None, at(0, 15)]


def test_a_stop_ramps_down_first(rig):
    api = market(rig)
    run(rig, 0, 5)
    assert api.post("orders", order("coal", False, last=120))["effective_from"] == at(0, 5)
    run(rig, 5, 20)
    assert column(api, "coal") == approx([80, 50, 20, 0])
    rig.clear(1)
    assert [row["on"] for row in api.rows("schedule", resource="coal")] == [False, True, True]


def test_on_the_clock_an_order_counts_from_now(rig):
    api = market(rig, scheduled=True)
    rig.tick(at(0, -30))
    rig.tick(at())
    rig.now = rig.now.replace(minute=2)
    assert api.post("orders", order()) == {
        "id": "o",
        "issued_at": at(0, 2),
        "effective_from": at(0, 15),
        "warnings": [],
    }
    for minute in (5, 10, 15):
        rig.tick(at(0, minute))
        # A later end does not make the unit begin again.
        assert api.post("orders", order(last=30 + minute), 200)["issued_at"] == at(0, 2)
    assert column(api, "peaker", "on") == [False, False, False, True]
    assert api.post("orders", order(last=20), 200)["effective_from"] is None
    rig.tick(at(0, 20))
    assert column(api, "peaker", "on")[-1] is False


@pytest.mark.parametrize(
    ("wrong", "pointer", "words"),
    [
        (order("town"), "/resource", "is load, not generator"),
        (order("peakr"), "/resource", "did you mean 'peaker'"),
        (order(reason=" "), "/reason", "must say why"),
        (order(id="dispatch:1"), "/id", "the dispatch's own"),
        (order(first=30), "/end", "is not after start"),
        (order(last=5), "/end", "the span is over"),
        (order(last=20), "/end", "before 'peaker' can follow it"),
    ],
)
def test_a_wrong_order_is_refused(rig, wrong, pointer, words):
    api = market(rig)
    rig.dispatch()
    problem = api.post("orders", wrong, 422)
    assert pointers(problem) == [pointer] and words in problem["detail"]
    assert api.rows("orders") == []


@on_both
def test_orders_are_replaced_listed_and_audited(rig):
    api, once = market(rig), {"headers": {"Idempotency-Key": "k"}}
    answers = [api.post("orders", order(last=60), **once) for _ in range(2)]
    assert answers == [{"id": "o", "issued_at": None, "effective_from": at(), "warnings": []}] * 2
    api.post("orders", order(on=False, id="p", last=60))
    api.post("orders", order("gas", id="q", first=60, last=90))
    api.post("orders", order(last=60, reason="=after all"), 200)
    rig.clear()
    assert api.rows("contracts", resource="peaker")[0]["on"]

    def ids(caller=api, **query):
        return [row["id"] for row in caller.rows("orders", **query)]

    assert ids(limit=1) == ids(start=at(0, 55), location="A") == ["p", "o", "q"]
    assert ids(start=at(1)) == ids(resource="gas") == ids(rig.api("participant", "gas co")) == ["q"]
    assert (ids(end=at(1)), ids(location="B")) == (["p", "o"], [])
    assert api.csv("orders")[1] == order(last=60) | {
        **{"on": "true", "reason": "'=after all", "owner": "peaker co", "source": "operator", "issued_at": ""}
    }
    posted = [event["detail"]["order"] for event in api.rows("/v1/audit") if event["action"] == "post_order"]
    assert (len(posted), posted[0]) == (4, order(last=60))
    (shown,) = Session(rig, rig.api("participant", "gas co")).table("participant", "orders")
    assert (shown["unit"], shown["ordered"], shown["by"]) == ("gas", "on", "operator")
