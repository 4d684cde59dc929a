"""A result as tables, and the rest of the Python API for research."""

import json
from datetime import timedelta

import pandas
import pytest
from openpyxl import load_workbook
from pytest import approx

import hourahead
from hourahead import Case, InputError, solve, write_document
from tests.formats.commands import run
from tests.formats.test_additions import START, grid
from tests.support import REFERENCE

FORMULA = '=HYPERLINK("x")'


@pytest.fixture
def case():
    """Coal at bus 1 for 10 $/MWh and gas at bus 2 for 20. The line 1–3 is full, so bus 3 pays 30."""
    data = grid(("12", "13", "23"), "12", (("3", 300),)).to_data()
    data["system"]["network"]["branches"][1]["rating_mw"] = 180
    return Case.parse(json.loads(json.dumps(data).replace('"g1"', json.dumps(FORMULA))))


def test_the_tables_hold_what_was_worked_out_by_hand(case):
    tables = hourahead.result_tables(case, solve(case))
    assert dict(tables["prices"].set_index("bus").lmp) == approx({"1": 10, "2": 20, "3": 30})
    assert dict(tables["schedule"].set_index("resource").expected_mw) == approx(
        {FORMULA: 240, "g2": 60, "d3": -300}
    )
    assert list(tables["contracts"].contract_mw) == approx([240, 60, -300])
    assert list(tables["flows"].flow_mw) == approx([60, 180, 120])
    assert list(tables["constraints"].branch) == ["b1"]
    assert tables["costs"].cost.sum() == approx(3600) == tables["summary"].expected_cost[0]
    assert (tables["violations"].empty, tables["prices"].start[0]) == (True, START)
    with pytest.raises(InputError, match="not one of this case"):
        hourahead.result_tables(grid(), solve(case))


def test_a_period_s_flows_are_the_mean_of_its_base_states():
    for name in ("three-bus-secure", "dc-link"):
        result = solve(hourahead.read_case(REFERENCE / f"{name}.case.json"), hourahead.Options(states=True))
        for period in result.periods:
            bases = [state for state in period.states if state.contingency is None]
            total = sum(state.probability for state in bases)
            means = {n: sum(s.probability * s.flow_mw[n] for s in bases) / total for n in bases[0].flow_mw}
            assert period.flow_mw == approx(means, abs=1e-6)


def test_solve_writes_a_workbook_or_a_folder_in_which_text_stays_text(case, tmp_path):
    write_document(case, source := tmp_path / "case.json")
    for _ in range(2):
        run("solve", source, "--out", tmp_path / "result.xlsx")
        run("solve", source, "--out", f"{tmp_path}/result/")
    cell = load_workbook(tmp_path / "result.xlsx")["schedule"]["B2"]
    assert (cell.value, cell.data_type) == (FORMULA, "s")
    assert list(pandas.read_excel(tmp_path / "result.xlsx", "prices").lmp) == approx([10, 20, 30])
    schedule = pandas.read_csv(tmp_path / "result" / "schedule.csv")
    assert (schedule.resource[0], schedule.expected_mw[2]) == (f"'{FORMULA}", approx(-300))


def test_tables_of_another_kind_are_never_replaced(case, tmp_path):
    write_document(case, source := tmp_path / "case.json")
    for name, cause in (("tables.xlsx", "exists, and is not a result"), ("tables", "holds branches.csv")):
        run("export", source, "--out", tmp_path / name)
        assert cause in run("solve", source, "--out", tmp_path / name, status=2)
    assert "does not exist" in run("solve", source, "--out", f"{tmp_path}/no/result/", status=2)


@pytest.mark.parametrize("is_sheet", [True, False])
def test_a_result_that_somebody_has_added_to_is_never_replaced(case, tmp_path, is_sheet):
    result, workbook, folder = solve(case), tmp_path / "r.xlsx", tmp_path / "r"
    for path in (workbook, folder):
        hourahead.write_result_tables(case, result, path)
    book = load_workbook(workbook)
    (book.create_sheet("mine") if is_sheet else book["prices"])["H1"] = "margin"
    book.save(workbook)
    (folder / "prices.csv").write_bytes((folder / "prices.csv").read_bytes().replace(b"\r\n", b",mine\r\n"))
    for path, cause in ((workbook, "is not a result"), (folder, "holds prices")):
        with pytest.raises(hourahead.InputError, match=cause):
            hourahead.write_result_tables(case, result, path)


def test_scenarios_and_a_simulation_need_only_public_names(case):
    times = [START, START + timedelta(hours=1)]
    paths = pandas.DataFrame({"time": times * 2, "path": [1, 1, 2, 2], "d3": [200, 210, 240, 250]})
    forecast, _ = hourahead.make_scenarios(
        case.system, hourahead.ScenarioOptions(scenarios=2), ensemble=paths
    )
    assert [(own.mw["d3"], own.probability) for own in forecast.periods[0].scenarios] == [
        (240, 0.5),
        (200, 0.5),
    ]
    comparison = hourahead.simulate(
        hourahead.with_forecast(case, forecast),
        hourahead.SimulationSettings(dispatch_minutes=60),
        policies=["perfect"],
        actual=pandas.DataFrame({"d3": [200, 210]}, times),
    )
    # Gas stays at its minimum of 50 MW.
    assert sum(own.costs.energy for own in comparison.runs[0].periods) == approx(310 * 10 + 100 * 20)
