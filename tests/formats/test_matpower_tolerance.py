"""What has no effect never stops a MATPOWER import, and what has one is read or warned of."""

import cmath
import math
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.sparse import csc_array

from hourahead.solver.errors import InputError
from hourahead.solver.formats import load_case
from hourahead.solver.formats.matpower.script import read_script
from hourahead.solver.schema import Options
from hourahead.solver.solving import solve
from tests.formats.commands import run
from tests.formats.matpower_cases import BRANCH, BUS, COST, GEN, hourly_cost, read, script
from tests.support import ROOT

FAULTS = ROOT / "tests" / "cases" / "faults"
DIFFERS = "the cost will differ from MATPOWER's"
DC_LINE = "mpc.dcline = [1 2 1 0 0 0 0 1 1 0 60 0 0 0 0 0 0];"


def warnings(notes):
    return [note for note in notes if note.startswith("Warning")]


@pytest.mark.parametrize(
    ("name", "network", "cost", "noted"),
    [
        ("pump-with-mvar", "ac", 1000, "gen-2"),
        ("bend-below-minimum", "dc", 2600, DIFFERS),
        ("text-in-unused-field", "dc", 1600, "gen_sourceid"),
        ("branch-to-itself", "dc", 1600, "branch-2"),
        ("no-reactance", "ac", 1610.72, "operating point"),
        ("no-reactance", "dc", 1600, "operating point"),
        ("closed-switch", "dc", 1600, "switch-1"),
        ("closed-switch", "ac", 1600, "switch-1"),
        ("dc-line-cost", "dc", 3100, "dcline-1"),
    ],
)
def test_known_costs(name, network, cost, noted):
    case, notes = load_case(FAULTS / f"{name}.m")
    result = solve(case, Options(network=network, gap=1e-6))
    assert (result.expected_cost, result.violations) == (pytest.approx(cost, abs=0.01), ())
    assert any(noted in note for note in notes)


@pytest.mark.parametrize("limits", [(30, -20), (30, 10), (math.inf, -math.inf), (math.inf, 0)])
@pytest.mark.parametrize("cost", ["2 0 0 2 5 0 0 0 0 0", "1 0 0 3 -30 -700 -10 -500 0 0"])
def test_a_unit_that_only_draws_keeps_reactive_limits_that_are_no_power_factor(tmp_path, limits, cost):
    gen = f"{GEN}\n2 0 0 {limits[0]} {limits[1]} 1 100 1 0 -30"
    case, _ = read(tmp_path, gen=gen, gencost=f"2 0 0 2 20 0 0 0 0 0\n{cost}")
    unit = case.system.resources_by_id()["gen-2"]
    assert [unit.max_mvar, unit.min_mvar] == [mvar if math.isfinite(mvar) else None for mvar in limits]


@given(
    steps=st.lists(st.tuples(st.integers(1, 80), st.integers(-20, 90)), min_size=1, max_size=4),
    outside=st.tuples(st.integers(-9999, 9999), st.integers(-9999, 9999)),
    share=st.floats(0, 1),
)
def test_a_curve_may_do_anything_where_the_unit_cannot_run(tmp_path_factory, steps, outside, share):
    steps = sorted(steps, key=lambda step: step[1])
    xs = list(accumulate((mw for mw, _ in steps), initial=20))
    ys = list(accumulate((mw * price for mw, price in steps), initial=900))
    points = [(0, outside[0]), *zip(xs, ys, strict=True), (999, outside[1])]
    gencost = f"1 0 0 {len(points)} " + " ".join(f"{x} {y}" for x, y in points)
    case, _ = read(tmp_path_factory.getbasetemp(), gen=GEN.replace("200 0", f"{xs[-1]} 20"), gencost=gencost)
    mw = 20 + share * (xs[-1] - 20)
    assert hourly_cost(case.offers[0], mw) == pytest.approx(np.interp(mw, xs, ys), abs=1e-6)


def test_a_huge_cost_beyond_the_range_does_not_excuse_a_bend_within_it(tmp_path):
    with pytest.raises(InputError, match="slope falls at 100 MW"):
        read(tmp_path, gencost="1 0 0 4 0 0 100 3000 200 4000 9999 1e8")


@pytest.mark.parametrize(
    ("gencost", "cost"),
    [("2 0 0 3 -0.1 20 5", 1005), ("2 0 0 4 0.001 0 20 5", 3005), ("1 0 0 3 0 0 100 3000 200 4000", 3000)],
)
def test_any_curve_is_convex_at_a_fixed_output(tmp_path, gencost, cost):
    case, _ = read(tmp_path, gen=GEN.replace("200 0", "100 100"), gencost=gencost)
    assert hourly_cost(case.offers[0], 100) == pytest.approx(cost)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.extra = [1 'G1'; 2 'G22'];",
        "mpc.extra = [1 2; 3];",
        "mpc.extra = struct('a', {1, 2}), mpc.baseMVA = 100;",
        "mpc.extra = cellfun(@num2str, num2cell(mpc.bus), 'UniformOutput', 0);",
        "mpc.extra{2} = 'north';",
        "mpc.extra(2).name = 'north';",
        "mpc.extra.a = 1; mpc.extra = 2;",
        "mpc.extra = datestr(now); mpc.more = mpc.extra;",
        "mpc.genfuel = repmat({'coal'}, 1, 1);",
        "mpc.A = []; mpc.l = 0; mpc.z0 = 1;",
        "mpc.dclinecost = [2 0 0 2 40 0];",
    ],
)
def test_a_field_without_effect_is_only_noted(tmp_path, statement):
    case, notes = read(tmp_path, after=statement)
    assert case == read(tmp_path).case
    assert (len(notes), warnings(notes)) == (2, [])


@pytest.mark.parametrize(
    "use", ["mpc.baseMVA = mpc.k;", "mpc.bus(:, 3) = 2 * mpc.k;", "if mpc.k, end", "x = mpc.k;"]
)
def test_an_unreadable_field_is_refused_once_it_is_needed(tmp_path, use):
    with pytest.raises(InputError, match="line 17: 'rand'"):
        read(tmp_path, after=f"mpc.k = rand(1);\n{use}")


@pytest.mark.parametrize(
    "parts",
    [
        {"branch": f"{BRANCH}\n1 9 0 0.1 0 0 0 0 0 0 0 0 0"},
        {"branch": f"{BRANCH}\n2 2 0 0 0 0 0 0 0 0 1 0 0"},
        {"branch": f"{BRANCH}\n2 2 0 0.1 5 0 0 0 0 0 0 0 0"},
        {"branch": f"{BRANCH}\nNaN 2 NaN 0.1 0 0 0 0 0 0 0 0 0"},
        {"branch": f"{BRANCH}\n1 2 0 0.1 0 -5 0 0 -1 0 0 30 -30"},
        {"branch": "1 2 0.01 0.1 0.02 0 NaN -1 0 0 1 -360 360"},
        {"gen": f"{GEN}\n9 0 0 50 -50 1 100 0 200 0", "gencost": COST * 2},
        {"gen": f"{GEN}\n2 0 0 -50 50 1 100 0 200 0", "gencost": COST * 2},
        {"gen": f"{GEN}\n2 0 0 50 -50 1 100 0 NaN 0", "gencost": COST * 2},
        {"gen": "1 NaN NaN 50 -50 NaN NaN 1 200 0 NaN NaN 0 0 0 0 NaN -1 NaN 0 0"},
        {"gencost": "2 -5 NaN 2 20 0"},
        {"gencost": f"{COST}\n2 0 0 1 0 7"},
        {"after": "mpc.dcline = [2 2 1 0 0 0 0 1 1 0 60 0 0 0 0 0 0];"},
    ],
)
def test_a_row_or_a_cell_without_effect_changes_nothing(tmp_path, parts):
    case, notes = read(tmp_path, **parts)
    assert (case, warnings(notes)) == (read(tmp_path).case, [])


def test_unsound_labels_and_isolated_buses_do_not_stop_an_import(tmp_path):
    bus = BUS.replace("20 0 0 1 1 0 230", "20 0 0 NaN 1 0 -1") + "\n3 4 NaN 0 0 0 1 1 0 230 1 0.9 1.1"
    assert solve(read(tmp_path, bus=bus).case).expected_cost == pytest.approx(2000)


@pytest.mark.parametrize(("tap", "shift"), [(1, 0), (0.95, 0), (1.02, 3)])
def test_a_branch_to_its_own_bus_is_the_shunt_of_its_four_admittances(tmp_path, tap, shift):
    case, notes = read(tmp_path, branch=f"{BRANCH}\n2 2 0.01 0.1 0.3 0 0 0 {tap} {shift} 1 0 0")
    series, ratio = 1 / (0.01 + 0.1j), cmath.rect(tap, math.radians(shift))
    total = (series + 0.15j) * (1 + tap**-2) - series / ratio - series / ratio.conjugate()
    assert case.system.network.buses[1].shunt_mvar == pytest.approx(100 * total.imag)
    assert bool(warnings(notes)) == (tap != 1)


@pytest.mark.parametrize(
    ("parts", "named"),
    [
        ({"after": "mpc.A = sparse(1, 3, 1, 1, 3); mpc.l = 0; mpc.u = 1;"}, "linear constraints"),
        ({"after": "mpc.N = [0 0 1]; mpc.Cw = 5;"}, "user's costs"),
        ({"after": "mpc.user_constraints.nli = {{'a', 1, 'f', 'h'}};"}, "nonlinear"),
        ({"after": "mpc.userfcn.formulation(1).fcn = @mine;"}, "callbacks"),
        ({"after": "mpc.reserves.zones = 1; mpc.reserves.req = 20;"}, "reserves"),
        ({"after": "mpc.if.map = [1 1];"}, "interface"),
        ({"after": "mpc.softlims.RATE_A.cost = 100;"}, "soft limits"),
        ({"after": "mpc.bus3p = [1 1 12.47 1 1 1 0 -120 120];"}, "three-phase"),
        ({"after": f"{DC_LINE} mpc.dclinecost = [2 0 0 3 1 40 0];"}, "not one price"),
        ({"after": f"{DC_LINE} mpc.dclinecost = [2 0 0 2 -40 0];"}, "not one price"),
        ({"after": f"{DC_LINE} mpc.dclinecost = [2 0 0 2 40 7];"}, "constant costs"),
        ({"after": f"{DC_LINE} mpc.dclinecost = 40;"}, "not a table"),
        ({"after": DC_LINE.replace("0 60", "-60 60") + "mpc.dclinecost = [2 0 0 2 40 0];"}, "in reverse"),
        ({"after": DC_LINE.replace("60 0 0", "60 -9 9")}, "reactive power of DC lines"),
        ({"after": DC_LINE.replace("0 60", "-60 60").replace("0]", "0.01]")}, "in reverse"),
        ({"gencost": f"{COST}\n2 0 0 2 3 0"}, "costs of reactive power"),
        ({"gen": GEN[:-1] + " 0 200 -50 50 -20 20 0 0 0 0 0"}, "capability curves"),
        ({"gen": f"{GEN}\n2 0 0 0 -6 1 100 1 0 -30", "gencost": "2 0 0 3 0.1 20 0;" * 2}, "power factor"),
        ({"bus": BUS.replace("2 1 100", "2 3 100")}, "reference buses"),
    ],
)
def test_what_would_change_the_optimum_and_is_not_read_is_warned_of(tmp_path, parts, named):
    (warning,) = warnings(read(tmp_path, **parts).notes)
    assert DIFFERS in warning
    assert named in warning


@pytest.mark.parametrize(
    "parts",
    [
        {"after": f"{DC_LINE} mpc.dclinecost = [1 0 0 2 0 0 60 0];"},
        {"gen": GEN[:-1] + " 0 200 -90 90 -50 50 0 0 0 0 0"},
        {"bus": BUS.replace("2 1 100", "2 3 100"), "branch": BRANCH.replace("1 -360", "0 -360")},
    ],
)
def test_what_cannot_bind_is_not_warned_of(tmp_path, parts):
    assert not warnings(read(tmp_path, **parts).notes)


@pytest.mark.parametrize(("rows", "count"), [(0, 0), (1, 1)])
def test_sparse_constraints_in_a_mat_file(tmp_path, rows, count):
    fields = {name: getattr(f.value, "cells", f.value) for name, f in read_script(script()).items()}
    savemat(tmp_path / "small.mat", {"mpc": {**fields, "A": csc_array(np.ones((rows, 3)))}})
    assert len(warnings(load_case(tmp_path / "small.mat").notes)) == count


@pytest.mark.parametrize("command", [("solve",), ("import", "matpower")])
def test_commands_print_it_as_a_warning(tmp_path, command):
    said = run(*command, FAULTS / "bend-below-minimum.m", "--out", tmp_path / "out.json")
    assert f"warning: {DIFFERS}. Left out: " in said


def test_a_dc_line_that_costs_more_than_it_saves_leaves_the_price_to_the_dear_unit():
    period = solve(load_case(FAULTS / "dc-line-cost.m").case).periods[0]
    assert [period.buses[bus].lmp for bus in "12"] == pytest.approx([20, 50])


def test_a_cost_that_rises_alike_in_both_directions_is_the_links_price(tmp_path):
    both_ways = DC_LINE.replace("0 60", "-60 60") + "mpc.dclinecost = [1 0 0 3 -60 180 0 0 60 180];"
    case, notes = read(tmp_path, after=both_ways)
    assert (case.system.network.dc_links[0].price, warnings(notes)) == (3, [])


def test_only_a_closed_switch_in_service_joins_its_buses(tmp_path):
    case, _ = read(tmp_path, after="mpc.switch = [1 2 0 0 1 70 1; 1 2 0 0 0 70 1; 1 2 0 0 1 70 0];")
    switches = [(own.x_pu, own.rating_mw, own.in_service) for own in case.system.network.branches[1:]]
    assert switches == [(0, 70, True), (0, 70, False), (0, 70, False)]


def test_interface_limits_are_read_with_their_directions(tmp_path):
    case, notes = read(tmp_path, branch=BRANCH * 2, after="mpc.if.map = [4 1; 4 -2]; mpc.if.lims = [4 -5 9];")
    (own,) = case.system.network.interfaces
    assert (own.branches, own.min_mw, own.max_mw) == ({"branch-1": 1, "branch-2": -1}, -5, 9)
    assert not warnings(notes)
    with pytest.raises(InputError, match=r"if\.map row 1: there is no branch 3"):
        read(tmp_path, after="mpc.if.map = [4 3]; mpc.if.lims = [4 -5 9];")


def test_interface_limits_in_a_mat_file(tmp_path):
    fields = {name: getattr(f.value, "cells", f.value) for name, f in read_script(script()).items()}
    inner = {"if": {"map": [[4.0, -1.0]], "lims": [[4.0, -5.0, 9.0]]}, "reserves": {"zones": []}}
    savemat(tmp_path / "small.mat", {"mpc": fields | inner})
    case, notes = load_case(tmp_path / "small.mat")
    (own,) = case.system.network.interfaces
    assert (own.branches, own.min_mw, own.max_mw, warnings(notes)) == ({"branch-1": -1}, -5, 9, [])


@pytest.mark.parametrize("begin", ["struct", "struct()", "struct('note', 'mine')"])
def test_a_struct_may_be_made_by_its_function(tmp_path, begin):
    text = script(after="mpc.if = struct('map', [4 1], 'lims', [4 -5 9]);")
    case, notes = read(tmp_path, text.replace("mpc.version", f"mpc = {begin};\nmpc.version"))
    assert ([own.max_mw for own in case.system.network.interfaces], warnings(notes)) == ([9], [])


def test_a_row_may_be_added_after_the_last(tmp_path):
    added = f"mpc.gen(end + 1, :) = [{GEN}];\nmpc.gencost(2, :) = [2 0 0 2 10 0];"
    assert solve(read(tmp_path, after=added).case).expected_cost == pytest.approx(1000)
    with pytest.raises(InputError, match="an index here must be"):
        read(tmp_path, after=added.replace("+ 1", "+ 2"))
