"""A case with no feasible plan gets one that names what gave way."""

from pytest import approx

from tests.random_cases import START
from tests.solver.build import (
    column,
    generator,
    line,
    lmps,
    load,
    loss,
    offer,
    series,
    store,
    violations,
)

RULES = {"value_of_lost_load": 1000}
MUST_RUN = offer("G", 10, commitment="must_run")


def fixed(mw, bus="A"):
    return load("D", mw, bus, curtailable=False)


def test_unserved_fixed_demand_costs_twice_the_value_of_lost_load_and_is_priced_at_it(clear):
    result = clear([generator("G", max_mw=80), fixed(100)], [MUST_RUN], rules=RULES, minutes=30)
    assert (result.status, violations(result)) == ("relaxed", [("unserved_demand", "A", 20)])
    assert (result.costs.violations, *lmps(result)) == approx((0.5 * 20 * 2000, 1000))


def test_surplus_is_priced_at_minus_the_value_of_lost_load(clear):
    result = clear([generator("G", min_mw=70), fixed(50)], [MUST_RUN], rules=RULES)
    assert violations(result) == [("surplus", "A", 20)]
    assert lmps(result) == approx([-1000])


def test_a_violation_names_its_period_scenario_and_contingency(clear):
    result = clear(
        [generator("G"), generator("P", max_mw=60), fixed(0)],
        periods=series("D", 50, 100),
        contingencies=[loss("K", 0.1, ["G"])],
    )
    (found,) = result.violations
    assert ((found.start - START).seconds, found.scenario, found.contingency) == (3600, "only", "K")
    assert found.amount == approx(40)


def test_a_rating_gives_way_where_that_is_cheapest(clear):
    """Half of each MW takes the weak line, so overloading it costs half as much as not serving."""
    result = clear([generator("G"), fixed(100, "B")], branches=[line("L", rating_mw=40), line("M")])
    assert violations(result) == [("rating", "L", 10)]


def test_an_angle_limit_gives_way_in_mw(clear):
    result = clear([generator("G"), fixed(100, "B")], branches=[line("L", max_angle_deg=0), line("M")])
    assert violations(result) == [("angle", "L", 50)]


def test_a_ramp_gives_way_once_rather_than_demand_twice(clear):
    result = clear([generator("G", ramp_up_mw_per_h=10), fixed(100)], periods=2, state={"G": {"mw": 20}})
    assert sum(amount for *_, amount in violations(result)) == approx(70)
    assert ("ramp_up", "G") in [found[:2] for found in violations(result)]


def test_a_storage_target_out_of_reach_is_missed_by_the_least(clear):
    result = clear([generator("G"), store("S")], [offer("S", final_min_mwh=90)], state={"S": {"mwh": 10}})
    assert violations(result) == [("storage_target", "S", 30)]


def test_nothing_gives_way_while_a_strict_plan_exists_however_dear(clear):
    result = clear([generator("G", min_mw=1), fixed(1)], [offer("G", 10, no_load=1e6)], rules=RULES)
    assert (result.status, column(result, "G", "on")) == ("optimal", [True])


def test_shedding_a_curtailable_load_is_no_violation(clear):
    result = clear([generator("G", max_mw=80), load("D", 100)], rules=RULES)
    assert (result.status, result.violations, result.expected_cost) == ("optimal", (), approx(20_000))
