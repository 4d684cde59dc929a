"""What MATPOWER's numbers mean in a case."""

from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hourahead.solver.errors import InputError
from tests.formats.matpower_cases import BRANCH, BUS, COST, GEN, hourly_cost, read


def resources(case):
    return {resource.id: resource.to_data() for resource in case.system.resources}


def test_bus_numbers_are_labels_and_base_kv_may_be_zero(tmp_path):
    bus = "9001 3 0 0 0 0 1 1 0 0 1 1.1 0.9;\n7 1 100 20 1.5 -3 2 1 0 230 1 1.06 0.94;"
    case, _ = read(tmp_path, bus=bus, gen="9001" + GEN[1:], branch="9001 7" + BRANCH[3:])
    first, second = case.system.network.buses
    assert (first.id, first.reference, first.base_kv) == ("9001", True, None)
    assert second.to_data() == {
        "id": "7",
        "zone": "2",
        "base_kv": 230,
        "min_voltage_pu": 0.94,
        "max_voltage_pu": 1.06,
        "shunt_mw": 1.5,
        "shunt_mvar": -3,
    }
    assert [(unit.id, unit.bus) for unit in case.system.resources] == [("gen-1", "9001"), ("load-7", "7")]


def test_zeros_mean_no_rating_no_tap_no_angle_limits_and_no_ramp_limit(tmp_path):
    case, _ = read(tmp_path, branch="1 2 0 0.1 0 0 0 0 0 0 1 0 0", gen=GEN[:-1] + " 0" * 11)
    branch, unit = case.system.network.branches[0], case.system.resources[0]
    assert (branch.rating_mw, branch.emergency_rating_mw, branch.tap) == (None, None, 1)
    assert (branch.min_angle_deg, branch.max_angle_deg) == (None, None)
    assert (unit.ramp_up_mw_per_h, unit.contingency_ramp_mw) == (None, None)


def test_branch_and_unit_data_are_kept(tmp_path):
    gen = GEN[:-1] + " 0 0 0 0 0 0 1 12 30 0 0"
    case, _ = read(
        tmp_path, branch="1 2 0.01 -0.1 0.02 80 90 95 0.98 -3 1 0 30", gen=gen, gencost="2 500 40 3 0.1 20 5"
    )
    assert case.system.network.branches[0].to_data() == {
        "id": "branch-1",
        "from_bus": "1",
        "to_bus": "2",
        "r_pu": 0.01,
        "x_pu": -0.1,
        "b_pu": 0.02,
        "tap": 0.98,
        "shift_deg": -3,
        "rating_mw": 80,
        "emergency_rating_mw": 95,
        "min_angle_deg": 0,
        "max_angle_deg": 30,
    }
    unit, load = case.system.resources
    assert (unit.min_mvar, unit.max_mvar, unit.ramp_down_mw_per_h, unit.contingency_ramp_mw) == (
        -50,
        50,
        60,
        12,
    )
    assert (load.mw, load.mvar, load.curtailable) == (100, 20, False)
    offer = case.offers[0]
    assert (offer.startup, offer.shutdown, offer.commitment, hourly_cost(offer, 10)) == (
        500,
        40,
        "must_run",
        215,
    )


def test_infinite_limits(tmp_path):
    case, notes = read(
        tmp_path, gen="1 0 0 Inf -Inf 1 100 1 Inf 0", branch="1 2 0 0.1 0 Inf 0 0 0 0 1 -Inf Inf"
    )
    unit, branch = case.system.resources[0], case.system.network.branches[0]
    assert (unit.min_mvar, unit.max_mvar, branch.rating_mw, branch.max_angle_deg) == (None,) * 4
    assert unit.max_mw > 100
    assert any("infinite PMIN or PMAX: gen-1" in note for note in notes)


def test_units_and_branches_out_of_service(tmp_path):
    gen = f"{GEN}\n2 0 0 0 0 1 100 0 50 10\n2 0 0 0 0 1 100 -1 5 10"
    case, notes = read(tmp_path, gen=gen, gencost=COST * 3, branch=f"{BRANCH}\n1 2 0 0 0 0 0 0 0 0 0 0 0")
    assert [offer.commitment for offer in case.offers] == ["must_run", "unavailable"]
    assert not case.state["gen-2"].on
    assert [branch.in_service for branch in case.system.network.branches] == [True, False]
    assert any("unsound: gen-3" in note for note in notes)


def test_an_isolated_bus_takes_its_equipment_out(tmp_path):
    case, notes = read(
        tmp_path, bus=BUS.replace("2 1 100", "2 4 100"), gen=f"{GEN}\n2{GEN[1:]}", gencost=COST * 2
    )
    assert case.outages[0].resources == ("load-2",)
    assert case.offers[1].commitment == "unavailable"
    assert not case.system.network.branches[0].in_service
    assert any("type 4: 2" in note for note in notes)


def test_padding_is_not_a_coefficient(tmp_path):
    offer = read(tmp_path, gencost="2 0 0 2 20 5 0").case.offers[0]
    assert (offer.quadratic, hourly_cost(offer, 10)) == (0, 205)


def test_piecewise_rows_are_points_that_need_not_start_at_zero(tmp_path):
    offer = read(
        tmp_path, gen=GEN.replace("200 0", "200 50"), gencost="1 0 0 3 50 1500 100 2500 150 4000 0 0"
    ).case.offers[0]
    assert [hourly_cost(offer, mw) for mw in (50, 100, 150, 200)] == [1500, 2500, 4000, 5500]


def test_a_second_block_of_cost_rows_is_reactive(tmp_path):
    case, notes = read(tmp_path, gencost=f"{COST}\n2 0 0 2 999 0")
    assert case == read(tmp_path).case
    assert any("reactive power" in note for note in notes)


def test_rounding_may_bend_a_straight_curve(tmp_path):
    case, notes = read(tmp_path, gencost="1 0 0 4 0 0 66.67 1333.33 133.33 2666.67 200 4000")
    assert hourly_cost(case.offers[0], 100) == pytest.approx(2000, rel=1e-4)
    assert any(note.startswith("Straightened") for note in notes)


def test_a_constant_below_zero_is_kept_if_the_unit_has_a_minimum_and_else_reported(tmp_path):
    case, notes = read(tmp_path, gen=GEN.replace("200 0", "200 10"), gencost="2 0 0 2 20 -50")
    assert [hourly_cost(case.offers[0], mw) for mw in (10, 100)] == [150, 1950]
    assert "-50.0000 $/h" not in notes[-1]
    assert "-50.0000 $/h" in read(tmp_path, gencost="2 0 0 2 20 -50").notes[-1]


def test_negative_pmin_with_zero_pmax_is_a_dispatchable_load(tmp_path):
    costs = "2 0 0 2 20 0 0 0 0 0\n1 0 0 3 -30 -200800 -10 -200000 0 0"
    case, notes = read(tmp_path, gen=f"{GEN}\n2 0 0 0 -6 1 100 1 0 -30", gencost=costs)
    load = case.system.resources[1]
    assert (load.kind, load.mw, load.mvar, load.curtailable) == ("load", 30, 6, True)
    assert [(block.mw, block.price) for block in case.offers[1].energy] == [(20, 40), (10, 20000)]
    assert case.system.rules.value_of_lost_load == 20000
    assert "-200800.0000 $/h" in notes[-1]


def test_a_unit_with_its_own_price_below_zero_gets_a_load_beside_it(tmp_path):
    case, _ = read(tmp_path, gen=GEN.replace("200 0", "200 -40"), gencost="1 0 0 3 -40 -400 0 0 200 6000")
    assert resources(case)["gen-1-draw"]["mw"] == 40
    assert case.system.resources_by_id()["gen-1"].min_mw == 0
    assert {offer.resource: offer.energy[0].price for offer in case.offers} == {"gen-1-draw": 10, "gen-1": 30}


def test_a_unit_that_always_draws_keeps_its_range_and_cost(tmp_path):
    case, _ = read(tmp_path, gen=GEN.replace("200 0", "-10 -40"), gencost="2 0 0 3 0.1 20 500")
    assert (resources(case)["gen-1-load"]["mw"], resources(case)["gen-1"]["min_mw"]) == (10, -30)
    assert hourly_cost(case.offers[0], -15) == pytest.approx(0.1 * 25**2 - 20 * 25 + 500)


@pytest.mark.parametrize(("demand", "expected"), [("-40 5", (-40, 5)), ("0 5", (0, 5))])
def test_demand_may_be_negative_or_only_reactive(tmp_path, demand, expected):
    load = read(tmp_path, bus=BUS.replace("100 20", demand)).case.system.resources[-1]
    assert (load.mw, load.mvar) == expected


def test_dc_lines(tmp_path):
    case, _ = read(
        tmp_path, after="mpc.dcline = [1 2 1 0 0 0 0 1 1 5 60 0 0 0 0 2 0.01; 1 2 0 zeros(1, 14)];"
    )
    (link,) = case.system.network.dc_links
    assert (link.min_mw, link.max_mw, link.loss_fraction) == (5, 60, 0.01)
    assert (resources(case)["dcline-1-loss"]["bus"], resources(case)["dcline-1-loss"]["mw"]) == ("2", 2)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"bus": BUS.replace("100", "NaN")}, "line 6, bus row 2: PD is NaN"),
        ({"bus": BUS.replace("2 1 100", "1 1 100")}, "line 6, bus row 2, id: duplicate bus id '1'"),
        ({"gen": "8" + GEN[1:]}, "line 9, gen row 1, bus: unknown bus '8'"),
        ({"gen": GEN.replace("200 0", "20 30")}, "line 9, gen row 1: PMIN 30 is above PMAX 20"),
        ({"branch": "1 2 0 0 0 0 0 0 0 5 1 -360 360;"}, "line 12, branch row 1, x_pu: a phase shifter"),
        ({"gencost": "2 0 0 3 20 5"}, "line 15, gencost row 1: NCOST is 3"),
        ({"gencost": "2 0 0 4 1 0 20 5"}, "line 15, gencost row 1: a cost of third"),
        ({"gencost": "2 0 0 3 -1 20 5"}, "line 15, gencost row 1: the cost is not convex"),
        ({"gencost": "1 0 0 3 0 0 100 3000 200 4000"}, "line 15, gencost row 1: .* slope falls at 100 MW"),
        ({"gencost": "1 0 0 2 50 0 50 10"}, "line 15, gencost row 1: .* whose MW rise"),
        ({"gencost": COST * 3}, "line 14, gencost: has 3 rows, but gen has 1"),
    ],
)
def test_unsound_data_is_refused_with_its_line(tmp_path, parts, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **parts)


@given(
    steps=st.lists(st.tuples(st.integers(1, 80), st.integers(-20, 90)), min_size=1, max_size=5),
    first=st.tuples(st.integers(1, 50), st.integers(-500, 2000)),
    shares=st.lists(st.floats(0, 1), min_size=3, max_size=3),
)
def test_any_convex_curve_costs_the_same_within_the_units_limits(tmp_path_factory, steps, first, shares):
    steps = sorted(steps, key=lambda step: step[1])
    xs = list(accumulate((mw for mw, _ in steps), initial=first[0]))
    ys = list(accumulate((mw * price for mw, price in steps), initial=first[1]))
    low, mw, high = (xs[0] + share * (xs[-1] - xs[0]) for share in sorted(shares))
    gencost = f"1 0 0 {len(xs)} " + " ".join(f"{x} {y}" for x, y in zip(xs, ys, strict=True))
    case, _ = read(tmp_path_factory.getbasetemp(), gen=GEN.replace("200 0", f"{high} {low}"), gencost=gencost)
    assert hourly_cost(case.offers[0], mw) == pytest.approx(np.interp(mw, xs, ys), abs=1e-6)
    assert sum(block.mw for block in case.offers[0].energy) == pytest.approx(high)
