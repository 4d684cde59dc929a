"""What the pages say, to whom, and what they refuse. These need no browser."""

import re
from datetime import timedelta

import pytest
from pytest import approx

from hourahead.app.api import examples
from hourahead.app.console.forms import HANDLERS
from hourahead.app.keys import revoke_key
from hourahead.app.retention import prune
from tests.console.markets import Session, open_town, renamed, town, words
from tests.service.rig import at, flat_forecast, offer, on_both

PAGES = ["now", "plan", "prices", "why", "participant", "statement"]
FIELD = re.compile(r'<input id="offer/[^"]*" name="([^"]*)" value="([^"]*)"')


def test_an_empty_market_says_what_it_waits_for(rig):
    session = Session(rig, rig.operator)
    assert "There is no market yet" in rig.http.get("/console/markets", headers=session.headers).text
    assert "There is no market 'm'" in session.text("now", 404)
    rig.operator.put(examples.MARKET | {"scheduled": True})
    now = session.text("now")
    assert "It needs offers and a forecast" in now
    assert "In 30 min At 5 Jan 14:30 CET For 5 Jan 15:00 CET" in now
    for page in PAGES[1:-1]:
        assert "No period has been cleared yet" in session.text(page)
    assert "nothing to settle" in session.text("statement")
    assert "has no resources" in Session(rig, rig.api("participant", "nobody")).text("participant")


@on_both
def test_a_role_sees_only_what_the_api_shows_it(rig):
    open_town(rig)
    rig.clear()
    rig.dispatch()
    south, reader = Session(rig, rig.api("participant", "southco")), Session(rig, rig.api("reader"))
    seen = (
        "".join(south.get(page).text for page in (*PAGES, "history"))
        .replace("windy", "")
        .replace("capacity", "")
    )
    assert "battery" in seen
    assert [
        word for word in ("coal", "wind", "city", "northco") if word in seen.replace("coal,200", "")
    ] == []
    for page in ("plan", "why", "participant"):
        south.get(page, 403, resource="coal")
    south.get("statement", 403, owner="northco")
    for page, panel in (("plan", "wind"), ("prices", "grid")):
        assert Session(rig, rig.operator).table(page, panel)
        south.get(page, 404, csv=panel)
    assert len(south.table("prices", "heat")[0]) == 2
    seen = "".join(reader.get(page).text for page in ("now", "prices", "history", "why"))
    assert [word for word in ("coal", "gas", "battery", "calm", "line tie", "cost ($)") if word in seen] == []
    for page in ("plan", "participant", "statement"):
        reader.get(page, 403)
    for session in (south, reader):
        for page in ("operate", "settings"):
            session.get(page, 403)
        for page, forms in HANDLERS.items():
            for form in forms if page != "participant" or session is reader else ():
                assert session.post(page, {"do": form, "confirmed": "yes"}).status_code == 403
        for method, page in (("GET", "keys"), ("GET", "audit"), ("POST", "keys")):
            form = {"token": session.token, "role": "operator"}
            assert (
                rig.http.request(method, f"/console/{page}", data=form, headers=session.headers).status_code
                == 403
            )
    assert south.post("participant?resource=coal", {"energy/0/mw": "1"}).status_code == 403
    foreign = {"file": ("offers.csv", "resource,energy_1_mw,energy_1_price\ncoal,200,1\n")}
    assert "the key does not act for the owner of 'coal'" in words(
        south.post("participant", {}, files=foreign)
    )
    assert reader.post("participant", {}, files=foreign).status_code == 403
    assert len(rig.operator.rows("offers")) == 4
    as_south = Session(rig, rig.operator).table("participant", "contracts", owner="southco")
    assert as_south == south.table("participant", "contracts")


def test_forms_need_the_sessions_token_and_origin(rig):
    open_town(rig)
    session, order = Session(rig, rig.operator), {"start": at()}
    others_token = Session(rig, rig.api("operator")).token
    for data, headers in (
        ({"token": ""}, {}),
        ({"token": "é"}, {}),
        ({"token": others_token}, {}),
        ({}, {"Origin": "http://elsewhere.example"}),
        ({}, {"Origin": "null"}),
        ({}, {"Sec-Fetch-Site": "cross-site"}),
    ):
        for page in HANDLERS:
            assert session.post(page, order | data, headers).status_code == 403
    assert rig.operator.rows("jobs") == []
    assert session.post("now", order, {"Origin": str(rig.http.base_url).rstrip("/")}).status_code == 303
    (job,) = rig.operator.rows("jobs")
    assert session.post("now", {"cancel": job["id"]}).status_code == 303
    assert rig.operator.rows("jobs")[0]["status"] == "cancelled"
    assert "is not on the market's 60-minute grid" in words(
        session.post("now", {"start": "2026-01-05 15:10"})
    )


def test_the_cookie_serves_the_console_alone_until_its_key_is_revoked(rig):
    open_town(rig)

    def sign_in(then, **headers):
        return rig.http.post(
            "/console/sign-in", data={"key": rig.operator.key, "then": then}, headers=headers
        )

    assert sign_in("", Origin="http://elsewhere.example").status_code == 403
    for then in (
        "//elsewhere.example",
        "https://elsewhere.example/console/",
        "/console/..//elsewhere.example",
    ):
        response = sign_in(then)
        assert response.headers["location"] == "/console/"
    assert all(
        word in response.headers["set-cookie"] for word in ("HttpOnly", "SameSite=lax", "Path=/console")
    )
    assert rig.http.get("/", follow_redirects=True).url.path == "/console/markets/m/now"
    session = Session(rig, rig.operator)
    assert rig.http.get("/v1/markets", headers=session.headers).status_code == 401
    with rig.service.transaction() as database:
        revoke_key(database, rig.operator.key, rig.now)
    assert session.get("now", 303).headers["location"].startswith("/console/sign-in")


def test_a_wrong_address_gets_a_page_that_says_so(rig):
    open_town(rig)
    rig.clear()
    session = Session(rig, rig.operator)
    assert "did you mean 'south'" in session.text("prices", 404, bus="sout")
    assert "The last is 5 Jan 15:00 CET" in session.text("prices", day="2026-01-01")
    assert "no such page" in session.text("nowhere", 404)
    for query in ({"day": "0001-01-01"}, {"day": "soon"}, {"start": "15:00"}, {"bus": "\0"}, {"stage": "x"}):
        assert "The address is wrong" in session.text("why", 422, **query)


def test_now_names_overdue_periods_fallbacks_and_missed_spans(rig):
    rig.open_market(scheduled=True)
    session, reader = Session(rig, rig.operator), Session(rig, rig.api("reader"))
    for minutes in (-30, 0):
        rig.tick(at(0, minutes))
    assert "Needs attention" not in session.text("now")
    rig.tick(at(0, 30), working=False)
    rig.tick(at(0, 56), working=False)
    now = session.text("now")
    assert "Needs attention" in now
    assert "The clearing of 5 Jan 15:00 UTC failed: it came too late" in now
    assert "Missed: no dispatch for" in now
    assert "5 Jan 14:50 UTC has no dispatch" in now
    assert "Fallback: an earlier plan was published for 5 Jan 15:00 UTC" in reader.text("now")
    assert "as a fallback" in session.text("plan")
    assert "were not kept" in session.text("why")
    rig.now += timedelta(hours=3)
    assert "5 Jan 17:00 UTC has no contracts" in reader.text("now")


@pytest.mark.parametrize(("curtailable", "said"), [(True, "Load is shed: 80.0 MW"), (False, "Violation")])
def test_now_names_shed_load_and_violations(rig, curtailable, said):
    documents = town()
    documents[0]["system"]["resources"][3]["curtailable"] = curtailable
    documents[3] |= {"state": {"battery": {"mwh": 0}}, "mw": {"city": 400}}
    open_town(rig, documents)
    rig.clear()
    rig.dispatch()
    assert said in Session(rig, rig.operator).text("now")
    assert said not in Session(rig, rig.api("participant", "northco")).text("now")


def test_a_load_that_gives_way_at_its_own_bid_is_not_shed(rig):
    rig.open_market()
    rig.operator.post("telemetry", examples.TELEMETRY)
    rig.operator.offer({"resource": "city", "energy": [{"mw": 20, "price": 30}]})
    rig.clear()
    assert rig.operator.rows("contracts", resource="city")[0]["expected_unserved_mw"] == approx(20)
    assert "Healthy" in Session(rig, rig.operator).text("now")


def test_announced_starts_are_those_of_the_api(rig):
    documents = town(horizon_periods=3)
    documents[0]["system"]["resources"][2] |= {"notice_h": 1, "min_mw": 20}
    documents[0]["system"]["contingencies"] = []
    documents[2] = flat_forecast(3, wind=30, city=200)
    documents[2]["periods"][0] = {"scenarios": [{"id": "only", "mw": {"wind": 30, "city": 100}}]}
    documents[3]["state"]["gas"] = {"on": False}
    open_town(rig, documents)
    rig.clear()
    south = rig.api("participant", "southco")
    assert [row["interval_start"] for row in south.rows("schedule") if row["start_announced"]] == [at(1)]
    assert Session(rig, south).table("participant", "starts") == [
        {"unit": "gas", "starts at": "2026-01-05T16:00:00+01:00", "status": "announced"}
    ]


def test_the_form_keeps_every_term_and_places_every_error(rig):
    open_town(rig)
    terms = {
        "quadratic": 1e-05,
        "ramp_up": {"price": 0, "mw": 1234.5},
        "reserve_offline": {"price": 1.5, "mw": 30},
        "min_mw": 1.234,
        "no_load": -12.5,
        "startup_after": [{"off_h": 4, "cost": 300}, {"off_h": 12.5, "cost": 800}],
        "commitment": "must_run",
    }
    rig.operator.offer(offer("gas", 45, **terms))
    session = Session(rig, rig.api("participant", "southco"))
    shown = dict(FIELD.findall(session.get("participant").text)) | {"commitment": "must_run"}
    assert session.post("participant", shown).status_code == 200
    assert rig.operator.rows("offers")[-1] == offer("gas", 45, **terms)
    rig.clear()
    for name, text, status, said in (
        ("no_load", "1,200", 422, "can be read in two ways"),
        ("no_load", "nan", 422, "is not a number"),
        ("startup", "-5", 422, "0"),
        ("startup_after/1/cost", "200", 422, "must not cost less"),
        ("energy/0/price", "", 422, "missing|required"),
        ("energy/0/price", "9000", 422, "above offer_cap"),
        ("start", "tomorrow", 422, "is not a time"),
        ("start", "2026-10-25 02:30", 422, "occurs twice"),
        ("start", "2026-01-05 15:00", 409, "the gate has closed"),
    ):
        response = session.post("participant", shown | {name: text})
        assert response.status_code == status
        assert re.search(f'id="error/{name}">[^<]*({said})', response.text), (name, text)
    assert len(rig.operator.rows("offers")) == 6


def test_downloads_keep_names_from_running_as_formulas(rig):
    open_town(rig, renamed(town(), {"gas": "=1+1", "south": "@süd"}))
    rig.clear()
    session = Session(rig, rig.operator)
    assert ("'=1+1", "'@süd") in [
        (row["resource"], row["bus"]) for row in session.table("participant", "contracts")
    ]
    assert "'=1+1 (MW)" in session.table("plan", "fuels")[0]


def test_pages_outlive_a_prune(rig):

    rig.open_market()
    rig.clear()
    rig.clear(1)
    rig.now = rig.now.replace(year=2027)
    assert prune(rig.service.database, rig.now, rig.now) == 1
    session = Session(rig, rig.operator)
    assert all("no longer kept" in session.text(page, start=at()) for page in ("plan", "why"))
    assert len(session.table("prices", "parts", start=at())) == 2
    assert "no longer kept" in rig.operator.get("why/price", 404, location="south", start=at())["detail"]


def test_an_ac_market_shows_voltages_losses_and_their_part_of_prices(rig):
    documents = town(network="ac", ac_periods=1)
    documents[0]["system"]["network"]["branches"][0]["r_pu"] = 0.02
    for bus in documents[0]["system"]["network"]["buses"]:
        bus |= {"min_voltage_pu": 0.95, "max_voltage_pu": 1.05}
    open_town(rig, documents)
    periods = rig.operator.get(f"/v1/jobs/{rig.clear()['id']}/result")["periods"]
    session = Session(rig, rig.operator)
    voltages = {row["bus"]: float(row["voltage (p.u.)"]) for row in session.table("plan", "voltages")}
    assert voltages == approx(periods[0]["voltage_pu"])
    losses = [(row["network"], float(row["losses (MW)"])) for row in session.table("plan", "losses")]
    assert losses == [
        ("AC", approx(periods[0]["losses_mw"])),
        ("DC with losses", approx(periods[1]["losses_mw"])),
    ]
    parts = {row["part"]: float(row["$/MWh"]) for row in session.table("why", "parts", bus="north")}
    assert parts["loss"] == approx(periods[0]["buses"]["north"]["loss"])
    assert parts["loss"] < -0.1


def test_each_charge_says_what_it_is_for_and_an_invoice_shows_its_difference(rig):
    rig.open_market(hours=10)
    api, day = rig.operator, {"day": "2026-01-05"}
    rig.clear()
    rig.dispatch(9 * 60 + 55)
    api.post("invoices", day)
    api.post("meters", {"start": at(), "minutes": 60, "mwh": {"gas": 32}})
    api.post("invoices", day | {"reason": "<b>meters</b>"})
    north, south = (Session(rig, rig.api("participant", owner)) for owner in ("northco", "southco"))
    (charge,) = (row for row in north.table("statement", "purposes") if row["line"] == "reserve charge")
    assert (charge["resource"], charge["amount ($)"]) == ("coal", "-270.00")
    assert charge["what it is for"].startswith("Reserve held against the loss of this resource (")
    listed = south.table("statement", "invoices")
    assert [(row["owner"], row["version"], row["adjustment ($)"]) for row in listed] == [
        ("southco", "2", "90.00"),
        ("southco", "1", "0.00"),
    ]
    changed = [row for row in south.table("statement", "invoiced") if row["adjustment ($)"] != "0.00"]
    assert [(row["resource"], row["line"]) for row in changed] == [("gas", "real time energy")]
    assert "<b>meters</b>" in south.text("statement")
    assert "coal" not in south.text("statement")


def test_the_form_says_which_price_counts_at_the_cap(rig):
    rig.open_market()
    form = {"energy/0/mw": "200", "energy/0/price": "45", "increment": "9000"}
    answer = Session(rig, rig.api("participant", "southco")).post("participant?resource=gas", form)
    assert "1 offer was accepted increment 9,000 of 'gas' counts as 1,955" in words(answer)


@pytest.mark.slow
@pytest.mark.parametrize("database", ["postgresql"], indirect=True)
def test_no_form_fails_on_nonsense(rig):
    """On PostgreSQL, which refuses more than SQLite does."""
    open_town(rig, scheduled=True)
    session = Session(rig, rig.operator)
    sound = {"start": at(), "end": at(2), "reason": "why", "resource": "gas", "resources": "gas", "on": "on"}
    sound |= {
        "id": "x",
        "cancel": "x",
        "gap": "0.1",
        "horizon_periods": "2",
        "timezone": "UTC",
        "role": "reader",
    }
    forms = [(f"markets/m/{page}", form) for page, own in HANDLERS.items() for form in own]
    for nonsense in ("", "a\0b", "9" * 400, "2998-12-31 23:00", "1901-01-01 00:00"):
        for page, form in (*forms, ("keys", "create"), ("keys", "revoke")):
            for kept in ((), ("start", "end", "resource", "resources", "on", "role")):
                sent = dict.fromkeys([*sound, "owner"], nonsense) | {name: sound[name] for name in kept}
                sent |= {"do": form, "token": session.token}
                answer = rig.http.post(f"/console/{page}", data=sent, headers=session.headers)
                assert answer.status_code < 500, (form, sent)
        for name in ("market", "action", "day", "cursor", "job", "places", "days"):
            page = (
                "audit"
                if name in ("market", "action", "day", "cursor")
                else "markets/m/" + ("job" if name == "job" else "history")
            )
            assert (
                rig.http.get(f"/console/{page}", params={name: nonsense}, headers=session.headers).status_code
                < 500
            )
    assert "Outages" in session.text("now")
