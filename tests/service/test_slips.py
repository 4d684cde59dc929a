"""Changing a market in part, putting it away, reading inputs back, and the notes on doubtful ones."""

import copy
from datetime import timedelta

import pytest
from sqlalchemy import select
from typer.testing import CliRunner

from hourahead.app.actions import Action, AuditQuery, latest_events
from hourahead.app.api import examples
from hourahead.app.cli.keys import commands
from hourahead.app.db.tables import Receipt
from hourahead.app.keys import Caller
from hourahead.app.market.queries import posted
from tests.service.rig import START, Api, at, flat_forecast, on_both, pointers


def patch(api, body, status=200):
    return api.expect(status, "PATCH", "", body)


def changes(answer):
    return {own["path"]: (own["before"], own["after"]) for own in answer["changes"]}


@on_both
@pytest.mark.slow
def test_a_patch_changes_only_what_it_names(rig):
    api = rig.operator
    rig.open_market(gate_minutes=45, scheduled=True)
    patch(api, {"system": {"rules": {"value_of_lost_load": 9000}}})
    before = api.get("")
    answer = patch(api, {"scheduled": False, "system": {"rules": {"contract_anchor": "free"}}})
    assert changes(answer) == {
        "/scheduled": (True, False),
        "/system/rules/contract_anchor": ("expected", "free"),
    }
    after = api.get("")
    assert after["system"]["rules"] == {"value_of_lost_load": 9000, "contract_anchor": "free"}
    assert (after["gate_minutes"], after["system"]["resources"]) == (45, before["system"]["resources"])
    rig.tick(at(0, -30), working=False)
    assert api.rows("jobs") == []

    answer = patch(api, {"scheduled": True, "gate_minutes": None, "invoice_after_days": None})
    assert (answer["gate_minutes"], answer["invoice_after_days"]) == (30, None)
    assert patch(api, {"gap": answer["gap"]}) == answer | {"changes": []}
    assert patch(api, {"gate_minutes": 20})["invoice_after_days"] is None
    rig.tick(at(0, 40), working=False)
    assert api.rows("jobs", stage="hour_ahead")
    assert api.rows("/v1/audit", action="patch_market")[-1]["detail"]["changed"] == ["/gate_minutes"]

    before = api.get("")
    for body, pointer in (
        ({"gat": None}, "/gat"),
        ({"system": None}, "/system"),
        ([], ""),
        ({"gap": 2}, "/gap"),
    ):
        assert pointers(patch(api, body, 422)) == [pointer]
    patch(api, {"timezone": "Europe/Berlin"}, 409)
    assert api.get("") == before


def test_a_gate_that_passes_in_a_short_pause_leaves_no_period_without_contracts(rig):
    api = rig.operator
    rig.open_market(scheduled=True)
    rig.tick(at(0, -30))
    rig.now = START + timedelta(minutes=25)
    patch(api, {"scheduled": False})
    rig.now += timedelta(minutes=10)
    patch(api, {"scheduled": True})
    rig.tick(at(0, 35), working=False)
    assert [job["start"] for job in api.rows("jobs", stage="hour_ahead")] == [at(), at(1)]


def test_a_put_lists_what_it_changed_and_reset(rig):
    rig.operator.put(examples.MARKET)
    system = copy.deepcopy(examples.MARKET["system"])
    system["resources"][2]["max_mw"] = 250
    system["resources"].insert(0, {"id": "farm", "kind": "load", "bus": "north"})
    answer = rig.operator.put({"system": system, "scheduled": True}, 200)
    found = changes(answer)
    assert found.pop("/system/resources/farm")[0] is None
    assert found == {
        "/timezone": ("Europe/Berlin", "UTC"),
        "/horizon_periods": (2, 24),
        "/scheduled": (False, True),
        "/system/resources/gas/max_mw": (200, 250),
    }
    assert "defaults: timezone, horizon_periods. Version 1" in answer["warnings"][0]


@on_both
@pytest.mark.slow
def test_an_archived_market_is_only_read_until_it_is_restored(rig):
    api = rig.operator
    rig.open_market(scheduled=True)
    rig.tick(at(0, -30), working=False)
    for _ in range(2):
        assert api.post("archive", status=200)["archived_at"] == at(0, -30)
    assert (api.rows("/v1/markets"), len(api.rows("/v1/markets", archived=True))) == ([], 1)
    posts = {
        "offers": examples.OFFERS,
        "offers/withdrawals": examples.OFFER_WITHDRAWAL,
        "forecasts": examples.FORECAST,
        "telemetry": examples.TELEMETRY,
        "outages": examples.OUTAGE,
        "orders": examples.UNIT_ORDER,
        "orders/withdrawals": examples.ORDER_WITHDRAWAL,
        "meters": examples.METERS,
        "invoices": examples.INVOICES,
        "clearings": examples.ORDER,
        "clearings/withdrawals": examples.WITHDRAWAL,
        "dispatches": examples.ORDER,
    }
    refusals = [api.post(path, body, 409) for path, body in posts.items()]
    refusals += [api.put(examples.MARKET, 409), patch(api, {"gap": 0.1}, 409)]
    assert [own["detail"] for own in refusals if "is archived" not in own["detail"]] == []
    rig.tick(at(1), working=False)
    assert [job["status"] for job in api.rows("jobs")] == ["cancelled"]
    assert (len(api.rows("offers")), api.get("")["next_gate"]) == (3, None)
    assert 'market="m"' not in api.send("GET", "/metrics").text

    assert api.post("restore", status=200)["next_gate"] == at(1, 30)
    rig.tick(at(1, 30), working=False)
    assert [job["start"] for job in api.rows("jobs", status="queued")] == [at(2)]
    assert (api.rows("missed"), len(api.rows("/v1/markets"))) == ([], 1)
    actions = [event["action"] for event in api.rows("/v1/audit", market_id="m")]
    assert actions[-3:] == ["post_forecast", "archive_market", "restore_market"]


@on_both
def test_forecasts_and_telemetry_are_read_back(rig, monkeypatch):
    api = rig.operator
    rig.open_market(hours=0)
    short = flat_forecast(2, 1, wind=12) | {"period_minutes": 5}
    for forecast in (examples.FORECAST, short, examples.FORECAST):
        api.post("forecasts", forecast)
    rows = api.rows("forecasts", limit=1)
    assert [row["forecast"] for row in rows] == [examples.FORECAST, short, examples.FORECAST]
    assert [(row["short_term"], row["end"]) for row in rows[:2]] == [(False, at(2)), (True, at(1, 10))]
    assert api.rows("forecasts", term="intervals") == [rows[1]]
    assert api.rows("forecasts", term="periods") == api.rows("forecasts", end=at(1)) == rows[::2]
    monkeypatch.setattr(posted, "MOST_BYTES", 1)
    assert (len(api.get("forecasts")["items"]), api.rows("forecasts")) == (1, rows)

    api.post("telemetry", {"at": at(900), "state": {"gas": {"on": False}}})
    api.post("telemetry", examples.TELEMETRY)
    api.post("telemetry", {"at": at(), "state": {"wind": {"mw": 39}}})
    rows = api.rows("telemetry", limit=1)
    assert [(row["at"], row["resource"], row["on"], row["mw"], row["power_mw"]) for row in rows] == [
        (at(), "city", None, None, 152),
        (at(), "coal", True, 80, None),
        (at(), "gas", None, 30, None),
        (at(), "wind", None, 39, 40),
        (at(900), "gas", False, None, None),
    ]
    assert api.rows("telemetry", location="south", end=at(1)) == [rows[0], rows[2]]
    assert [row["on"] for row in api.csv("telemetry", resource="gas")] == ["", "false"]


def test_doubtful_inputs_are_taken_with_a_note(rig):
    api = rig.operator
    rig.open_market(scheduled=True)

    def offered(mw):
        return {"offers": [{"resource": "wind", "energy": [{"mw": mw / 2, "price": 0}] * 2}]}

    now = at(-1)
    for path, body, note in (
        ("offers", offered(70), None),
        ("offers", offered(600), "'wind' is offered at 600 MW, far beyond its size of 60 MW."),
        ("telemetry", {"at": now, "state": {"wind": {"mw": 62}}, "mw": {"city": 300}}, None),
        ("telemetry", {"at": now, "state": {"gas": {"mw": 2000}}}, "'gas' is measured at 2000 MW"),
        ("telemetry", {"at": now, "mw": {"city": 1500}}, "'city' is measured at 1500 MW"),
        ("telemetry", {"at": at(8760), "mw": {"city": 150}}, "lies in the future"),
        ("forecasts", flat_forecast(2, wind=600, city=150), "'wind' is forecast at 600 MW"),
        ("forecasts", flat_forecast(2, 8760, wind=30, city=150), "over a month from now"),
        ("forecasts", flat_forecast(2, -8760, wind=30, city=150), "over a month from now"),
        (
            "meters",
            {"start": at(-3), "minutes": 60, "mwh": {"gas": 9}},
            "Nothing is published for 2026-01-05T11",
        ),
    ):
        assert [note in warning for warning in api.post(path, body)["warnings"]] == [True] * bool(note)
    far = {"start": at(-3), "minutes": 60, "mwh": {"city": -1500}}
    assert "far beyond their size" in api.post("meters", far)["warnings"][0]


@pytest.mark.slow
def test_a_reading_is_not_used_before_its_time(rig):
    api = rig.operator
    rig.open_market(scheduled=True)
    rig.tick(at(0, -30))
    api.post("telemetry", {"at": at(0, 29), "mw": {"city": 160}})
    api.post("telemetry", {"at": at(0, 33), "mw": {"city": 190}})
    api.post("telemetry", {"at": at(0, 50), "state": {"coal": {"on": False}}})
    for minutes in (30, 35):
        rig.tick(at(0, minutes))
    assert [row["mw"] for row in api.rows("dispatch", resource="city")] == [-160, -190]
    job = api.rows("jobs", stage="hour_ahead")[-1]
    assert api.get(f"/v1/jobs/{job['id']}/case")["state"]["coal"].get("on", True)


@on_both
def test_an_operator_manages_keys_and_reads_who_did(rig):
    api, own_id = rig.operator, rig.operator.key.split("_")[1]
    api.put(examples.MARKET)
    once = {"headers": {"Idempotency-Key": "k"}}
    made = api.post("/v1/keys", examples.KEY, **once)
    assert (made["warnings"], api.post("/v1/keys", examples.KEY, **once)) == ([], made | {"key": None})
    Api(rig.http, made["key"]).get("offers")
    assert "'northco'" in api.post("/v1/keys", {"role": "participant", "owner": "nortco"})["warnings"][0]
    assert pointers(api.post("/v1/keys", {"role": "participant"}, 422)) == ["/owner"]
    api.post(f"/v1/keys/{own_id}/revoke", status=409)
    api.post(f"/v1/keys/{'0' * 12}/revoke", status=404)
    api.post(f"/v1/keys/{made['id']}/revoke", status=200)
    Api(rig.http, made["key"]).get("offers", 401)
    listed = api.rows("/v1/keys", limit=1)
    assert (len(listed), [key["id"] for key in listed if key["revoked_at"]]) == (3, [made["id"]])

    with rig.service.database.read() as session:
        assert made["key"].encode() not in session.scalars(select(Receipt.body)).one()
        action = Action(session, Caller(own_id, "operator", None), rig.now)
        newest = latest_events(action, AuditQuery(limit=2))
        events = newest.items + latest_events(action, AuditQuery(cursor=newest.next)).items
    assert [(event.action, event.key_id) for event in events] == [
        *((name, own_id) for name in ("revoke_key", "create_key", "create_key", "put_market")),
        ("create_key", None),
    ]


def test_the_command_notes_a_key_for_an_unknown_owner(rig, monkeypatch):
    rig.operator.put(examples.MARKET)
    monkeypatch.setenv("HOURAHEAD_DATABASE_URL", str(rig.service.database.url))
    known, unknown = (
        CliRunner().invoke(commands, ["create", "--role", "participant", "--owner", owner])
        for owner in ("northco", "nortco")
    )
    assert (known.exit_code, known.stderr) == (0, "")
    assert "unknown owner 'nortco'" in unknown.stderr
    Api(rig.http, unknown.stdout.strip()).get("/v1/markets")


def test_an_outage_can_be_ended_after_its_equipment_has_left(rig):
    rig.open_market()
    api, outage = rig.operator, {"id": "o", "resources": ["wind", "gas"], "start": at()}
    api.post("outages", outage)
    left = [own for own in api.get("")["system"]["resources"] if own["id"] != "wind"]
    api.expect(200, "PATCH", "", {"system": {"resources": left}})
    api.post("outages", outage | {"end": at(1)}, 200)
    api.post("outages", outage | {"id": "new"}, 422)
