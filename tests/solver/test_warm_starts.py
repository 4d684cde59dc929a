"""A search that begins at an earlier plan."""

import pytest

from hourahead import Case, Options, solve
from hourahead.solver.methods.search import commitments, warm_start
from tests.solver.build import case, column, generator, load, offer
from tests.solver.checks import same_cost, verified
from tests.solver.reference import reference


@pytest.mark.slow
@pytest.mark.parametrize("hint", ["the plan", "all off", "all on"])
def test_a_warm_start_changes_no_answer(hint):
    case, expected = reference("three-bus-secure")
    plan = solve(case, Options(gap=1e-6))
    on = {
        name: [
            period.resources[name].on if hint == "the plan" else hint == "all on" for period in plan.periods
        ]
        for name in plan.periods[0].resources
    }
    result = verified(Case.parse(case.to_data() | {"warm_start": {"on": on}}))
    assert result.expected_cost == same_cost(expected["expected_cost"])


def warm(demand_mw, gap=0.01, **on):
    """The costs that the warm start gave, all the progress, and the result."""
    units = [generator("coal"), generator("gas"), generator("turbine", max_mw=30), load("L", demand_mw)]
    offers = [offer("coal", 10, no_load=1000), offer("gas", 20, no_load=100), offer("turbine", 90, no_load=5)]
    hints, seen = {name: [own] for name, own in on.items()}, []
    result = verified(case(units, offers, warm_start={"on": hints}), on_progress=seen.append, gap=gap)
    return [own.cost for own in seen if own.cost is not None and own.phase == "warm start"], seen, result


def test_a_warm_start_that_closes_the_gap_needs_no_dive():
    costs, seen, _ = warm(200, coal=True, gas=False, turbine=False)
    assert costs[0] == same_cost(1000 + 200 * 10)
    assert "dive" not in {own.phase for own in seen}


def test_a_small_unit_starts_for_demand_that_the_earlier_plan_did_not_expect():
    costs, _, result = warm(210, gap=0.5, coal=True, gas=False, turbine=False)
    assert costs[0] == same_cost(1000 + 200 * 10 + 5 + 10 * 90)
    assert column(result, "turbine", "on") == [True]


def test_a_large_unit_starts_where_the_relaxation_wants_it():
    costs, _, _ = warm(380, coal=True, gas=False, turbine=False)
    assert costs[0] == same_cost(1000 + 200 * 10 + 100 + 180 * 20)


def test_a_needless_start_of_the_earlier_plan_is_dropped_even_within_the_gap():
    _, _, result = warm(200, gap=0.2, coal=True, gas=True, turbine=True)
    assert (column(result, "gas", "on"), column(result, "turbine", "on")) == ([False], [False])


def test_a_good_plan_that_a_weak_relaxation_contradicts_is_tried_whole(monkeypatch):
    monkeypatch.setattr(warm_start, "_STALE", -1)
    costs, _, _ = warm(50, coal=False, gas=True, turbine=False)
    assert costs[-1] == same_cost(100 + 50 * 20)


def test_a_poor_warm_plan_does_not_replace_the_dive(as_if_large, monkeypatch):
    monkeypatch.setattr(commitments, "_STIFF", (1e9, 1e9))
    units = [generator("coal"), generator("gas"), load("L", 210)]
    offers = [offer("coal", 10), offer("gas", 20, no_load=100)]
    seen, hint = [], {"on": {"gas": [False]}}
    verified(case(units, offers, warm_start=hint), on_progress=seen.append, gap=0.1)
    assert "dive" in {own.phase for own in seen}
