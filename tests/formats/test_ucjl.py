"""UnitCommitment.jl's files: made-up ones in both layouts, and the package's own."""

import gzip
import json

import pytest
from pytest import approx

from hourahead.solver.errors import InputError
from hourahead.solver.formats import load_case, packed
from hourahead.solver.formats.ucjl import import_ucjl
from tests.formats.commands import run
from tests.solver.build import column, lmps
from tests.solver.checks import verified
from tests.solver.test_pairs import merge
from tests.support import outside_file


def thermal(bus, mw, costs, initial=(5, 50), **more):
    curve = {"Production cost curve (MW)": mw, "Production cost curve ($)": costs}
    return {"Bus": bus, **curve, "Initial status (h)": initial[0], "Initial power (MW)": initial[1], **more}


def line(**more):
    return {"Source bus": "a", "Target bus": "b", "Susceptance (S)": 10, **more}


OLD = {
    "Parameters": {"Time (h)": 2},
    "Buses": {"a": {"Load (MW)": 0}, "b": {"Load (MW)": [60, 100]}},
    "Generators": {"coal": thermal("a", [20, 120], [100, 2100]), "gas": thermal("b", [0, 100], [0, 5000])},
    "Transmission lines": {"l1": line(), "l2": line()},
}
NEW = merge(
    OLD | {"Parameters": {"Version": "0.4", "Time horizon (h)": 2}},
    {"Generators": {name: {"Type": "Thermal"} for name in OLD["Generators"]}},
)


def imported(data, patch=None):
    return import_ucjl(json.dumps(merge(data, patch or {})).encode(), "grid.json")


def cleared(data, patch=None):
    return verified(imported(data, patch).case)


def units(**patch):
    return {"Generators": patch}


@pytest.mark.parametrize("data", [OLD, NEW])
def test_the_curve_gives_the_limits_and_the_cost(data):
    assert cleared(data).expected_cost == approx(900 + 1700)


def test_costs_and_ramps_are_for_a_step():
    halves = {"Parameters": {"Time horizon (h)": 1, "Time step (min)": 30}}
    result = cleared(NEW, halves | units(coal={"Ramp up limit (MW)": 25}))
    assert (*column(result, "coal"), result.expected_cost) == approx((60, 85, 900 + 1400 + 750))


def test_in_the_old_layout_every_unit_holds_reserve_unless_it_says_otherwise():
    reserves = {"Reserves": {"Spinning (MW)": [0, 30]}}
    assert column(cleared(OLD, reserves), "coal") == approx([60, 100])
    reserves |= units(gas={"Provides spinning reserves?": False})
    assert column(cleared(OLD, reserves), "coal") == approx([60, 90])


@pytest.mark.parametrize(("penalty", "coal", "cost"), [(-1, 75, 3350), (4, 100, 2600 + 4 * 25)])
def test_todays_reserves_need_eligibility_share_the_ramp_and_may_fall_short(penalty, coal, cost):
    product = {"Type": "spinning", "Amount (MW)": [0, 30], "Shortfall penalty ($/MW)": penalty}
    terms = {"Reserve eligibility": ["r1"], "Ramp up limit (MW)": 45}
    result = cleared(NEW, {"Reserves": {"r1": product}} | units(coal=terms))
    assert (column(result, "coal")[1], result.expected_cost) == approx((coal, cost))


@pytest.mark.parametrize(("off_h", "cost"), [(3, 10), (4, 70)])
def test_a_start_costs_its_category_and_has_no_limit_unless_one_is_given(off_h, cost):
    starts = {"Startup costs ($)": [10, 70], "Startup delays (h)": [1, 4], "Ramp up limit (MW)": 40}
    result = cleared(NEW, units(coal=starts | {"Initial status (h)": -off_h, "Initial power (MW)": 0}))
    assert result.expected_cost == approx(2600 + cost)


def test_what_changes_with_time():
    coal = {"Production cost curve (MW)": {1: [120, 70]}, "Production cost curve ($)": {1: [2100, 1100]}}
    wind = {"Bus": "b", "Type": "Profiled", "Cost ($/MW)": [60, 1], "Minimum power (MW)": [5, 0]}
    wind["Maximum power (MW)"] = [9, 12]
    result = cleared(NEW, units(coal=coal | {"Commitment status": [False, None]}, wind=wind))
    assert (*column(result, "coal"), *column(result, "wind")) == approx((0, 70, 5, 12))
    assert result.expected_cost == approx(1100 + (55 + 18) * 50 + 5 * 60 + 12)


@pytest.mark.parametrize(("penalty", "coal", "price"), [(5000, 70, 50), (8, 100, 28)])
def test_the_dispatch_survives_the_loss_of_a_line_or_pays_for_the_overload(penalty, coal, price):
    limits = {
        "Normal flow limit (MW)": 60,
        "Emergency flow limit (MW)": 70,
        "Flow limit penalty ($/MW)": penalty,
    }
    result = cleared(
        NEW, {"Transmission lines": {"l1": limits}, "Contingencies": {"c": {"Affected lines": ["l2"]}}}
    )
    assert (column(result, "coal")[1], lmps(result, "b")[1]) == approx((coal, price))


def test_a_line_without_an_emergency_limit_has_none():
    limit, loss = {"l1": {"Normal flow limit (MW)": 45}}, {"c": {"Affected lines": ["l2"]}}
    assert column(cleared(NEW, {"Transmission lines": limit, "Contingencies": loss}), "coal") == approx(
        [60, 90]
    )


def test_without_lines_the_buses_are_one():
    assert cleared(NEW | {"Transmission lines": None}).expected_cost == approx(2600)


def test_a_price_sensitive_load_is_served_up_to_its_revenue():
    bid = {"Price-sensitive loads": {"p": {"Bus": "b", "Revenue ($/MW)": 30, "Demand (MW)": 50}}}
    assert column(cleared(NEW, bid), "p") == approx([-50, -20])
    assert any("differs from this case's by -3000.00 $" in note for note in imported(NEW, bid).notes)


def test_a_store_pays_for_what_it_charges_and_discharges():
    """It charges 20 MWh at 20 + 2, keeps 3 of the 10 that are stored, and sells 7 in place of gas."""
    store = {"Bus": "b", "Maximum level (MWh)": 99, "Charge efficiency": 0.5, "Charge cost ($/MW)": 2}
    store |= {"Discharge cost ($/MW)": 1, "Maximum charge rate (MW)": 20, "Maximum discharge rate (MW)": 20}
    peak = {"Buses": {"b": {"Load (MW)": {1: 150}}}}
    result = cleared(NEW, peak | {"Storage units": {"s": store | {"Last period minimum level (MWh)": 3}}})
    assert (*column(result, "s"), result.expected_cost) == approx((-20, 7, 900 + 440 + 2100 + 23 * 50 + 7))


@pytest.mark.parametrize(
    ("patch", "said"),
    [
        (units(coal={"Ramp up limit": 5}), "'Ramp up limit' (did you mean 'Ramp up limit (MW)'?)"),
        (units(coal={"Startup limit (MW)": 5}), "raised to it, as the package does: coal"),
        (units(gas={"Production cost curve (MW)": [200], "Production cost curve ($)": [6000]}), "not convex"),
        (units(gas={"Startup costs ($)": [9, 8], "Startup delays (h)": [1, 1]}), "do not rise are raised"),
        ({"Contingencies": {"c": {"Affected lines": ["l1", "l2"]}}}, "split the grid, and are left out: c"),
        ({"Contingencies": {"c": {"Affected generators": ["gas"]}}}, "losses of generators are left out"),
        ({"Reserves": {"f": {"Type": "flexiramp", "Amount (MW)": 5}}}, "flexiramp reserves are left out: f"),
        (
            {"Transmission lines": {"l1": {"Normal flow limit (MW)": [9, 8]}}},
            "the strictest hold throughout: l1",
        ),
    ],
)
def test_what_is_repaired_or_left_out_is_a_warning(patch, said):
    (warning,) = (note for note in imported(NEW, patch).notes if note.startswith("Warning"))
    assert said in warning


@pytest.mark.parametrize(
    ("patch", "said"),
    [
        ({"Parameters": {"Time horizon (h)": None}}, "/Parameters: needs 'Time horizon (h)'"),
        ({"Parameters": {"Time step (min)": 7}}, "/Parameters: the time step must divide an hour"),
        ({"Parameters": {"Time horizon (h)": 1e8}}, "at most 10,000 are read"),
        ({"Buses": {"b": {"Load (MW)": [1]}}}, "/Buses/b/Load (MW): has 3 values, but the horizon has 2"),
        ({"Buses": {"a": {"Load (MW)": "x"}}}, "/Buses/a/Load (MW): must be a valid number"),
        (units(gas={"Bus": "c"}), "/Generators/gas, bus: unknown bus 'c'"),
        (units(gas={"Type": "Hydro"}), "/Generators/gas/Type: must be 'thermal' or 'profiled'"),
        (units(gas=7), "/Generators/gas: must be an object"),
        (units(gas={"Production cost curve (MW)": [150]}), "curve ($): has 2 costs for 3 outputs"),
        (
            units(gas={"Production cost curve (MW)": {0: 101}}),
            "the outputs must rise, but 100 MW follows 101",
        ),
        (
            units(gas={"Initial status (h)": -3}),
            "/Generators/gas/Initial power (MW): is 50, but the unit is off",
        ),
        (units(gas={"Reserve eligibility": ["r9"]}), "/gas/Reserve eligibility/0: unknown reserve 'r9'"),
        ({"Contingencies": {"c": {"Affected lines": ["l9"]}}}, "/c/Affected lines/0: unknown line 'l9'"),
        ({"Reserves": 5}, "/Reserves: must be an object"),
    ],
)
def test_bad_input_gets_the_file_the_place_and_the_cause(patch, said):
    with pytest.raises(InputError, match=r"grid\.json") as refusal:
        imported(NEW, patch)
    assert said in str(refusal.value)


def test_the_commands_take_a_gzipped_file_unless_it_unpacks_too_far(tmp_path, monkeypatch):
    source, out = tmp_path / "grid.json.gz", tmp_path / "out.json"
    source.write_bytes(gzip.compress(json.dumps(OLD).encode() + b" " * 2 * 10**6))
    run("solve", source, "--out", out)
    assert json.loads(out.read_text())["expected_cost"] == approx(2600)
    monkeypatch.setattr(packed, "MOST_UNPACKED_MB", 1)
    assert "unpacks to more than 1 MB" in run(
        "import", "ucjl", source, "--out", tmp_path / "case.json", status=2
    )
    assert not (tmp_path / "case.json").exists()


def test_the_packages_own_case118():
    case, notes = load_case(outside_file("data/ucjl/case118/2017-02-01.json.gz"))
    sizes = (
        case.system.network.branches,
        case.system.preventive_contingencies,
        case.offers,
        case.forecast.periods,
    )
    assert (*map(len, sizes), any(note.startswith("Warning") for note in notes)) == (186, 177, 54, 36, False)
