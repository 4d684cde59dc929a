"""Invoices through the API and by the clock. The rig's first hour is the last but nine of 5 January."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import date, timedelta
from decimal import Decimal

import pytest
from sqlalchemy import select, update

from hourahead.app.db.tables import Publication
from hourahead.app.jobs.scheduler import tick
from hourahead.app.market.queries import invoices as queries
from hourahead.client import ApiError, Client
from tests.service.one_bus import open_market, unit
from tests.service.released import released_database
from tests.service.rig import Rig, at, flat_forecast, iso, offer, on_both, pointers

DAY, LAST = {"day": "2026-01-05"}, 9 * 60 + 55
DUE = 10 + 24


def town(rig, owner="coal co", hours=(0,)):
    """Coal serves the town's 80 MW at 20 $/MWh."""
    api = open_market(rig, [unit("coal", 100, owner=owner)], [offer("coal", 20)], flat_forecast(40, town=80))
    for hour in hours:
        rig.clear(hour)
    return api


def finished(rig, **more):
    api = town(rig, hours=(0, 9), **more)
    rig.dispatch(LAST)
    return api


def on_the_clock(api, **settings):
    api.put({"system": api.get("")["system"], "horizon_periods": 3, "scheduled": True} | settings, 200)


def heads(rows):
    return [(row["number"], row["owner"], row["version"], row["total"], row["adjustment"]) for row in rows]


def days(api):
    return [row["day"] for row in api.rows("invoices", owner="coal co")]


@on_both
def test_late_telemetry_leaves_the_invoice_and_the_next_shows_the_difference(rig):
    api = finished(rig)
    issued = api.post("invoices", DAY)["items"]
    assert heads(issued) == [(1, "coal co", 1, "3200.00", "0.00"), (2, None, 1, "-3200.00", "0.00")]
    paths = ("invoices", "invoices/lines", "invoices/settlements")
    first = [api.rows(path) for path in paths]
    api.post("telemetry", {"at": at(10), "state": {"coal": {"mw": 92}}})
    assert api.rows("statements", resource="coal")[0]["total"] == "3220.00"
    assert [api.rows(path) for path in paths] == first
    assert "reason" in api.post("invoices", DAY, 409)["detail"]
    api.post("invoices", DAY | {"reason": "late telemetry"})
    assert [api.rows(path, version=1) for path in paths] == first
    later = api.rows("invoices", version=2)
    assert heads(later) == [(3, "coal co", 2, "3220.00", "20.00"), (4, None, 2, "-3220.00", "-20.00")]
    assert (later[0]["reason"], later[0]["issued_at"]) == ("late telemetry", iso(rig.now))
    events = [own for own in api.rows("/v1/audit") if own["action"] == "issue_invoices"]
    assert [own["detail"] for own in events if own["key_id"]][1:] == [
        DAY | {"version": 2, "reason": "late telemetry"}
    ]
    changed = [
        (x["kind"], x["adjustment"]) for row in later for x in row["lines"] if x["adjustment"] != "0.00"
    ]
    assert changed == [("real_time_energy", "20.00"), ("imbalance", "-20.00")]
    lines = [{"number": 3} | line for line in api.rows("settlements", resource="coal")]
    assert api.rows("invoices/settlements", number=3) == lines
    assert [api.rows(path, limit=1) for path in paths] == [api.rows(path) for path in paths]


def test_a_day_is_provisional_and_has_no_invoice_until_its_last_interval_is_dispatched(rig):
    api = town(rig, hours=(0, 9, 10))
    rig.dispatch(LAST - 5)
    assert api.rows("statements", by="day")[0]["provisional"]
    assert "23:55" in api.post("invoices", DAY, 409)["detail"]
    rig.dispatch(LAST)
    assert [row["provisional"] for row in api.rows("statements", by="day")] == [False, True]
    assert "nothing" in api.post("invoices", {"day": "2026-01-04"}, 409)["detail"]
    for wrong in ({"day": 0}, {"day": "5.1.2026"}, {"day": "9999-12-31"}, DAY | {"reason": " "}):
        assert pointers(api.post("invoices", wrong, 422)) == [f"/{list(wrong)[-1]}"]
    once = {"headers": {"Idempotency-Key": "the fifth"}}
    assert api.post("invoices", DAY, **once) == api.post("invoices", DAY, **once)
    assert days(api) == ["2026-01-05"]


def test_a_participant_sees_only_their_own_and_text_stays_text(rig, monkeypatch):
    api = finished(rig, owner="=coal")
    api.post("invoices", DAY)
    api.post("invoices", DAY | {"reason": "@SUM(A1)"})
    own, other = rig.api("participant", "=coal"), rig.api("participant", "gas co")
    for path in ("invoices", "invoices/lines", "invoices/settlements"):
        assert {(row["number"], row["owner"]) for row in own.csv(path)} == {("1", "'=coal"), ("3", "'=coal")}
        assert other.rows(path) == other.rows(path, number=1) == own.rows(path, number=2) == []
        other.get(path, 403, owner="=coal")
    assert [(row["reason"], row["total"]) for row in api.csv("invoices")][-1] == ("'@SUM(A1)", "-3200.00")
    whole = api.rows("invoices")
    monkeypatch.setattr(queries, "MOST_LINES", 1)
    assert (len(api.get("invoices")["items"]), api.rows("invoices")) == (1, whole)


def test_an_owner_whose_lines_are_corrected_away_is_credited(rig):
    api = finished(rig)
    api.post("invoices", DAY)
    system = api.get("")["system"]
    system["resources"][0]["owner"] = "buyer"
    api.put({"system": system, "scheduled": False, "horizon_periods": 1}, 200)
    for hour in (0, 9):
        rig.clear(hour, reason="it had been sold")
    issued = api.post("invoices", DAY | {"reason": "it had been sold"})["items"]
    assert heads(issued)[:2] == [(3, "buyer", 2, "3200.00", "3200.00"), (4, "coal co", 2, "0.00", "-3200.00")]


@on_both
def test_schedulers_and_operators_that_race_issue_a_day_once(rig):
    api = town(rig)
    on_the_clock(api)
    rig.tick(at(DUE, -1), working=False)
    assert days(api) == []
    rig.now += timedelta(minutes=1)
    acts = [lambda: tick(rig.service), lambda: api.send("POST", "invoices", DAY)] * 2
    with ThreadPoolExecutor(len(acts)) as pool:
        answers = [future.result() for future in [pool.submit(act) for act in acts]]
    assert sorted(answer.status_code for answer in answers[1::2]) in ([201, 409], [409, 409])
    rig.tick(at(DUE + 5), working=False)
    assert [(row["number"], row["version"]) for row in api.rows("invoices")] == [(1, 1), (2, 1)]


def test_a_day_that_cannot_be_settled_holds_up_no_other_and_is_tried_again(rig, caplog):
    def store(record):
        with rig.service.transaction() as session:
            kept = session.scalar(select(Publication.record).filter_by(number=1))
            session.execute(update(Publication).filter_by(number=1).values(record=record))
        return kept

    api = town(rig, hours=(0, 24))
    on_the_clock(api, invoice_after_days=None)
    rig.tick(at(DUE + 24), working=False)
    assert days(api) == []
    whole = store(b"{")
    on_the_clock(api)
    for _ in range(5):
        rig.tick(at(DUE + 24), working=False)
    assert days(api) == ["2026-01-06"]
    assert caplog.text.count("2026-01-05 cannot be settled") == 2
    assert 'hourahead_uninvoiced_days{market="m"} 1.0' in api.send("GET", "/metrics").text
    store(whole)
    rig.tick(at(DUE + 24, 1), working=False)
    assert days(api) == ["2026-01-05", "2026-01-06"]
    assert 'hourahead_uninvoiced_days{market="m"} 0.0' in api.send("GET", "/metrics").text


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_the_days_before_an_upgrade_are_invoiced_only_when_asked(kind, solver, tmp_path):
    with released_database(kind, tmp_path) as released, closing(Rig(released.database, solver)) as rig:
        api = rig.operator
        rig.tick(iso(released.stored_at + timedelta(days=3)), working=False)
        assert {row["day"] for row in api.rows("invoices")} == {"2025-11-03"}
        issued = api.post("invoices", {"day": "2025-11-02"})["items"]
        stated = [row for row in api.rows("statements", by="owner") if row["day"] == "2025-11-02"]
        assert [(row["owner"], row["total"]) for row in issued] == [
            (row["owner"], row["total"]) for row in stated
        ]
        assert sum(Decimal(row["total"]) for row in issued) == 0


def test_the_client_posts_meters_and_invoices_a_day(rig):
    finished(rig)
    with Client(str(rig.http.base_url), rig.operator.key) as client:
        market = client.market("m")
        assert market.post("meters", b"start,minutes,coal\n2026-01-05T14:00Z,60,81")["accepted"] == 1
        assert [row["mwh"] for row in market.rows("meters")] == [81]
        assert [row["total"] for row in market.invoice(date(2026, 1, 5))] == ["3220.00", "-3220.00"]
        with pytest.raises(ApiError, match="reason"):
            market.invoice("2026-01-05")
        market.invoice("2026-01-05", "once more")
        invoices = market.rows("invoices", day=date(2026, 1, 5), owner="coal co").to_pandas()
        assert invoices[["version", "adjustment"]].values.tolist() == [[1, "0.00"], [2, "0.00"]]
