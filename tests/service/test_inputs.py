"""Markets, offers, forecasts, telemetry and outages, as they go in."""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from hourahead.app.api import examples
from hourahead.app.market.stored.definition import read_market
from hourahead.app.market.stored.posted import offers_between
from hourahead.solver.schema import Offer
from hourahead.solver.schema.offers import offer_in_force
from tests.service.rig import START, at, flat_forecast, offer, on_both, pointers


def case_of(rig, hour=0):
    job = rig.operator.post("clearings", {"start": at(hour)}, 202)
    rig.operator.post(f"/v1/jobs/{job['id']}/cancel", status=200)
    return rig.operator.get(f"/v1/jobs/{job['id']}/case")


@on_both
def test_a_market_is_versioned(rig):
    api = rig.operator
    assert api.put(examples.MARKET)["version"] == 1
    assert api.put(examples.MARKET, 200)["version"] == 1
    assert api.put(examples.MARKET | {"offer_cap": 500}, 200)["version"] == 2
    assert [api.get("", **asked)["offer_cap"] for asked in ({}, {"version": 1})] == [500, 2000]
    assert api.get("")["system"] == examples.MARKET["system"]
    api.get("", 404, version=3)
    api.expect(201, "PUT", "/v1/markets/a", examples.MARKET)
    assert [market["id"] for market in api.rows("/v1/markets", limit=1)] == ["a", "m"]


@pytest.mark.parametrize(
    ("change", "pointer", "cause"),
    [
        ({"timezone": "Europe/Berln"}, "/timezone", "Europe/Berlin"),
        ({"timezone": "../../x"}, "/timezone", "unknown time zone"),
        ({"period_minutes": 70}, "/period_minutes", "a day"),
        ({"dispatch_minutes": 7}, "/dispatch_minutes", "whole number"),
        ({"offer_floor": 3000}, "/offer_floor", "above"),
        ({"horizon": 4}, "/horizon", "horizon_periods"),
    ],
)
def test_a_bad_market_is_refused_by_name(rig, change, pointer, cause):
    problem = rig.operator.put(examples.MARKET | change, 422)
    assert pointers(problem) == [pointer]
    assert cause in problem["errors"][0]["detail"]
    assert rig.operator.rows("/v1/markets") == []


def test_a_market_that_has_cleared_keeps_its_days(rig):
    rig.open_market()
    rig.operator.post("clearings", {"start": at()}, 202)
    assert pointers(rig.operator.put(examples.MARKET, 409)) == ["/timezone"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b'{"offers": [', "not valid JSON"),
        (b"[]", "must be an object"),
        (b'{"offers": [], "offers": []}', "duplicate key"),
        (b'{"offers": [{"resource": "gas", "no_load": NaN}]}', "finite"),
        (b'{"offers": [{"resource": "\\ud800"}]}', "control"),
        (b'{"offers": [{"resource": "g\xe4s"}]}', "UTF-8"),
        (b"[" * 100_000, "nested too deeply"),
    ],
    ids=range(8),
)
def test_a_bad_body_gets_a_problem_document(rig, content, cause):
    rig.open_market()
    response = rig.operator.send("POST", "offers", content=content)
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    assert cause in response.json()["errors"][0]["detail"]


def test_a_body_may_be_saved_as_windows_does(rig):
    rig.open_market()
    for encoding in ("utf-8-sig", "utf-16"):
        rig.operator.post("offers", content=json.dumps(examples.OFFERS).encode(encoding))


def test_other_errors_are_problem_documents_too(rig):
    for status, method, path in [(404, "GET", "/nowhere"), (405, "DELETE", ""), (404, "GET", "prices")]:
        response = rig.operator.send(method, path)
        assert (response.json()["status"], response.headers["content-type"]) == (
            status,
            "application/problem+json",
        )


@on_both
def test_offers_are_all_or_nothing(rig):
    rig.open_market()
    problem = rig.operator.offer(offer("coal", 1), offer("gas", 5000), offer("gaz", 1), status=422)
    assert sorted(pointers(problem)) == ["/offers/1/energy/0/price", "/offers/2/resource"]
    assert rig.operator.rows("offers", limit=2) == examples.OFFERS["offers"]


def test_without_a_clock_a_clearing_closes_its_gate_and_all_before(rig):
    rig.open_market()
    api = rig.operator
    api.offer(offer("gas", 40, start=at(-100)))
    api.post("clearings", {"start": at(1)}, 202)
    late = api.offer(offer("coal", 1, start=at(2)), offer("gas", 1, start=at()), status=409)
    assert pointers(late) == ["/offers/1/start"]
    assert pointers(api.offer(offer("gas", 1, end=at(2)), status=409)) == ["/offers/0/end"]
    assert api.offer(offer("gas", 50))["first_open_period"] == at(2)
    assert api.rows("offers", resource="gas")[-1]["start"] == at(2)
    assert len(api.rows("offers", resource="coal")) == 1


def test_on_the_clock_a_clearing_far_ahead_warns_of_the_gates_that_it_closes(rig):
    rig.open_market(scheduled=True)
    rig.tick(at(0, -31))
    job = rig.operator.post("clearings", {"start": at(2)}, 202)
    assert any("closed every gate from" in warning for warning in job["warnings"])


def test_on_the_clock_the_gate_closes_by_itself(rig):
    rig.open_market(scheduled=True)
    rig.tick(at(0, -30.01))
    assert rig.operator.get("")["next_gate"] == at(0, -30)
    rig.operator.offer(offer("gas", 40, start=at()))
    rig.now = rig.now.replace(minute=30, second=0, microsecond=0)
    rig.operator.offer(offer("gas", 41, start=at()), status=409)
    assert rig.operator.offer(offer("gas", 42))["first_open_period"] == at(1)


@on_both
def test_each_period_takes_the_last_offer_and_the_newest_forecast(rig):
    rig.open_market(horizon_periods=4)
    api = rig.operator
    api.offer(offer("gas", 50, start=at(1)), offer("gas", 60, start=at(2), end=at(3)))
    api.offer(offer("gas", 70, start=at(1), end=at(2)))
    api.post("forecasts", flat_forecast(1, start=2, city=99))
    case = case_of(rig)
    assert [o["energy"][0]["price"] for o in case["offers"] if o["resource"] == "gas"] == [45, 70, 60, 50]
    assert [p["scenarios"][0]["mw"]["city"] for p in case["forecast"]["periods"]] == [150, 150, 99, 150]


@pytest.mark.parametrize("seed", range(3))
def test_the_offers_that_a_clearing_leaves_unread_are_never_in_force(rig, seed):
    rig.open_market()
    chance = random.Random(seed)

    def any_offer(price):
        start = chance.randrange(12)
        span = {"start": at(start), "end": at(start + chance.randrange(1, 6))}
        return offer("gas", price, **{edge: time for edge, time in span.items() if chance.random() < 0.85})

    for batch in range(8):
        rig.operator.offer(*(any_offer(10 * batch + n) for n in range(4)))
    posted = [Offer.parse(data) for data in rig.operator.rows("offers", resource="gas")]
    with rig.service.database.read() as session:
        for start in (START + timedelta(hours=hour) for hour in range(-1, 18)):
            found = offers_between(read_market(session, "m"), start, start + timedelta(hours=1))
            own = [offer for offer in found if offer.resource == "gas"]
            assert offer_in_force(own, start) == offer_in_force(posted, start)
            assert len(own) < len(posted) / 2


@on_both
def test_offers_that_race_a_clearing_are_in_it_or_refused(rig):
    rig.open_market()

    def post(n):
        if n == 10:
            return case_of(rig)
        return rig.operator.send("POST", "offers", {"offers": [offer("gas", n, start=at())]}).status_code

    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(post, range(30)))
    case = answers[10]
    stored = [o["energy"][0]["price"] for o in rig.operator.rows("offers", resource="gas")][1:]
    assert sorted(stored) == [n for n, answer in enumerate(answers) if answer == 201]
    assert len(stored) + answers.count(409) == 29
    assert [o["energy"][0]["price"] for o in case["offers"] if o["resource"] == "gas"] == stored[-1:]


def test_inputs_that_do_not_fit_the_market_are_refused(rig):
    rig.open_market()
    api = rig.operator
    assert pointers(api.post("forecasts", flat_forecast(2) | {"period_minutes": 30}, 422)) == [
        "/period_minutes"
    ]
    assert pointers(api.post("telemetry", {"at": at(), "mw": {"cty": 1}}, 422)) == ["/mw/cty"]
    assert pointers(api.post("outages", {"id": "x", "branches": ["ty"]}, 422)) == ["/branches/0"]
    assert pointers(api.post("clearings", {"start": at(0, 5)}, 422)) == ["/start"]
    assert pointers(api.post("clearings", {"start": at(), "reason": " "}, 422)) == ["/reason"]
    assert pointers(api.post("clearings", {"start": "2026-10-25T02:30:00"}, 422)) == ["/start"]


def test_a_clearing_that_is_refused_leaves_its_gate_open(rig):
    rig.open_market(hours=0)
    assert "no forecast covers" in rig.operator.post("clearings", {"start": at()}, 422)["detail"]
    rig.operator.offer(offer("gas", 40, start=at()))
    assert rig.operator.rows("jobs") == []


@on_both
def test_each_measured_value_stands_until_a_later_one(rig):
    rig.open_market()
    api = rig.operator
    api.post("telemetry", {"at": at(-1), "state": {"coal": {"mw": 70}}, "mw": {"city": 140}})
    api.post("telemetry", {"at": at(-48), "state": {"coal": {"mw": 50}}, "mw": {"city": 100, "wind": 5}})
    api.post("telemetry", {"at": at(-1), "state": {"coal": {"mw": 75}}})
    api.post("telemetry", {"at": at(1), "state": {"coal": {"mw": 99}}, "mw": {"city": 999}})
    job = api.post("dispatches", {"start": at()}, 202)
    case = api.get(f"/v1/jobs/{job['id']}/case")
    assert case["forecast"]["periods"][0]["scenarios"][0]["mw"] == {"city": 140, "wind": 5}
    assert case["state"]["coal"]["mw"] == 75


@on_both
def test_an_outage_is_replaced_by_its_id(rig):
    rig.open_market()
    api = rig.operator
    api.post("outages", examples.OUTAGE)
    shorter = examples.OUTAGE | {"end": at(2)}
    assert api.post("outages", shorter, 200) == {"id": "repair", "dispatch": None}
    assert api.rows("outages") == [shorter]
    assert [outage["end"] for outage in case_of(rig)["outages"]] == [at(2)]
    assert api.rows("outages", start=at(2)) == api.rows("outages", end=at(1)) == []


@on_both
def test_an_idempotency_key_acts_once(rig):
    rig.open_market()
    api, key, body = rig.operator, {"Idempotency-Key": "k1"}, {"offers": [offer("gas", 40)]}
    api.post("offers", {"offers": [offer("gas", 9999)]}, 422, headers=key)
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: api.post("offers", body, headers=key), range(4)))
    assert answers == [answers[0]] * 4
    assert len(api.rows("offers", resource="gas")) == 2
    other = api.post("offers", {"offers": [offer("gas", 41)]}, 422, headers=key)
    assert pointers(other) == ["/header/Idempotency-Key"]
    rig.api("participant", "southco").post("offers", body, headers=key)
    assert len(api.rows("offers", resource="gas")) == 3


@on_both
def test_the_audit_trail_says_who_changed_what(rig):
    rig.open_market()
    south = rig.api("participant", "southco")
    south.offer(offer("gas", 40))
    south.offer(offer("coal", 40), status=403)
    events = rig.operator.rows("/v1/audit", limit=2)
    actions = ["create_key", "put_market", "post_offers", "post_forecast", "create_key", "post_offers"]
    assert [event["action"] for event in events] == actions
    assert events[-1]["key_id"] == events[-2]["detail"]["id"]
    assert (events[-1]["at"], events[-1]["detail"]["resources"]) == (at(-1), ["gas"])
    assert south.key not in json.dumps(events)
