"""Each of an operator's actions in Chromium. The tests share a server, and each has a market of its own."""

from contextlib import closing
from datetime import timedelta
from itertools import count

import pytest
from playwright.sync_api import expect

from hourahead.app.console import grid
from hourahead.app.db.database import Database
from hourahead.app.db.schema import migrate
from hourahead.app.settings import Settings
from tests.console.browsing import Visitor
from tests.console.markets import healthy_town, open_town
from tests.service.rig import START, Api, Rig, at

NUMBERS = count(1)


@pytest.fixture(scope="module")
def shared(browser, solver, tmp_path_factory):
    url = f"sqlite:///{tmp_path_factory.mktemp('console') / 'market.db'}"
    with closing(Database(Settings(database_url=url).database)) as database:
        migrate(database)
        with closing(Rig(database, solver)) as rig:
            visitor = Visitor(browser, str(rig.http.base_url).rstrip("/"))
            with closing(visitor.context):
                yield rig, visitor.sign_in(rig.operator.key)


class Desk:
    """An operator at the console of a market on the clock, an hour before its first period."""

    def __init__(self, rig, visitor):
        self.rig, self.visitor, self.page, self.api = rig, visitor, visitor.page, rig.operator
        self.text, self.press = visitor.text, visitor.press

    def open(self, name):
        assert self.visitor.open(name, self.api.market) == 200

    def follow(self, link):
        with self.page.expect_navigation():
            self.page.get_by_role("link", name=link, exact=True).click()
        self.visitor.settle()

    def fill(self, form, **values):
        for name, value in values.items():
            control = self.page.locator(f"#{form}-{name}")
            is_list = control.evaluate("control => control.tagName") == "SELECT"
            (control.select_option if is_list else control.fill)(value)

    def refused(self, button, field, status=422):
        """What the page says of the field, which has the focus."""
        assert self.press(button) == status
        self.visitor.excuse(status)
        expect(self.page.locator(f"#{field}")).to_be_focused()
        return self.text(f"#{field}-about")


@pytest.fixture
def desk(shared):
    rig, visitor = shared
    rig.now, rig.operator.market = START - timedelta(hours=1), f"m{next(NUMBERS)}"
    rig.messages.clear()
    visitor.faults.clear()
    open_town(rig, healthy_town(scheduled=True))
    yield Desk(rig, visitor)
    assert visitor.faults == []


def test_a_mistyped_year_is_asked_about_and_can_be_taken_back(desk):
    api, year = desk.api, 365 * 24
    api.post("forecasts", {"start": at(year), "periods": [{"scenarios": [{"id": "only"}]}]})
    desk.open("now")
    desk.fill("job", start="2027-01-05 15:00")
    desk.press("Clear")
    assert "This will close 8,761 gates" in desk.text("#question")
    assert "5 Jan 2027 15:00 CET closes every gate from 5 Jan 15:00 CET" in desk.text("#question")
    desk.follow("No, go back")
    assert (api.rows("jobs"), api.get("")["first_open_period"]) == ([], at())
    desk.fill("job", start="2027-01-05 15:00")
    desk.press("Clear")
    desk.press("Close 8,761 gates")
    desk.rig.work()
    assert api.get("")["first_open_period"] == at(year + 1)
    assert "8,761 gates are closed ahead of their time" in desk.text("#health")
    desk.follow("Withdraw the clearings")
    desk.fill("withdraw", reason="the wrong year")
    desk.press("Withdraw the clearings")
    assert "Withdraw 1 clearing?" in desk.text("#question")
    assert len(api.rows("prices")) == 2
    desk.press("Withdraw")
    assert "Gates are open from 5 Jan 15:00 CET on" in desk.text("#done")
    assert (api.rows("prices"), api.get("")["first_open_period"]) == ([], at())
    assert api.rows("prices", version="all")[-1]["reason"] == "the wrong year"


def test_the_next_gate_clears_without_a_question_and_a_job_can_be_cancelled(desk):
    desk.open("now")
    desk.press("Clear")
    desk.press("Cancel the clearing of 5 Jan 15:00 CET")
    desk.fill("job", start="2026-01-05 15:00")
    desk.press("Dispatch")
    assert [(job["stage"], job["status"]) for job in desk.api.rows("jobs")] == [
        ("hour_ahead", "cancelled"),
        ("real_time", "queued"),
    ]


def test_a_dispatch_far_ahead_is_asked_about_and_can_be_taken_back(desk):
    desk.open("now")
    desk.fill("job", start="2026-01-05 18:05")
    desk.press("Dispatch")
    assert ("18:05 CET already?" in desk.text("#question"), desk.api.rows("jobs")) == (True, [])
    desk.press("Dispatch it")
    desk.rig.work()
    desk.open("now")
    assert "18:05 CET is dispatched ahead of its time" in desk.text("#health")
    desk.follow("Withdraw the clearings")
    desk.fill("withdraw", reason="the wrong hour")
    desk.press("Withdraw the clearings")
    desk.press("Withdraw")
    assert desk.api.rows("dispatch") == []


def test_outages_are_posted_ended_and_cancelled(desk):
    desk.open("operate")
    desk.fill("outage", resources="coal, wnid", id="fire")
    assert "did you mean 'wind'" in desk.refused("Post the outage", "outage-resources")
    desk.fill("outage", resources="coal, wind")
    desk.press("Post the outage")
    desk.fill("outage", branches="tie", start="2026-01-05 18:00", end="2026-01-05 20:00", id="fire")
    desk.press("Post the outage")
    assert "Replace the outage fire?" in desk.text("#question")
    desk.follow("No, go back")
    desk.fill("outage", branches="tie", start="2026-01-05 18:00", end="2026-01-05 20:00")
    desk.press("Post the outage")
    fire, tie = desk.api.rows("outages")
    assert (fire["resources"], fire["start"], fire.get("end")) == (["coal", "wind"], at(-1), None)
    assert (tie["branches"], tie["start"], tie["end"]) == (["tie"], at(3), at(5))
    desk.rig.now += timedelta(minutes=10)
    desk.open("operate")
    desk.press("End fire")
    desk.press("Cancel tie from 2026-01-05 18:00")
    assert "Nothing is out" in desk.text("#outages")
    fire, tie = desk.api.rows("outages")
    assert (fire["end"], tie["branches"]) == (at(-1, 10), [])


def test_orders_are_given_ended_and_withdrawn(desk):
    desk.open("operate")
    desk.fill("order", resource="gas", end="2026-01-05 13:00", reason="voltage")
    assert "is not after start" in desk.refused("Give the order", "order-end")
    desk.fill("order", end="2026-01-05 19:00")
    desk.press("Give the order")
    assert "It takes effect at" in desk.text("#done")
    desk.fill(
        "order", resource="coal", on="off", start="2026-01-05 17:00", end="2026-01-05 18:00", reason="smoke"
    )
    desk.press("Give the order")
    assert [(row["resource"], row["on"], row["start"], row["end"]) for row in desk.api.rows("orders")] == [
        ("gas", True, at(-1), at(4)),
        ("coal", False, at(2), at(3)),
    ]
    desk.rig.now += timedelta(minutes=10)
    desk.open("operate")
    desk.press("End on gas from 2026-01-05 14:00")
    desk.press("Withdraw off coal from 2026-01-05 17:00")
    assert [(row["resource"], row["end"]) for row in desk.api.rows("orders")] == [("gas", at(-1, 10))]


def test_a_forecast_is_uploaded_in_the_markets_zone(desk):
    def upload(*rows):
        content = "\n".join(["start;wind;city", *rows]).encode()
        desk.page.set_input_files(
            "#file", {"name": "forecast.csv", "mimeType": "text/csv", "buffer": content}
        )
        return desk.press("Upload")

    desk.open("operate")
    assert upload("2026-01-05 21:00;30;150", "2026-01-05 22:00;30;much") == 422
    desk.visitor.excuse(422)
    assert all(word in desk.text("#forecast-errors") for word in ("row 3", "city", "much"))
    assert upload("2026-01-05 21:00;30;150,5", "2026-01-05 22:00;3000;160") == 200
    assert "from 5 Jan 21:00 CET to 5 Jan 23:00 CET" in desk.text("#done")
    assert "'wind'" in desk.text("#done ul")
    desk.open("now")
    assert desk.visitor.traces("demand")["forecast"]["y"][-3:] == [150.5, 160, 160]


def test_settings_change_only_where_the_operator_changed_them(desk):
    desk.open("settings")
    desk.api.put(healthy_town(scheduled=True, offer_cap=900)[0], 200)
    desk.fill("settings", gap="0,01", invoice_after_days="", dispatch_minutes="7", bands="bought band")
    assert "not a whole number of 7-minute" in desk.refused("Save the settings", "settings-dispatch_minutes")
    desk.fill("settings", dispatch_minutes="15")
    desk.press("Save the settings")
    assert "Gap: from 0.005 to 0.01" in desk.text("#done")
    changed = {"gap": 0.01, "invoice_after_days": None, "dispatch_minutes": 15, "bands": "contract"}
    kept = {"offer_cap": 900, "timezone": "Europe/Berlin", "horizon_periods": 2, "scheduled": True}
    assert (changed | kept).items() <= desk.api.get("").items()


def test_a_market_is_paused_resumed_archived_and_restored(desk):
    api = desk.api
    desk.rig.tick(at(0, -30), working=False)
    desk.open("settings")
    desk.press("Pause")
    assert api.get("")["scheduled"]
    desk.press("Pause it")
    assert not api.get("")["scheduled"]
    desk.follow("Now")
    assert "The market is paused" in desk.text("#health")
    desk.follow("Resume it")
    desk.press("Resume")
    assert api.get("")["next_gate"] == at(0, 30)
    desk.press("Archive")
    assert api.get("")["archived_at"] is None
    desk.press("Archive it")
    assert api.get("")["archived_at"] == at(0, -30)
    desk.follow("hourahead")
    assert api.market in desk.text("#archived")
    desk.follow(api.market)
    assert "Archived" in desk.text("#health")
    desk.follow("Settings")
    desk.press("Restore")
    assert api.get("")["archived_at"] is None


def test_keys_are_made_and_revoked_and_the_audit_trail_says_by_whom(desk):
    desk.open("settings")
    desk.follow("Keys")
    desk.fill("create", role="participant")
    assert "needs the owner" in desk.refused("Make the key", "create-owner")
    desk.fill("create", owner="soutco")
    desk.press("Make the key")
    assert "did you mean 'southco'" in desk.text("#done")
    key = desk.text("#secret")
    holder, key_id = Api(desk.rig.http, key, desk.api.market), key.split("_")[1]
    assert holder.get("")["resources"] == []
    desk.page.reload()
    assert (key in desk.text(), desk.text("#keys").count("soutco")) == (False, 1)
    desk.press(f"Revoke {key_id}")
    holder.get("")
    desk.press("Revoke it")
    holder.get("", 401)
    desk.follow("Audit")
    desk.page.select_option("#choose-action", "revoke_key")
    desk.press("Show")
    (row,) = desk.page.locator("#events tbody tr").all_inner_texts()
    operator = desk.api.key.split("_")[1]
    assert row.split("\t") == [
        "5 Jan 14:00 CET",
        f"operator ({operator})",
        "revoke key",
        "–",
        f"id: {key_id}",
    ]


def test_a_day_that_is_slow_to_add_up_follows_the_verdict(desk, monkeypatch):
    monkeypatch.setattr(grid, "QUICK_PRICES", 1)
    desk.rig.clear()
    first = desk.page.goto(f"{desk.visitor.address}/console/markets/{desk.api.market}/now").text()
    assert ("Healthy" in first, "Output by fuel" in first) == (True, False)
    desk.page.wait_for_selector("#output .js-plotly-plot")
    (coal,) = desk.api.rows("contracts", resource="coal")
    assert desk.visitor.traces("output")["coal"]["y"] == [pytest.approx(coal["expected_mw"], abs=1e-3)]
    assert "Output by fuel" in desk.page.reload().text()
