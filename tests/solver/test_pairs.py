"""Every feature with every other, on one three-bus case."""

from itertools import combinations

import pytest

from hourahead.solver.schema import Case
from tests.oracle import optimal_cost
from tests.solver.build import document, generator, hour, line, link, load, loss, offer, scenario, store
from tests.solver.checks import assert_optimal, same_cost, verified

RESERVES = {"reserve_up": {"price": 2}, "reserve_down": {"price": 1}}


def merge(data, patch):
    """Maps merge by key. In a list, a map of positions merges into the items and a list is appended."""
    if isinstance(patch, dict) and isinstance(data, dict):
        return data | {key: merge(data.get(key), value) for key, value in patch.items()}
    if isinstance(patch, dict) and isinstance(data, list):
        return [merge(item, patch[n]) if n in patch else item for n, item in enumerate(data)]
    return data + patch if isinstance(data, list) else patch


def system(**patch):
    return {"system": patch}


PLAIN = document(
    [generator("G", min_mw=20), generator("P", "B", min_mw=15), generator("Q", "C", 70), load("D", 0, "C")],
    [offer("G", 10, **RESERVES), offer("P", 30, no_load=150, startup=90, **RESERVES), offer("Q", 70)],
    periods=[
        [scenario("low", 0.6, D=60), scenario("high", 0.4, D=75)],
        [
            scenario("low", {"low": 0.9, "high": 0.3}, D=120),
            scenario("high", {"low": 0.1, "high": 0.7}, D=165),
        ],
        [scenario("only", D=70)],
    ],
    branches=[line("AB"), line("BC", "B", "C"), line("AC", "A", "C", rating_mw=70)],
    contingencies=[loss("line", 0.03, branches=["BC"])],
    state={"G": {"mw": 50}, "P": {"on": False}},
    outages=[],
)
FEATURES = {
    "short periods": {"forecast": {"period_minutes": 20}},
    "alpha": system(rules={"alpha": 0.4}),
    "lost unit": system(contingencies=[loss("unit", 0.02, ["G"])]),
    "island": system(contingencies=[loss("split", 0.02, branches=["AB", "AC"])]),
    "contingency ramp": system(resources={0: {"contingency_ramp_mw": 10}, 2: {"contingency_ramp_mw": 15}}),
    "ramps": system(resources={0: {"ramp_up_mw_per_h": 20}}) | {"offers": {1: {"ramp_up": {"price": 2}}}},
    "minimum times": system(resources={1: {"min_up_h": 3, "notice_h": 0.3}}),
    "quadratic": {"offers": {0: {"quadratic": 0.1}, 1: {"ramp_wear": 0.05}}},
    "redispatch": {"offers": {0: {"increment": 2, "decrement": 3}, 2: {"increment": 4}}},
    "bids": {"offers": [offer("D", energy=[{"mw": 15, "price": 25}, {"mw": 20, "price": 60}])]},
    "storage": system(resources=[store("S", "C", charge_efficiency=0.9, loss_per_h=0.02, max_mwh=40)])
    | {"offers": [offer("S", stored_value=15, final_min_mwh=15)], "state": {"S": {"mwh": 10}}},
    "scheduled store": system(resources=[store("R", "B")])
    | {"offers": [offer("R", discharge_cost=12, min_mw=-5, max_mw=10)], "state": {"R": {"mwh": 20}}},
    "anchor": system(rules={"contract_anchor": "expected"})
    | {"offers": {0: {"reserve_down": {"mw": 2}}, 2: {"reserve_up": {"price": 1, "mw": 1}}}},
    "DC link": system(network={"dc_links": [link("H", "C", "A", min_mw=-15, max_mw=15, loss_fraction=0.05)]}),
    "shifter": system(network={"branches": {2: {"shift_deg": 1, "max_angle_deg": 4.5}}}),
    "outage": {"outages": [{"id": "O", "branches": ["AB"], "start": hour(0.7)}]},
    "requirement": system(rules={"reserve_requirements": [{"up_mw": 30, "down_mw": 10}]}),
    "shortage": system(rules={"reserve_requirements": [{"up_mw": 150, "shortage_price": 8}]}),
    "shared ramp": system(
        rules={"reserve_requirements": [{"up_mw": 45, "shortage_price": 40, "shares_ramp": True}]},
        resources={0: {"ramp_up_mw_per_h": 70}, 1: {"startup_mw": 70, "shutdown_mw": 80}},
    )
    | {"forecast": {"periods": {1: {"requirements": [{"up_mw": 60}]}}}},
    "start tiers": {
        "offers": {0: {"no_load": -150}, 1: {"startup_after": [{"off_h": 1.5, "cost": 700}]}},
        "state": {"P": {"hours": 1}},
    },
    "offline reserve": system(resources=[generator("T", "C", 100, min_mw=60, start_minutes=10)])
    | {"offers": [offer("T", 25, no_load=2500, reserve_offline={"price": 0.2, "mw": 40})]},
    "relaxed": system(resources=[load("far", 5, "X", curtailable=False)], network={"buses": [{"id": "X"}]}),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_matters_to_the_case(feature):
    plain, changed = (optimal_cost(Case.parse(data))[0] for data in (PLAIN, merge(PLAIN, FEATURES[feature])))
    assert changed != same_cost(plain)


@pytest.mark.parametrize(("first", "second"), list(combinations(FEATURES, 2)))
def test_a_pair_of_features(first, second):
    case = Case.parse(merge(merge(PLAIN, FEATURES[first]), FEATURES[second]))
    assert_optimal(case, verified(case))
