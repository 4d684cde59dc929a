"""The console in real Chromium, against the API's own answers."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor

from playwright.sync_api import expect
from pytest import approx

from hourahead.app.jobs import queue
from hourahead.solver.schema import Progress
from tests.console.browsing import Visitor, other_site
from tests.console.markets import healthy_town, open_town, renamed, town
from tests.service.rig import at

PAGES = ["now", "plan", "prices", "history", "why", "participant"]
SLOW = {"timeout": 60_000}


def test_each_role_signs_in_and_gets_its_own_pages(rig, visit):
    open_town(rig, healthy_town())
    rig.clear()
    roles = {
        "operator": (rig.operator, [*PAGES, "operate", "settings", "keys", "audit"]),
        "southco": (rig.api("participant", "southco"), PAGES),
        "reader": (rig.api("reader"), ["now", "prices", "history", "why"]),
    }
    for name, (api, pages) in roles.items():
        visitor = visit(api)
        assert visitor.text("#who") == name
        assert visitor.text("nav").lower().split() == pages
        assert "Healthy" in visitor.text("#health")
    assert visitor.open("plan") == 403
    assert "needs the role operator or participant" in visitor.text()
    visitor.excuse(403)
    visitor.press("Sign out")
    visitor.open("prices")
    assert visitor.text("h1") == "Sign in"
    visitor.page.fill("#key", "ha_wrong")
    assert visitor.press("Sign in") == 401
    assert "unknown or was revoked" in visitor.text()
    visitor.excuse(401)
    visitor.page.fill("#key", f" {rig.operator.key} ")
    visitor.press("Sign in")
    assert visitor.text("h1") == "Prices"


def test_an_operator_watches_a_clearing_finish(rig, visit):
    open_town(rig, healthy_town())
    visitor = visit(rig.operator)
    page = visitor.page
    assert "Not cleared yet" in visitor.text("#health")
    assert page.input_value("#job-start") == "2026-01-05 15:00"
    visitor.press("Clear")
    assert "Waiting for a worker" in visitor.text("#status")
    # This market solves before a page could show it, so a worker first reports as on a slow one.
    with rig.service.transaction() as session:
        claim = queue.claim(session, rig.messages.pop(), rig.now, 30)
    for seconds, cost, bound in ((1, 9000, 7000), (2, 8000, 7900)):
        told = Progress(phase="dive", elapsed_s=seconds, cost=cost, lower_bound=bound, gap=1 - bound / cost)
        with rig.service.transaction() as session:
            queue.renew(session, claim, told)
        expect(page.locator("#status")).to_contain_text(f"Cost ${cost:,}, bound ${bound:,}", **SLOW)
    expect(page.locator("#closing-chart .point")).to_have_count(4, **SLOW)
    assert {name: own["y"] for name, own in visitor.traces("closing").items()} == {
        "cost": [9000, 8000],
        "bound": [7000, 7900],
    }
    with rig.service.transaction() as session:
        queue.release(session, claim)
    with ThreadPoolExecutor() as worker:
        worker.submit(rig.work)
        expect(page.locator("#health")).to_contain_text("Healthy", **SLOW)
    (job,) = rig.operator.rows("jobs")
    assert f"${job['summary']['expected_cost']:,.0f}" in visitor.text("#status")
    assert "5 Jan 15:00 CET" in visitor.text("#status")
    expect(page.locator("#output .js-plotly-plot")).to_be_visible(**SLOW)
    visitor.context.clear_cookies()
    expect(page.locator("#stale")).to_contain_text("The session has ended", **SLOW)
    expect(page.locator("#health")).to_be_hidden()


def test_the_charts_show_what_the_api_gives(rig, visit):
    open_town(rig)
    rig.clear()
    rig.dispatch()
    api, visitor = rig.operator, visit(rig.operator)

    def planned(resource, field):
        return [row[field] for row in api.rows("schedule", resource=resource)]

    def close(values):
        return approx(values, abs=0.006)

    visitor.open("plan?resource=gas")
    fuels = visitor.traces("fuels")
    for fuel, resource in {"coal": "coal", "gas": "gas", "wind": "wind", "storage": "battery"}.items():
        assert fuels[fuel]["y"] == close(planned(resource, "expected_mw"))
    assert fuels["coal"]["customdata"] == ["5 Jan 15:00 CET", "5 Jan 16:00 CET"]
    assert "binding" in visitor.page.locator("#fuels .annotation").text_content()
    (cells,) = visitor.traces("commitment").values()
    assert dict(zip(cells["y"], cells["z"], strict=True)) == {
        n: planned(n, "on") for n in ("coal", "wind", "gas")
    }
    assert {name: own["y"][0] for name, own in visitor.traces("wind").items()} == {"calm": 10, "windy": 50}
    assert visitor.traces("load")["calm"]["y"][:2] == [150, 170]
    stored = visitor.traces("storage")
    for name, field in {
        "lower bound": "min_mwh",
        "expected": "expected_mwh",
        "upper bound": "max_mwh",
    }.items():
        assert stored[name]["y"] == close([10, *planned("battery", field)])
    (contract,), band = api.rows("contracts", resource="gas"), visitor.traces("band")
    assert band["contract"]["y"][0] == close(contract["contract_mw"])
    assert band["band"]["y"][0] == close(contract["contract_mw"] + contract["reserve_up_mw"])
    states = api.get("why/reserve", resource="gas")["states"]
    assert band["after a contingency"]["y"] == close([s["mw"] for s in states if s["contingency"]])

    visitor.open("prices?bus=south")
    lmp = {row["location"]: row["lmp"] for row in api.rows("prices")}
    (real,) = api.rows("prices", stage="real_time", location="south")
    stages = visitor.traces("stages")
    assert (stages["hour-ahead"]["y"][0], stages["real time"]["y"][0]) == close((lmp["south"], real["lmp"]))
    (cells,) = visitor.traces("heat").values()
    assert dict(zip(cells["y"], cells["z"], strict=True)) == {
        "north": close(planned("coal", "lmp")),
        "south": close(planned("gas", "lmp")),
    }
    grid = visitor.traces("grid")
    assert dict(zip(grid["buses"]["text"], grid["buses"]["marker"]["color"], strict=True)) == close(lmp)
    assert visitor.page.locator("#grid .annotation").all_text_contents() == ["tie"]
    with visitor.page.expect_download() as download:
        visitor.page.click("#parts-csv")
    with download.value.path().open(encoding="utf-8-sig") as saved:
        assert {row["bus"]: float(row["price ($/MWh)"]) for row in csv.DictReader(saved)} == close(lmp)

    with visitor.page.expect_navigation():
        visitor.page.get_by_role("link", name="north", exact=True).press("Enter")
    visitor.settle()
    (steps,), why = visitor.traces("parts").values(), api.get("why/price", location="north")
    assert dict(zip(steps["y"], steps["x"], strict=True)) == close(
        {"energy": why["energy"], "line tie": why["congestion"], "price": lmp["north"]}
    )


def test_a_participant_posts_offers_and_sees_errors_in_place(rig, visit):
    open_town(rig)
    rig.clear()
    south = rig.api("participant", "southco")
    visitor = visit(south)
    page = visitor.page
    visitor.open("participant")
    total = south.rows("statements", by="owner")[0]["total"]
    assert f"(all)\t{float(total):,.2f}" in visitor.text("#statement")
    assert page.get_by_label("Block 1 price").input_value() == "45"
    page.get_by_label("Block 3 (MW)").fill("10")
    page.get_by_label("Block 3 price").fill("30")
    assert visitor.press("Post the offer") == 422
    wrong = page.get_by_label("Block 3 price")
    expect(wrong).to_have_accessible_description("prices must not fall: 30 follows 45 (in 'gas')")
    expect(wrong).to_be_focused()
    assert len(south.rows("offers", resource="gas")) == 1
    wrong.fill("47,5")
    visitor.press("Post the offer")
    assert "1 offer was accepted" in visitor.text("#done")
    assert south.rows("offers", resource="gas")[-1] == {
        "resource": "gas",
        "start": at(1),
        "commitment": "economic",
        "energy": [{"mw": 200, "price": 45}, {"mw": 10, "price": 47.5}],
        "reserve_up": {"price": 3},
    }

    def upload(*rows):
        content = "\r\n".join(["resource;start;energy_1_mw;energy_1_price", *rows]).encode("utf-8-sig")
        page.set_input_files("#file", {"name": "offers.csv", "mimeType": "text/csv", "buffer": content})
        return visitor.press("Upload")

    assert upload("gas;2026-01-05 17:00;200;50", "gas;2026-01-05 18:00;200;dear") == 422
    assert all(word in visitor.text("#file-errors") for word in ("row 3", "energy_1_price", "dear"))
    visitor.excuse(422)
    assert upload("gas;2026-01-05 17:00;200;50,5") == 200
    *_, last = posted = south.rows("offers", resource="gas")
    assert (len(posted), last["start"], last["energy"]) == (3, at(2), [{"mw": 200, "price": 50.5}])
    assert "200 at 50.5" in visitor.text("#offers")
    visitor.press("Withdraw the offer")
    assert "no offer from 5 Jan 16:00 CET on" in visitor.text("#question")
    visitor.press("Withdraw it")
    assert "gas" not in visitor.text("#offers")
    assert south.rows("offers", resource="gas", start=at(1)) == []


def test_names_with_markup_stay_text_and_every_page_fits_a_phone(rig, visit):
    def marked(name):
        return f"""{name}</script><img src=x onerror="alert(1)"><a href='//x'><b>%{{y}}&amp;{{{{7*7}}}}"""

    names = {
        name: marked(name) for name in ("gas", "south", "southco", "tie", "calm", "battery", "lose-coal")
    }
    open_town(rig, renamed(town(), names))
    rig.clear()
    rig.dispatch()
    rig.operator.post(
        "outages", {"id": names["gas"], "resources": [names["gas"]], "branches": [names["tie"]]}
    )
    visitor = visit(rig.operator, viewport={"width": 360, "height": 740})
    page, drawn, written = visitor.page, "", ""
    page.on("dialog", lambda dialog: (visitor.faults.append("a script ran"), dialog.dismiss()))
    for name in (*PAGES, "operate", "settings"):
        assert visitor.open(name) == 200
        assert page.locator("img, b, svg a, a[href='//x'], tspan[style*=bold]").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, name
        assert page.evaluate(
            "[...document.querySelectorAll('input:not([type=hidden]), select')].every(e => e.labels.length)"
        )
        drawn += "\n".join(page.locator("svg text").all_text_contents())
        written += visitor.text()
    assert [name for name in ("gas", "south", "tie", "calm") if names[name] not in drawn] == []
    assert [name for name in names.values() if name not in written] == []


def test_a_form_on_another_site_changes_nothing(rig, visit, browser):
    """Another port of the same host is the hard case, since the browser sends it the cookie."""
    open_town(rig)
    visitor = visit(rig.operator)
    token = visitor.page.locator("[name=token]").first.input_value()
    fields = {"token": token, "start": at(), "stage": "hour_ahead"}
    inputs = "".join(f"<input name={name} value={json.dumps(value)}>" for name, value in fields.items())
    target = f"{visitor.address}/console/markets/m/now"
    form = f"<form method=post action={target}>{inputs}<button>Win</button></form>"
    with other_site(form) as address:
        stranger = Visitor(browser, address)
        stranger.context.add_cookies(visitor.context.cookies())
        stranger.page.goto(address)
        assert stranger.press("Win") == 403
        assert "sent from another site" in stranger.text()
        stranger.context.close()
    assert rig.operator.rows("jobs") == []
