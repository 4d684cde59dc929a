"""The examples in docs/market.md run, and print what the page shows."""

import json
import re
import shlex

import pytest
from pytest import approx
from typer.testing import CliRunner

from hourahead.app.cli import cli
from tests.support import ROOT

PAGE = (ROOT / "docs" / "market.md").read_text(encoding="utf-8")


def figures(table):
    """Prices that tie may move a little with the solver's version."""
    return [float(cell.replace(",", "")) for cell in re.findall(r" ([\d,.]+) \|", table)]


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


def test_flexible_demand_takes_its_quota_once_in_the_cheapest_hours(run_example):
    periods = run_example("flexible-demand")
    assert [-period["mw"]["depot"] for period in periods] == approx([0, 0, 20, 20, 10, 0, 0, 0], abs=1e-4)


def test_thermal_storage_carries_the_cooling_at_the_peak_and_never_feeds_the_grid(run_example):
    periods = run_example("thermal-storage")
    taken = [-period["mw"]["cooling"] - period["mw"]["ice"] for period in periods]
    assert taken[4:7] == approx([0, 0, 0], abs=0.01)
    assert min(taken) >= -1e-4
    assert periods[-1]["stored_mwh"]["ice"] == approx(5, abs=1e-3)
