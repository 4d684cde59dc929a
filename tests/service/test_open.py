"""`hourahead open`, against a service whose clock is the real one."""

from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from hourahead import Case, write_document
from hourahead.app.jobs.runner import Runner
from hourahead.client import Client
from tests.formats.commands import run
from tests.formats.test_additions import START, grid


@pytest.fixture
def opener(rig, tmp_path, monkeypatch):
    """A job is solved when it is first waited for."""
    wait = Client.wait
    monkeypatch.setattr(Client, "wait", lambda self, job: rig.work() or wait(self, job))
    monkeypatch.setenv("HOURAHEAD_KEY", rig.operator.key)
    rig.now = datetime.now(UTC)

    def open_market(*more, status=0, **parts):
        periods = [{"scenarios": [{"id": "base"}]}] * 4
        data = grid().to_data() | {"forecast": {"start": START, "periods": periods}} | parts
        write_document(Case.parse(data), tmp_path / "case.json")
        return run(
            "open", tmp_path / "case.json", "--market", "m", "--url", rig.http.base_url, *more, status=status
        )

    return open_market


def test_a_case_is_shifted_with_its_offers_outages_and_state(rig, opener, capsys):
    second = START + timedelta(hours=1)
    offers = [
        {"resource": "g1", "energy": [{"mw": 600, "price": 2500}], "end": START + timedelta(hours=3)},
        {"resource": "g4", "energy": [{"mw": 600, "price": 3000}]},
    ]
    outages = [{"id": "repair", "resources": ["g5"], "end": second}]
    said = opener(
        "--start", "now", offers=offers, outages=outages, state={"g4": {"on": False, "locked": [True]}}
    )
    assert "-1,000 to 3,000 $/MWh" in said
    assert "forecast runs out at" in capsys.readouterr().out
    assert rig.operator.get("")["scheduled"]
    first = rig.operator.rows("prices", location="1")[0]
    start = datetime.fromisoformat(first["interval_start"])
    assert (first["lmp"], rig.now - timedelta(hours=1) < start <= datetime.now(UTC)) == (approx(2500), True)
    contracts = rig.operator.rows("contracts", end=(start + timedelta(hours=1)).isoformat())
    assert {row["resource"]: row["expected_mw"] for row in contracts if row["resource"][0] == "g"} == approx(
        {"g1": 450, "g4": 50, "g5": 0}
    )
    # From here the clock clears, and g5, which has no offer, is free as it was in the case.
    for hour in (1, 2):
        for _ in range(2):
            rig.tick((start + timedelta(hours=hour, minutes=-20)).isoformat())
    assert [row["lmp"] for row in rig.operator.rows("prices", location="1")] == approx([2500, 0, 0])
    assert "a market 'm' already" in opener("--start", "now", status=2)


def test_a_market_for_later_publishes_its_first_period_and_waits(rig, opener):
    start = (rig.now + timedelta(days=2)).replace(minute=0, second=0, microsecond=0)
    opener("--start", start.isoformat())
    rig.tick((rig.now + timedelta(hours=3)).isoformat())
    assert [datetime.fromisoformat(row["interval_start"]) for row in rig.operator.rows("prices")] == [
        start
    ] * 5
    assert rig.operator.rows("missed") == []


def test_feed_posts_the_next_forecast(rig, opener):
    start = (rig.now + timedelta(days=2)).replace(minute=0, second=0, microsecond=0)
    assert "no market 'm'" in opener("--feed", "--start", "now", status=2)
    opener("--start", start.isoformat())
    later = start + timedelta(hours=4)
    forecast = {"start": later, "periods": [{"scenarios": [{"id": "high", "mw": {"d3": 700}}]}]}
    assert "import it with --forecast" in opener("--feed", "--start", "now", status=2)
    other = grid(units="1").to_data() | {"forecast": forecast}
    assert "is not this market's grid" in opener("--feed", **other, status=2)
    said = opener("--feed", forecast=forecast | {"period_minutes": 30}, status=2)
    assert "case.json: /forecast/period_minutes" in said
    opener("--feed", forecast=forecast)
    rig.run("clearings", later.isoformat())
    assert rig.operator.rows("prices", start=later.isoformat())[0]["lmp"] == approx(20)


def test_an_attempt_that_failed_is_taken_up_again(rig, opener, monkeypatch):
    with monkeypatch.context() as broken:
        cancel = lambda _, job: rig.operator.post(f"/v1/jobs/{job}/cancel", status=200)  # noqa: E731
        broken.setattr(Runner, "run", cancel)
        assert "run this command again" in opener("--start", "now", status=1)
    assert not rig.operator.get("")["scheduled"]
    opener("--start", "now", "--time-limit", "60")
    assert rig.operator.rows("prices")[0]["lmp"] == approx(10)


@pytest.mark.parametrize(("units", "settings"), [("1", {}), ("145", {"gate_minutes": 20})])
def test_a_market_that_was_made_by_hand_is_left_alone(rig, opener, units, settings):
    with Client(str(rig.http.base_url), rig.operator.key) as client:
        client.market("m").put(grid(units=units).system, scheduled=False, **settings)
    assert "a market 'm' already" in opener("--start", "now", status=2)
    assert rig.operator.get("")["version"] == 1


def test_nothing_is_posted_after_a_refusal(rig, opener, monkeypatch):
    assert "give --start now" in opener(status=2)
    assert "--start: must be now" in opener("--start", "soon", status=2)
    assert "--timezone: unknown time zone" in opener("--start", "now", "--timezone", "Mars", status=2)
    assert "--market: must be a letter" in opener("--start", "now", "--market", "a/b", status=2)
    for key, cause in (
        ("", "is not set"),
        ("ha_wrong", "operator's key"),
        (rig.api("reader").key, "operator's key"),
    ):
        monkeypatch.setenv("HOURAHEAD_KEY", key)
        assert cause in opener("--start", "now", status=2)
    assert rig.operator.get("/v1/markets")["items"] == []
