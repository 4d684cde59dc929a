"""The verifier names each kind of fault, in a changed result or against a stricter case."""

from functools import cache

import pytest

from hourahead.solver.schema import Case, Result
from hourahead.solver.verification import verify
from tests.solver.build import case, generator, hour, line, link, load, loss, offer, scenario, store
from tests.solver.checks import verified
from tests.solver.tampering import edited, findings, plus

SALES = {name: {"price": 2} for name in ("reserve_up", "reserve_down", "ramp_up", "ramp_down")}


def clearing():
    """P starts for the peak and stops after it. The line and the link are full, and the store works."""
    return case(
        [generator("G"), generator("P", "B", min_mw=20), store("S", "B", max_mwh=30), load("D", 0, "B")],
        [
            offer("G", 10, increment=1, decrement=1, ramp_wear=0.01, **SALES),
            offer("P", 40, no_load=300, startup=100, shutdown=20),
            offer("S", stored_value=5),
            offer("D", energy=[{"mw": 3, "price": 35}]),
        ],
        periods=[
            [scenario("a", 0.5, D=30), scenario("b", 0.5, D=35)],
            [scenario("a", 0.5, D=200), scenario("b", 0.5, D=220)],
            [scenario("a", D=30)],
        ],
        branches=[line("L", rating_mw=70), line("M")],
        links=[link("H", min_mw=0, max_mw=10, loss_fraction=0.1)],
        contingencies=[loss("K", 0.02, branches=["M"])],
        state={"G": {"mw": 20}, "P": {"on": False, "hours": 2}, "S": {"mwh": 10}},
        outages=[],
    )


def relaxed():
    resources = [generator("G", max_mw=90), load("D", 100, "B", curtailable=False)]
    return case(resources, [offer("G", 10)], branches=[line("L", rating_mw=40), line("M")])


def dispatch():
    band = {"contract_mw": 50, "reserve_up_mw": 10}
    return case(
        [generator("G"), generator("P", min_mw=10), load("D", 75)],
        [offer("G", 10, **SALES), offer("P", 30)],
        minutes=5,
        state={"G": {"mw": 55}},
        contracts={"start": hour(0), "end": hour(1), "resources": {"G": band, "P": {"on": False}}},
    )


@cache
def solved(make):
    return verified(make())


PEAK = "periods/1"
G, P, S, D = (f"{PEAK}/resources/{name}" for name in "GPSD")
STATE = f"{PEAK}/states/-1"
PARTS = "energy no_load redispatch unserved reserves ramp_wear ramp_reserves storage startup shutdown"
PARTS += " reserve_shortage"


@pytest.mark.parametrize(
    ("pointer", "change", "finding"),
    [
        (f"{STATE}/mw/P", plus(0.1), "out of balance by 0.1 MW"),
        (f"{STATE}/mw/P", 201, "is above its maximum by 1 MW"),
        (f"{STATE}/mw/P", 19, "is below its minimum by 1 MW"),
        (f"{STATE}/mw/P", 1e300, "is above its maximum"),
        ("periods/0/states/0/mw/P", 1, "has output while off or lost"),
        (f"{STATE}/flow_mw/L", plus(-1), "differs from the power flow of the injections by 1 MW"),
        (f"{STATE}/flow_mw/M", 1, "differs from the power flow of the injections by 1 MW"),
        (f"{STATE}/flow_mw/H", 11, "the DC link's flow is outside its limits by 1 MW"),
        (f"{STATE}/counterflow_mw", {"H": 1}, "counterflow_mw is outside"),
        (f"{STATE}/cycled_mw", {"S": 60}, "cycled_mw exceeds the store's power"),
        (f"{STATE}/probability", plus(0.001), "differs from the case's"),
        (f"{STATE}/lmp/B", plus(10), "lmp differs from the weighted mean"),
        (f"{STATE}/lmp", {}, "must be given just where a state has weight"),
        (f"{STATE}/mw", {"G": 0}, "is missing from the result's mw"),
        (f"{STATE}/contingency", "other", "the state is repeated or not in the case"),
        (f"{PEAK}/states", lambda states: states[:-1], "contingency 'K': the state is missing"),
        (f"{PEAK}/states", None, "the state is missing"),
        (f"{PEAK}/start", hour(5), "the result's period starts at"),
        ("periods", lambda periods: periods[:2], "the result has 2 periods"),
        (f"{PEAK}/buses/B/lmp", plus(0.1), "lmp differs from energy + congestion + loss"),
        (f"{PEAK}/buses/A", dict.fromkeys(["lmp", "energy", "congestion", "loss"], 0), "load-weighted mean"),
        (f"{PEAK}/constraints/0/flow_mw", plus(1), "its flow in constraints differs"),
        (f"{P}/on", False, "has output while off or lost"),
        ("periods/2/resources/P/on", True, "is below its minimum by 20 MW"),
        (f"{D}/on", False, "only a generator can be"),
        (f"{G}/expected_mw", plus(0.1), "expected_mw differs from the mean"),
        (f"{G}/contract_mw", plus(1), "departs from contract_mw beyond reserve_down_mw by 1 MW"),
        (f"{G}/reserve_up_mw", plus(1), "reserve_up_mw is more than the states need by 1 MW"),
        (f"{G}/ramp_up_mw", plus(-1), "steps beyond ramp_up_mw by 1 MW"),
        (f"{G}/ramp_down_mw", plus(1), "ramp_down_mw is more than the steps need"),
        (f"{G}/ramp_up_price", plus(1), "its price differs from its offer"),
        ("periods/0/resources/P/contract_mw", 1, "has a contract_mw while off"),
        ("periods/0/resources/P/reserve_up_price", 1, "has a reserve_up_price while off"),
        (f"{D}/expected_unserved_mw", plus(1), "differs from the demand that is not served"),
        (f"{S}/expected_mwh", plus(1), "expected_mwh differs from what the dispatch leaves by 1 MWh"),
        (f"{S}/min_mwh", plus(1), "min_mwh differs from what the dispatch leaves"),
        (f"{S}/max_mwh", None, "lacks min_mwh, expected_mwh or max_mwh"),
        (f"{S}/stored_energy_price", None, "has no stored_energy_price"),
        ("periods/0/resources/S/initial_mwh", 20, "initial_mwh differs from the state's mwh"),
        *((f"costs/{part}", plus(1), f"costs.{part} differs") for part in PARTS.split()),
        ("expected_cost", plus(1), "expected_cost differs from the sum of costs by 1 $"),
        ("lower_bound", plus(5), "lower_bound is above expected_cost"),
        ("lower_bound", plus(-500), "differs from expected_cost − lower_bound"),
        ("lower_bound", None, "needs both lower_bound and gap"),
        ("status", "relaxed", "status is relaxed with 0 violations"),
    ],
)
def test_a_changed_result_is_rejected(pointer, change, finding):
    assert finding in findings(clearing(), Result.parse(edited(solved(clearing), pointer, change)))


UNIT_G, UNIT_P, UNIT_S = (f"system/resources/{n}" for n in range(3))
LINE = "system/network/branches/0"


@pytest.mark.parametrize(
    ("pointer", "value", "finding"),
    [
        (f"{UNIT_P}/min_up_h", 2, "stops before min_up_h is over by 1 h"),
        (f"{UNIT_P}/min_down_h", 4, "starts before min_down_h is over by 1 h"),
        (f"{UNIT_P}/notice_h", 2, "starts before notice_h is over by 1 h"),
        ("state/P/locked", [True], "is off, but is locked on"),
        ("offers/1/commitment", "must_run", "is off, but is must_run"),
        ("offers/1/commitment", "unavailable", "is on, but is in outage or unavailable"),
        ("outages", [{"id": "O", "resources": ["S"]}], "is above its maximum"),
        ("outages", [{"id": "O", "branches": ["M"]}], "differs from the power flow"),
        ("system/contingencies/0/resources", ["G"], "has output while off or lost"),
        (f"{UNIT_G}/contingency_ramp_mw", 1, "exceeds contingency_ramp_mw"),
        (f"{UNIT_G}/ramp_up_mw_per_h", 1, "unlisted ramp_up violation"),
        ("offers/0/ramp_down/mw", 1, "unlisted ramp_down violation"),
        (f"{UNIT_P}/startup_mw", 20, "unlisted ramp_up violation"),
        (f"{UNIT_P}/shutdown_mw", 20, "unlisted ramp_down violation"),
        ("offers/0/reserve_down/mw", 0, "unlisted reserve_down violation"),
        ("system/rules/reserve_requirements", [{"up_mw": 150}], "unlisted requirement_up violation"),
        (f"{LINE}/rating_mw", 69, "unlisted rating violation by 1 MW"),
        (f"{LINE}/emergency_rating_mw", 68, "contingency 'K': unlisted rating violation"),
        (f"{LINE}/max_angle_deg", 1, "unlisted angle violation"),
        (f"{LINE}/shift_deg", 1, "differs from the power flow"),
        ("system/network/buses/0/shunt_mw", 1, "out of balance by 1 MW"),
        ("system/network/dc_links/0/loss_fraction", 0.2, "out of balance by 1 MW"),
        (f"{UNIT_S}/max_mwh", 25, "unlisted storage_max violation"),
        (f"{UNIT_S}/min_mwh", 5, "unlisted storage_min violation"),
        (f"{UNIT_S}/charge_efficiency", 0.9, "differs from what the dispatch leaves"),
        ("offers/2/final_min_mwh", 29, "unlisted storage_target violation"),
        ("offers/2/cyclic", True, "unlisted storage_target violation"),
        ("system/resources/3/curtailable", False, "is above its maximum"),
    ],
)
def test_a_limit_that_the_plan_did_not_keep_is_found(pointer, value, finding):
    assert finding in findings(Case.parse(edited(clearing(), pointer, value)), solved(clearing))


def without(kind):
    return lambda violations: [found for found in violations if found["kind"] != kind]


@pytest.mark.parametrize(
    ("make", "pointer", "change", "finding"),
    [
        (relaxed, "violations", without("rating"), "unlisted rating violation by 5 MW"),
        (relaxed, "violations", without("unserved_demand"), "out of balance by 10 MW"),
        (relaxed, "violations", lambda found: found + found, "rating violation differs from the plan's"),
        (relaxed, "violations/0/start", hour(3), "in no state of the case"),
        (relaxed, "status", "optimal", "status is optimal with 2 violations"),
        (relaxed, "costs/violations", plus(-10), "costs.violations differs"),
        (dispatch, "periods/0/resources/G/out_of_band_mw", 0, "differs from the distance to the band by 15"),
        (dispatch, "periods/0/resources/G/contract_mw", 65, "contract_mw differs from the contract's"),
        (dispatch, "periods/0/resources/P/on", True, "is not committed as its contract or order says"),
        (dispatch, "costs/out_of_band", 0, "costs.out_of_band differs"),
    ],
)
def test_a_changed_relaxed_plan_or_dispatch_is_rejected(make, pointer, change, finding):
    assert finding in findings(make(), Result.parse(edited(solved(make), pointer, change)))


def test_a_dispatch_beyond_the_ramp_is_rejected():
    slower = Case.parse(edited(dispatch(), f"{UNIT_G}/ramp_up_mw_per_h", 60))
    assert "is out of reach of its last output by 15 MW" in findings(slower, solved(dispatch))


@pytest.mark.parametrize("make", [clearing, relaxed, dispatch])
def test_a_result_without_states_passes_what_can_be_checked_and_says_so(make):
    report = verify(make(), verified(make(), states=False))
    assert (report.ok, report.has_states) == (True, False)
    assert any("states" in what for what in report.unchecked)
