"""The grid on the page Now, its verdict, and a participant's figures, against the API's own answers."""

from datetime import timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from pytest import approx
from sqlalchemy import update

from hourahead.app.console.health import plan_warnings
from hourahead.app.console.settings import SETTINGS
from hourahead.app.db.tables import Job
from hourahead.app.keys import Caller
from hourahead.app.market.queries.grid import output_by_fuel
from hourahead.app.market.queries.totals import Totals
from hourahead.app.market.stored.definition import MarketSettings
from hourahead.app.report.panels import Calendar
from hourahead.app.report.series import Series, series_panel
from hourahead.solver.ac.dc_stage import _NOT_ON_AC
from hourahead.solver.results.document import _BEYOND_OFFER, FROM_TANGENTS, checked_bound
from tests.console.markets import Session, healthy_town, open_town
from tests.service.rig import START, at, flat_forecast, on_both


def figures(row):
    return {name: float(value) for name, value in row.items() if "(" in name and value}


@pytest.mark.slow
@on_both
def test_the_day_adds_up_to_the_apis_rows_and_tells_on_nobody(rig):
    documents = healthy_town()
    system = documents[0]["system"]
    for bus in system["network"]["buses"]:
        bus["zone"] = "all"
    system["hubs"] = [{"id": "mid", "buses": {"north": 1, "south": 3}}]
    open_town(rig, documents)
    rig.clear()
    rig.dispatch()
    api, operator = rig.operator, Session(rig, rig.operator)
    reader, south = Session(rig, rig.api("reader")), Session(rig, rig.api("participant", "southco"))
    told = {row["resource"]: row for row in api.rows("dispatch")}
    bought = {row["resource"]: row for row in api.rows("contracts")}

    demand = reader.table("now", "demand")
    assert figures(demand[0]) == {"forecast (MW)": 150, "demand (MW)": approx(152)}
    assert figures(demand[1]) == {"forecast (MW)": 170}
    fuels = {f"{name} (MW)": told[name]["mw"] for name in ("coal", "gas", "wind")}
    assert figures(operator.table("now", "output")[0]) == approx(
        fuels | {"storage (MW)": told["battery"]["mw"]}
    )
    assert figures(reader.table("now", "output")[0]) == approx({"all fuels (MW)": 152})
    for panel, stage in (("prices-ahead", "hour_ahead"), ("prices-real", "real_time")):
        rows = {level: api.rows("prices", stage=stage, level=level)[0] for level in ("hub", "zone")}
        prices = {f"{level} {row['location']} ($/MWh)": row["lmp"] for level, row in rows.items()}
        assert figures(reader.table("now", panel)[0]) == approx(prices)
    history = reader.table("history", "history", stage="real_time", places=["zone all", "hub mid"])
    assert figures(history[0]) == approx(prices)
    reserve = figures(reader.table("now", "reserve")[0])
    assert reserve["needed up (MW)"] == approx(sum(bought[n]["reserve_up_mw"] for n in ("coal", "gas")))
    assert reserve["held up (MW)"] == approx(sum(row["reserve_up_mw"] for row in told.values()))
    assert min(reserve["needed up (MW)"], reserve["held up (MW)"]) > 50
    (line,) = reader.table("now", "congestion")
    lmp = {row["location"]: row["lmp"] for row in api.rows("prices", stage="real_time")}
    assert (line["line"], float(line["shadow price"])) == ("tie", approx(lmp["south"] - lmp["north"]))

    api.post("outages", {"id": "coal fire", "resources": ["coal"], "branches": ["tie"]})
    assert [(row["equipment"], row["MW"]) for row in operator.table("now", "outages")] == [
        ("coal, line tie", "200.0")
    ]
    for session in (reader, south):
        assert [(row["equipment"], row["MW"]) for row in session.table("now", "outages")] == [
            ("line tie", "")
        ]
        assert [word for word in ("coal", "200 MW") if word in session.text("now")] == []
    api.post("outages", {"id": "leak", "resources": ["gas"]})
    assert "2 resources, with 400 MW in all" in reader.text("now")
    assert "1 resource of other owners." in south.text("now")

    (gas,) = (row for row in south.table("participant", "contracts") if row["resource"] == "gas")
    assert float(gas["energy price ($/MWh)"]) == approx(api.rows("prices", location="south")[0]["lmp"])
    api.post("meters", {"start": at(), "minutes": 30, "mwh": {"gas": 16}})
    assert figures(south.table("participant", "following", resource="gas")[0]) == approx(
        {"contract (MW)": bought["gas"]["expected_mw"], "dispatch (MW)": told["gas"]["mw"]}
        | {"measured (MW)": 30, "metered (MW)": 32}
    )


@pytest.mark.parametrize(
    ("role", "owner", "shown"),
    [
        ("operator", None, {"coal": 3, "gas": 28, "wind": 32}),
        ("reader", None, {"gas": 28, "other fuels": 35}),
        ("participant", "a", {"other fuels": 35, "gas": 28}),
        ("participant", "w", {"coal": 3, "gas": 28, "wind": 32}),
    ],
)
def test_no_fuels_sum_is_one_other_participants_figure(role, owner, shown):
    mw = {
        ("coal", "a"): 1,
        ("coal", "b"): 2,
        ("gas", "a"): 4,
        ("gas", "b"): 8,
        ("gas", "c"): 16,
        ("wind", "w"): 32,
    }
    totals = Totals(START, START, 63, mw, None, {}, None)
    assert output_by_fuel(Caller("key", role, owner), [totals]) == [shown]


@pytest.mark.slow
def test_healthy_never_stands_beside_what_the_next_clearing_lacks(rig):
    documents = healthy_town()
    documents[1]["offers"][2] = documents[1]["offers"][2] | {"end": at(3)}
    documents[2] = flat_forecast(3, wind=30, city=150)
    open_town(rig, documents)
    api, operator, reader = rig.operator, Session(rig, rig.operator), Session(rig, rig.api("reader"))
    job = rig.clear()
    assert all("Healthy" in session.text("status") for session in (operator, reader))
    note, missed = "the telemetry of city is more than a period old", "the gap of 2 % is above 0.5 %"
    # A market this small always reaches its gap.
    for warnings in ([note], [note, missed]):
        with rig.service.transaction() as session:
            session.execute(update(Job).values(warnings=warnings))
        assert ("Healthy" in reader.text("status")) == (missed not in warnings)
    assert f"The last clearing warns: {missed}" in operator.text("status")
    rig.clear(1)
    assert "runs out at 5 Jan 18:00 CET, so the next clearing sees 1 of its 2" in reader.text("status")
    api.post("forecasts", flat_forecast(5, 4, wind=30, city=150))
    assert "runs out at 5 Jan 18:00 CET" in reader.text("status")
    api.post("forecasts", flat_forecast(1, 3, wind=30, city=150))
    assert "Healthy" in reader.text("status")
    job = rig.clear(2)
    assert "No offer for 5 Jan 18:00 CET from gas (200 MW)" in operator.text("status")
    assert "from gas" in Session(rig, rig.api("participant", "southco")).text("status")
    assert "warnings that this key may not see" in reader.text("status")
    assert "gas" not in reader.text("status")
    api.post("outages", {"id": "overhaul", "resources": ["gas"], "start": at(3)})
    (warning,) = job["warnings"]
    assert "No offer for" not in operator.text("status")
    assert "The plan expects to shed load" in operator.text("status")
    assert warning not in operator.text("status")
    assert warning in operator.text("job", job=job["id"])
    assert warning not in Session(rig, rig.api("participant", "northco")).text("job", job=job["id"])
    reader.get("job", 403, job=job["id"])
    rig.now = rig.now.replace(year=2027)
    assert "Last clearing 5 Jan 2026 17:00 CET" in reader.text("status")


@pytest.mark.slow
def test_a_shortage_of_reserve_is_a_warning_about_the_plan(rig):
    documents = healthy_town()
    documents[0]["system"]["rules"] = {"reserve_requirements": [{"up_mw": 900}]}
    open_town(rig, documents)
    rig.clear()
    assert "The last clearing warns: reserve up is short" in Session(rig, rig.operator).text("status")


def test_the_solvers_doubts_are_warnings_about_the_plan():
    doubts = [FROM_TANGENTS, _BEYOND_OFFER, _NOT_ON_AC, *checked_bound(20, 10)[1]]
    assert plan_warnings(doubts) == doubts


def test_the_history_spans_days_and_places(rig):
    rig.open_market(hours=12, horizon_periods=1)
    rig.clear(9)
    rig.clear(10)
    reader, asked = (
        Session(rig, rig.api("reader")),
        {"places": ["bus south", "bus north"], "day": "2026-01-06"},
    )
    means = {
        (row["day"], row["place"]): float(row["mean"]) for row in reader.table("history", "days", **asked)
    }
    assert means == approx(
        {(r["interval_start"][:10], f"bus {r['location']}"): r["lmp"] for r in rig.operator.rows("prices")}
    )
    assert len(means) == 4
    assert len(reader.table("history", "days", **asked, days=1)) == 2
    assert "did you mean 'bus south'" in reader.text("history", 404, places="bus sout")


@pytest.mark.parametrize(("minutes", "ticks"), [(2, ["14:01", "14:02"]), (180, ["15:00", "16:00"])])
def test_readings_at_odd_seconds_leave_round_times_on_the_axis(minutes, ticks):
    times = [START + timedelta(seconds=s) for s in (38.2, 42.5, 60 * minutes)]
    line = Series("measured", [(start, end, 1.0) for start, end in pairwise(times)])
    panel = series_panel("p", "P", "", [line], "MW", Calendar(ZoneInfo("UTC")))
    assert panel.figure["layout"]["xaxis"]["ticktext"][1:3] == ticks


def test_every_setting_has_a_field_or_a_button():
    assert {*SETTINGS, "scheduled"} == set(MarketSettings.model_fields)
