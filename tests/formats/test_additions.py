"""What an import adds to a grid: a forecast, offers, the freedom to commit, and contingencies."""

import io
import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas
import pytest
from pytest import approx
from scipy.sparse.csgraph import connected_components

from hourahead import Case, InputError, ScenarioOptions, prepare_case, read_case, solve, write_document
from hourahead.solver.formats.sheets.workbook import write_workbook
from tests.formats.commands import run

START = datetime(2026, 1, 5, tzinfo=UTC)


def grid(ends=("12", "23", "13", "34", "45"), units="145", loads=(("2", 100), ("3", 300), ("4", 100))):
    """A triangle in zone n, with a tail 3–4–5 in zone s."""
    buses = sorted({bus for pair in ends for bus in pair})
    network = {
        "buses": [{"id": bus, "zone": "n" if bus < "4" else "s"} for bus in buses],
        "branches": [
            {"id": f"b{n}", "from_bus": a, "to_bus": b, "x_pu": 0.1} for n, (a, b) in enumerate(ends)
        ],
    }
    resources = [
        {"id": f"g{bus}", "kind": "generator", "bus": bus, "max_mw": 600, "min_mw": 50} for bus in units
    ]
    resources += [
        {"id": f"d{bus}", "kind": "load", "bus": bus, "mw": mw, "curtailable": False} for bus, mw in loads
    ]
    offers = [
        {"resource": f"g{bus}", "commitment": "must_run", "energy": [{"mw": 600, "price": 10 * n}]}
        for n, bus in enumerate(units, 1)
    ]
    forecast = {"start": START, "periods": [{"scenarios": [{"id": "base"}]}]}
    return Case.parse(
        {"system": {"network": network, "resources": resources}, "offers": offers, "forecast": forecast}
    )


def table(text):
    return pandas.read_csv(io.StringIO(text.replace("T0", "2026-01-05T00:00Z")), index_col=0)


@pytest.mark.parametrize(
    ("text", "mw"),
    [
        ("time,load\nT0,1000", {"d2": 200, "d3": 600, "d4": 200}),
        ("time,MW\nT0,1000", {"d2": 200, "d3": 600, "d4": 200}),
        ("time,Total Load (GW),G5\nT0,1,70", {"d2": 200, "d3": 600, "d4": 200, "g5": 70}),
        ("time,Zone N,s\nT0,800,30", {"d2": 200, "d3": 600, "d4": 30}),
        ("time,zone n\nT0,800", {"d2": 200, "d3": 600}),
        ("time,load,zone s\nT0,1000,600", {"d2": 100, "d3": 300, "d4": 600}),
        ("time,load,d3\nT0,1000,0", {"d2": 500, "d3": 0, "d4": 500}),
        ("time,n,s,total\nT0,800,30,830", {"d2": 200, "d3": 600, "d4": 30}),
        ("time,resource,mw\nT0,load,1000\nT0,g1,5", {"d2": 200, "d3": 600, "d4": 200, "g1": 5}),
    ],
)
def test_a_column_is_spread_over_its_loads_by_their_shares(text, mw):
    case, notes = prepare_case(grid(), forecast=table(text))
    assert case.forecast.periods[0].scenarios[0].mw == approx(mw)
    assert any("by their shares" in note for note in notes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,lod\nT0,1", "column 'lod': unknown resource or zone"),
        ("time,load,demand\nT0,1,1", "column 'demand': repeats column 'load'"),
        ("time,load\nT0,-5", "row 2, column 'load': must not be negative"),
        ("time,load,g1\nT0,,5", "row 2: has no value for 'load'"),
        ("time,load,g1\nT0,5,-50", "row 2, column 'g1': available power must not be negative"),
        ("time,load,d3\nT0,100,300", "row 2, column 'load': is 100 MW, but .* sum to 300"),
        ("time,n,s,total\nT0,800,30,900", "column 'total': is 900 MW, but .* sum to 830"),
    ],
)
def test_a_bad_forecast_is_refused_with_its_place(text, cause):
    with pytest.raises(InputError, match=cause):
        prepare_case(grid(), forecast=table(text))


def test_a_history_makes_scenarios_with_tails():
    def series(first, values):
        return pandas.DataFrame({"load": values}, pandas.date_range(first, periods=len(values), freq="h"))

    errors = series(START - timedelta(hours=400), np.random.default_rng(0).normal(0, 30, 400))
    case, _ = prepare_case(grid(), forecast=series(START, [500.0, 600.0]), errors=errors)
    scenarios = case.forecast.periods[0].scenarios
    assert [own.id for own in scenarios] == ["low", "s1", "s2", "s3", "s4", "high"]
    totals = [sum(own.mw.values()) for own in scenarios]
    assert totals == sorted(totals, reverse=True)
    # The mean of a normal distribution's last 2 % lies 2.42 deviations out.
    assert (totals[0], scenarios[0].probability) == (approx(500 + 2.42 * 30, abs=15), approx(0.02, abs=0.002))
    assert [own.mw["d3"] for own in scenarios] == approx([0.6 * total for total in totals])
    with pytest.raises(InputError, match="scenarios need a history"):
        prepare_case(grid(), forecast=series(START, [500.0]), scenarios=ScenarioOptions())


def test_commit_lets_dear_units_stop():
    assert solve(grid()).expected_cost == approx(400 * 10 + 50 * 20 + 50 * 30)
    case, _ = prepare_case(grid(), commit=True)
    assert solve(case).expected_cost == approx(500 * 10)
    assert all(own.curtailable for own in case.system.resources if own.kind == "load")


def test_offers_replace_costs_but_keep_the_commitment():
    case, _ = prepare_case(grid(), offers=table("resource,energy_1_mw,energy_1_price\nG5,600,5"))
    assert solve(case).expected_cost == approx(400 * 5 + 50 * 10 + 50 * 20)
    with pytest.raises(InputError, match="row 2, column 'resource': unknown resource 'g9'"):
        prepare_case(grid(), offers=table("resource,no_load\ng9,5"))


def test_n_minus_1_lists_units_as_states_and_branches_as_preventive():
    case, notes = prepare_case(grid(), n_minus_1=True, failure_rate=0.003)
    assert [own.to_data() for own in case.system.contingencies] == [
        *({"id": f"lose-g{n}", "resources": [f"g{n}"], "probability": 0.003} for n in "145"),
        *({"id": f"lose-b{n}", "branches": [f"b{n}"], "preventive": True} for n in "012"),
        {"id": "lose-b3", "resources": ["g4", "d4", "g5"], "branches": ["b3"], "probability": 0.003},
    ]
    assert any(note.startswith("Left out") and "lose-b4" in note for note in notes)
    assert prepare_case(case, n_minus_1=True).case == case
    with pytest.raises(InputError, match=r"--failure-rate: the chances of 4 losses sum to 1\.2"):
        prepare_case(grid(), n_minus_1=True, failure_rate=0.3)


@pytest.mark.parametrize("seed", range(20))
def test_a_branch_is_preventive_exactly_if_the_grid_holds_together_without_it(seed):
    draw, buses = random.Random(seed), "123456789"
    ends = [(bus, draw.choice(buses[:n])) for n, bus in enumerate(buses) if n]
    ends += [tuple(draw.sample(buses, 2)) for _ in range(draw.randrange(4))]
    case, _ = prepare_case(grid(ends, buses, [(bus, 10) for bus in buses]), n_minus_1=True)
    losses = {own.id: own for own in case.system.contingencies}
    for n in range(len(ends)):
        joined = np.zeros((9, 9))
        for one, other in ends[:n] + ends[n + 1 :]:
            joined[int(one) - 1, int(other) - 1] = 1
        count, labels = connected_components(joined, directed=False)
        loss = losses[f"lose-b{n}"]
        assert loss.preventive == (count == 1)
        if count == 2:
            smaller = {buses[at] for at in np.flatnonzero(labels == np.bincount(labels).argmin())}
            assert {name[1] for name in loss.resources} == smaller


def test_the_command_takes_a_workbook_and_writes_nothing_after_a_refusal(tmp_path):
    write_document(grid(), tmp_path / "grid.json")
    run("export", tmp_path / "grid.json", "--out", tmp_path / "grid")
    rows = [["time", "load"], ["2026-01-05 01:00", 250.0], ["2026-01-05 01:30", 500.0]]
    (tmp_path / "day.xlsx").write_bytes(write_workbook({"Sheet1": rows}))
    command = ("import", "tables", tmp_path / "grid", "--forecast", tmp_path / "day.xlsx", "--commit")
    command += ("--offers-template", tmp_path / "offers.csv", "--out", tmp_path / "case.json")
    assert "day.xlsx, sheet 'Sheet1': row 2, column 'time'" in run(*command, status=2)
    assert "must be n-1" in run(*command, "--contingencies", "n-2", status=2)
    assert not {"case.json", "offers.csv"} & {own.name for own in tmp_path.iterdir()}
    run(*command, "--timezone", "Europe/Oslo", "--contingencies", "N-1")
    case = read_case(tmp_path / "case.json")
    assert (case.forecast.start, case.forecast.period_minutes) == (START, 30)
    assert case.system.contingencies[0].probability == approx(0.0001 / 2)


def test_on_a_feeder_no_branch_loses_the_only_unit():
    feeder = grid(("12", "23", "34", "45", "56"), "1", [(bus, 10) for bus in "23456"])
    losses = prepare_case(feeder, commit=True, n_minus_1=True).case.system.contingencies
    assert [loss.id for loss in losses] == ["lose-g1"]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time,load,requirement_up\nT0,500,50", "no resource offers it"),
        ("time,load\nT0,500000", "is it in MW?"),
    ],
)
def test_a_forecast_that_cannot_be_met_gets_a_warning(text, warning):
    assert warning in " ".join(prepare_case(grid(), forecast=table(text)).notes)


def test_an_offer_for_a_unit_that_is_out_of_service_gets_a_warning():
    data = grid().to_data()
    data["offers"][0]["commitment"] = "unavailable"
    offers = table("resource,energy_1_mw,energy_1_price\ng1,600,5")
    assert "stay unavailable" in " ".join(prepare_case(Case.parse(data), offers=offers).notes)


def test_what_a_new_forecast_leaves_behind_gets_a_warning():
    data, second = grid().to_data(), START + timedelta(hours=1)
    data["forecast"]["periods"] = [{"scenarios": [{"id": "base"}], "requirements": [{"up_mw": 0}]}] * 2
    data["offers"][0]["end"] = second
    data["outages"] = [
        {"id": "repair", "resources": ["g5"], "start": second, "end": second + timedelta(hours=1)}
    ]

    def warnings(text):
        notes = prepare_case(Case.parse(data), forecast=table(text)).notes
        return [note for note in notes if note.startswith("Warning")]

    assert warnings("time,load,requirement_up\nT0,500,0") == []
    requirements, times = warnings("time,load\n2026-03-01T12:00Z,500")
    assert "reserve requirements" in requirements
    assert times.endswith("outside this forecast: g1, repair.")


def test_a_new_forecast_keeps_the_requirements_of_the_periods_that_it_lies_in():
    data = grid().to_data()
    data["system"]["rules"] = {"reserve_requirements": [{"up_mw": 1}]}
    data["forecast"]["periods"] = [{"scenarios": [{"id": "base"}], "requirements": [{"up_mw": 60}]}]

    def required(text):
        forecast = prepare_case(Case.parse(data), forecast=table(text)).case.forecast
        return [[own.up_mw for own in period.requirements] for period in forecast.periods]

    assert required("time,load\nT0,500\n2026-01-05 01:00Z,500") == [[60], []]
    assert required("time,load,requirement_up\nT0,500,20") == [[20]]
