"""The examples in docs/market.md run, and print what the page shows."""

import json
import re
import shlex
from collections import Counter

import pytest
from pytest import approx
from typer.testing import CliRunner

from hourahead.app.cli import cli
from hourahead.solver.market_rules.settlement import settle_day
from tests.market.builders import at, forecast, load, market_of, offer, unit
from tests.market.rolling import Rolling
from tests.support import ROOT

PAGE = (ROOT / "docs" / "market.md").read_text(encoding="utf-8")


def figures(table):
    """Prices that tie may move a little with the solver's version."""
    return [float(cell.replace(",", "")) for cell in re.findall(r" ([\d,.]+) \|", table)]


def table(corner):
    """The numbers of the page's table with this first heading, by row and column."""
    head, _, *rows = (
        re.search(rf"^\| {corner} \|.*?\n\n", PAGE, re.DOTALL | re.MULTILINE)[0].strip().splitlines()
    )
    columns = re.findall(r"`(\w+)`", head)
    return {
        (name, column): float(cell.replace(",", ""))
        for name, *cells in (row.replace("|", " ").split() for row in rows)
        for column, cell in zip(columns, cells, strict=True)
    }


def test_the_opening_hour_is_cleared_dispatched_and_settled_as_shown():
    market = market_of(unit("coal", 100), unit("gas", 100), load("town"), horizon_periods=1)
    offers = [offer("coal", 20), offer("gas", 50, reserve_up={"price": 4}, reserve_down={"price": 5})]
    run = Rolling(market, offers, [forecast(town=[(120, 160)])]).clear(0)
    shown = table("contract")
    assert {key: run.contracted(*key)[0] for key in shown} == approx(shown, abs=1e-4)
    for minutes in range(0, 60, 5):
        run.dispatch(minutes, town=150)
    assert run.dispatched("gas") == approx([50] * 12)
    paid = Counter()
    for line in settle_day(market, at().date(), run.history, at(24)):
        paid[line.resource, line.kind] += line.amount
    assert paid == Counter(table("paid to"))


@pytest.fixture
def run_example(tmp_path, monkeypatch):
    def run(name):
        pattern = (
            rf"```json\n([^`]*)```\n\n```console\n\$ hourahead (\S+ examples/{name}.json .*)\n([^`]*)```"
        )
        excerpts, command, shown = re.search(pattern, PAGE).groups()
        verb, source, *options = shlex.split(command)
        assert all(line in (ROOT / source).read_text(encoding="utf-8") for line in excerpts.splitlines())
        monkeypatch.chdir(tmp_path)
        result = CliRunner().invoke(cli, [verb, str(ROOT / source), *options], catch_exceptions=False)
        assert figures(result.stdout)[: len(figures(shown))] == approx(figures(shown), rel=0.01, abs=0.1)
        return json.loads((tmp_path / options[-1]).read_bytes())["runs"][0]["periods"]

    return run


@pytest.mark.slow
def test_flexible_demand_takes_its_quota_once_in_the_cheapest_hours(run_example):
    periods = run_example("flexible-demand")
    assert [-period["mw"]["depot"] for period in periods] == approx([0, 0, 20, 20, 10, 0, 0, 0], abs=1e-4)


@pytest.mark.slow
def test_thermal_storage_carries_the_cooling_at_the_peak_and_never_feeds_the_grid(run_example):
    periods = run_example("thermal-storage")
    taken = [-period["mw"]["cooling"] - period["mw"]["ice"] for period in periods]
    assert taken[4:7] == approx([0, 0, 0], abs=0.01)
    assert min(taken) >= -1e-4
    assert periods[-1]["stored_mwh"]["ice"] == approx(5, abs=1e-3)
