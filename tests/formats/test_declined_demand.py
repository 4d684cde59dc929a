"""A pump or a bidding load that declines at its own price is not shown as unserved."""

import re
from zoneinfo import ZoneInfo

import pytest

from hourahead.app.cli.summary import print_summary
from hourahead.app.market.stored.plan import Plan
from hourahead.app.report.document import plan_report
from hourahead.solver.schema import Options, Result
from hourahead.solver.solving import solve
from hourahead.solver.verification import verify
from tests.formats.matpower_cases import GEN, read
from tests.solver.build import case, column, generator, load, offer, scenario


def shown(capsys, case, result):
    """The summary, and each period's served, unserved and declined MW."""
    print_summary(case, result)
    text = capsys.readouterr().out
    assert re.search("served MW +unserved MW +declined", text)
    rows = re.findall(r"(?m)^\d{4}-\S+ \S+ +\d+ +(\S+) +(\S+) +(\S+)", text)
    return text, [tuple(map(float, row)) for row in rows]


def test_a_pump_that_stands_still(tmp_path, capsys):
    pumped, _ = read(tmp_path, gen=f"{GEN}\n2 0 0 0 0 1 100 1 0 -30", gencost="2 0 0 2 20 0\n2 0 0 2 5 0")
    result = solve(pumped)
    text, rows = shown(capsys, pumped, result)
    assert rows == [(100, 0, 30)]
    assert "demand given up 150.00" in text
    report = plan_report(Plan(pumped, result.to_data()), ZoneInfo("UTC"), None, None)
    assert ">demand given up<" in report
    assert ">unserved<" not in report

    first_release = result.to_data()
    del first_release["periods"][0]["resources"]["gen-2"]["expected_declined_mw"]
    assert shown(capsys, pumped, Result.parse(first_release))[1] == rows
    assert Plan(pumped, first_release).shed_mw(0) == {}


def test_bids_unused_in_one_scenario_do_not_hide_what_another_sheds(capsys):
    periods = [[scenario("calm", 0.5, G=50), scenario("windy", 0.5, G=200)]] * 2
    offers = [offer("G", 20), offer("D", energy=[{"mw": 30, "price": 90}])]
    short = case([generator("G"), load("D", 100)], offers, periods=periods)
    result = solve(short, Options(states=True))
    assert column(result, "D", "expected_declined_mw") == pytest.approx([15, 15])
    assert shown(capsys, short, result)[1] == [(75, 10, 15)] * 2
    assert Plan(short, result.to_data()).shed_mw(1) == pytest.approx({"D": 10})

    assert verify(short, result).ok
    data = result.to_data()
    data["periods"][1]["resources"]["D"]["expected_declined_mw"] = 25
    assert "expected_declined_mw differs" in str(verify(short, Result.parse(data)).findings[0])
