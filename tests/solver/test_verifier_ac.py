"""The verifier's AC checks, on a plan made by choosing voltages and working out the powers that they need."""

from math import atan2, cos, hypot, radians, sin

import pytest

from hourahead.solver.schema import Case, Result
from tests.solver.build import case, generator, hour, line, load, offer, scenario
from tests.solver.tampering import edited, findings, plus

VOLTAGE, ANGLE = {"A": 1.04, "B": 1.0, "C": 1.01, "X": 0}, {"A": 0, "B": -5, "C": -9, "X": 0}
L = line("L", r_pu=0.02, b_pu=0.3)
T = line("T", "B", "C", r_pu=0.01, tap=0.97, shift_deg=2)


def entering(branch, end):
    """MW + j·Mvar into one end of a branch, in polar form as textbooks have it."""
    near, far = VOLTAGE[branch["from_bus"]] / branch.get("tap", 1), VOLTAGE[branch["to_bus"]]
    spread = radians(ANGLE[branch["from_bus"]] - ANGLE[branch["to_bus"]] - branch.get("shift_deg", 0))
    if end == "to":
        near, far, spread = far, near, -spread
    size, phase = hypot(branch["r_pu"], branch["x_pu"]), atan2(branch["x_pu"], branch["r_pu"])
    p, q = (near * (near * wave(phase) - far * wave(phase + spread)) / size for wave in (cos, sin))
    return 100 * complex(p, q - near**2 * branch.get("b_pu", 0) / 2)


G = entering(L, "from")
D = entering(L, "to") + entering(T, "from")
E = entering(T, "to") + complex(3, -10) * VOLTAGE["C"] ** 2
POWER = {"G": G, "off": 0j, "D": D, "E": E, "dead": 0j}
LOSSES = sum(entering(branch, end).real for branch in (L, T) for end in ("from", "to"))

# D is shed by half, at no cost. X has no source. The second period serves E alone, on DC with losses.
CASE = case(
    [
        generator("G"),
        generator("off", "B", min_mvar=5),
        load("D", -2 * D.real, "B", mvar=-2 * D.imag),
        load("E", -E.real, "C", mvar=-E.imag),
        load("dead", 0, "X", mvar=4),
    ],
    [offer("D", 0)],
    periods=[[scenario("only")], [scenario("only", D=0, E=97)]],
    buses=[{"id": "C", "shunt_mw": 3, "shunt_mvar": 10}, {"id": "X", "shunt_mvar": 7}],
    branches=[L, T],
)


def period(t, network, power, unserved, losses_mw, **state):
    sales = [f"{kind}_{way}" for kind in ("reserve", "ramp") for way in ("up", "down")]
    resources = {}
    for name, mva in power.items():
        step = (mva - POWER[name]).real
        resources[name] = {
            **{f"{sale}_mw": 0 for sale in sales},
            **{f"{sale}_price": None for sale in sales},
            **{"ramp_up_mw": max(step, 0), "ramp_down_mw": max(-step, 0)},
            **{"on": name != "off", "contract_mw": mva.real, "expected_mw": mva.real},
            **{"expected_mvar": mva.imag, "expected_unserved_mw": unserved.get(name, 0)},
        }
    state |= {"scenario": "only", "contingency": None, "probability": 1, "lmp": {}, "losses_mw": losses_mw}
    state["mw"] = {name: mva.real for name, mva in power.items()}
    summary = {"network": network, "losses_mw": losses_mw, "voltage_pu": state.get("voltage_pu", {})}
    return summary | {
        "start": hour(t),
        "resources": resources,
        "buses": {},
        "constraints": [],
        "states": [state],
    }


FIRST = period(
    *(0, "ac", POWER, {"D": -D.real}, LOSSES),
    voltage_pu=VOLTAGE,
    angle_deg=ANGLE,
    mvar={name: mva.imag for name, mva in POWER.items()},
    flow_mw={branch["id"]: entering(branch, "from").real for branch in (L, T)},
    flow_mvar={branch["id"]: entering(branch, "from").imag for branch in (L, T)},
)
SECOND = period(
    *(1, "dc_losses", POWER | {"G": 103, "D": 0, "E": -97}, {}, 3),
    loss_mw={"A": 2, "B": 1},
    flow_mw={"L": 101, "T": 100},
)
RESULT = Result.parse(
    {"format": 1, "status": "feasible", "expected_cost": 0, "lower_bound": None, "gap": None, "costs": {}}
    | {"warnings": [], "violations": [], "timings": {}, "periods": [FIRST, SECOND]}
)
AC, DC = "periods/0/states/0", "periods/1/states/0"
WHEN = {"start": hour(0), "scenario": "only", "contingency": None}


def test_the_plan_holds():
    assert findings(CASE, RESULT) == ""


@pytest.mark.parametrize(
    ("pointer", "change", "finding"),
    [
        (f"{AC}/mw/G", plus(0.11), "active power is out of balance by 0.11 MW"),
        (f"{AC}/mvar/G", plus(0.11), "reactive power is out of balance by 0.11 Mvar"),
        (f"{AC}/voltage_pu/B", plus(0.001), "reactive power is out of balance"),
        (f"{AC}/angle_deg/B", plus(0.02), "active power is out of balance"),
        (f"{AC}/voltage_pu/X", 1, "has a voltage in an island with no source"),
        (f"{AC}/voltage_pu/B", 0, "the voltage is below its minimum by 0.5 p.u."),
        (f"{AC}/voltage_pu", {}, "is missing from the result's voltage_pu"),
        (f"{AC}/mvar/off", 5, "has reactive power while off or lost by 5 Mvar"),
        (f"{AC}/mvar/D", 2 * D.imag, "does not keep its power factor"),
        (f"{AC}/flow_mw/T", plus(1), "flow_mw differs from what the voltages give by 1 MW"),
        (f"{AC}/flow_mvar/T", plus(1), "flow_mvar differs from what the voltages give by 1 Mvar"),
        (f"{AC}/losses_mw", plus(1), "losses_mw differs from what the voltages give by 1 MW"),
        ("periods/0/losses_mw", plus(1), "losses_mw differs from the mean"),
        ("periods/0/voltage_pu/A", 1, "voltage_pu differs from the mean"),
        ("periods/0/resources/G/expected_mvar", None, "expected_mvar differs from the mean"),
        ("periods/0/network", "dc", "does not belong in the result's voltage_pu"),
        ("unsolved", [WHEN | {"mismatch_mw": None}], "scenario 'only': the AC state did not converge"),
        ("lower_bound", 0, "none is proven on the AC network"),
        (f"{DC}/loss_mw/A", 3, "out of balance by 1 MW"),
        (f"{DC}/loss_mw", {"A": 4, "B": -1}, "loss_mw is negative"),
        (f"{DC}/losses_mw", 4, "losses_mw differs from the sum of loss_mw"),
        (f"{DC}/loss_mw/A", 1, "losses_mw is less than the flows cause"),
        ("periods/1/network", "dc", "draws losses on the lossless network"),
    ],
)
def test_a_changed_result_is_rejected(pointer, change, finding):
    assert finding in findings(CASE, Result.parse(edited(RESULT, pointer, change)))


LINE, TRANSFORMER = (f"system/network/branches/{n}" for n in (0, 1))


@pytest.mark.parametrize(
    ("pointer", "value", "finding"),
    [
        ("system/network/buses/0/max_voltage_pu", 1.008, "the voltage is above its maximum by 0.002 p.u."),
        ("system/network/buses/0/min_voltage_pu", 1.012, "the voltage is below its minimum by 0.002 p.u."),
        ("system/network/buses/0/shunt_mvar", 11, "reactive power is out of balance by 1.0201 Mvar"),
        ("system/network/buses/0/shunt_mw", 4, "active power is out of balance by 1.0201 MW"),
        ("system/resources/0/max_mvar", G.imag - 1, "is outside its reactive limits by 1 Mvar"),
        ("system/resources/0/min_mvar", G.imag + 1, "is outside its reactive limits by 1 Mvar"),
        (f"{LINE}/b_pu", 0.29, "reactive power is out of balance by 0.5 Mvar"),
        (f"{LINE}/max_angle_deg", 4, "unlisted angle violation by 1 degrees"),
        (f"{TRANSFORMER}/tap", 0.971, "reactive power is out of balance"),
        (f"{TRANSFORMER}/shift_deg", -2, "active power is out of balance"),
        ("outages", [{"id": "O", "branches": ["T"]}], "has a voltage in an island with no source"),
    ],
)
def test_a_limit_that_the_plan_did_not_keep_is_found(pointer, value, finding):
    assert finding in findings(Case.parse(edited(CASE, pointer, value)), RESULT)


@pytest.mark.parametrize("ends", ["AB", "BA"])
def test_a_rating_holds_in_mva_at_either_end(ends):
    loading = max(abs(entering(L, end)) for end in ("from", "to"))
    rated = L | {"from_bus": ends[0], "to_bus": ends[1], "rating_mw": loading - 0.5}
    assert "unlisted rating violation by 0.5 MVA" in findings(Case.parse(edited(CASE, LINE, rated)), RESULT)


@pytest.mark.parametrize(("listed", "holds"), [(6, True), (5, False)])
def test_reactive_power_may_be_short_by_what_is_listed_and_paid_for(listed, holds):
    needier = Case.parse(edited(CASE, "system/network/buses/0/shunt_mvar", 5))
    violation = WHEN | {"kind": "reactive", "location": "C", "amount": listed}
    paid = 2 * needier.system.rules.value_of_lost_load * listed
    changes = {"status": "relaxed", "violations": [violation], "expected_cost": RESULT.expected_cost + paid}
    result = Result.parse(edited(RESULT, "costs/violations", paid) | changes)
    assert (findings(needier, result) == "") == holds
