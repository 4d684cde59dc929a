"""A store's discharge cost, and the schedule that it holds itself to."""

import pytest
from pytest import approx

from hourahead.solver.errors import InputError
from tests.random_cases import random_scheduled_case
from tests.solver.build import case, column, generator, hour, lmps, load, offer, store, violations
from tests.solver.checks import METHODS, assert_marginal_prices, assert_optimal, verified
from tests.solver.test_random import SEEDS

STAGES = [{}, {"minutes": 5, "contracts": {"start": hour(0), "end": hour(1)}}]


def with_store(terms, most=200, **parts):
    units = [
        generator("G", max_mw=most),
        store("S", discharge_efficiency=0.8),
        load("D", 30, curtailable=False),
    ]
    return case(units, [offer("G", 40), offer("S", **terms)], state={"S": {"mwh": 60}}, **parts)


@pytest.mark.parametrize("stage", [1, 2])
@pytest.mark.parametrize("seed", SEEDS[::2])
def test_both_methods_find_the_optimum_and_its_marginal_prices(seed, stage):
    scheduled = random_scheduled_case(seed, stage)
    results = [verified(scheduled, method) for method in METHODS]
    assert_optimal(scheduled, *results)
    assert_marginal_prices(scheduled, *results)


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize(("cost", "mw", "price"), [(10, 30, 10 + 16 / 0.8), (25, 0, 40)])
def test_the_discharge_cost_is_for_each_mwh_that_reaches_the_bus(stage, cost, mw, price):
    result = verified(with_store({"discharge_cost": cost, "stored_value": 16}, **stage))
    assert (column(result, "S"), lmps(result)) == (approx([mw]), approx([price]))


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize(
    ("terms", "mw"), [({"max_mw": -20}, -20), ({"max_mw": 5}, 5), ({"min_mw": 12, "stored_value": 90}, 12)]
)
def test_a_store_keeps_its_schedule_against_the_price(stage, terms, mw):
    result = verified(with_store(terms, **stage))
    assert (column(result, "S"), lmps(result)) == (approx([mw]), approx([40]))


def test_charging_that_nothing_can_supply_is_unserved_demand():
    alone = case([store("S")], [offer("S", max_mw=-20)], state={"S": {"mwh": 0}})
    assert violations(verified(alone)) == [("unserved_demand", "A", 20)]


@pytest.mark.parametrize(
    ("name", "terms", "why"),
    [
        ("S", {"min_mw": 51}, "above the store's discharge_mw 50"),
        ("S", {"max_mw": -51}, "more than the store's charge_mw 50"),
        ("G", {"max_mw": -1}, "below 0"),
        ("G", {"discharge_cost": 1}, "does not apply"),
        ("D", {"min_mw": 1}, "does not apply"),
    ],
)
def test_terms_that_do_not_fit_the_resource_are_refused(name, terms, why):
    with pytest.raises(InputError, match=why) as refusal:
        case([generator("G"), store("S"), load("D", 30)], [offer(name, **terms)], state={"S": {"mwh": 0}})
    assert [problem.pointer for problem in refusal.value.problems] == [f"/offers/0/{next(iter(terms))}"]
