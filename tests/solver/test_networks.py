"""Islands, shifters, reactances, shunts, angle limits and DC links, with values worked out on paper."""

from math import radians

import pytest
from pytest import approx

from tests.solver.build import (
    column,
    generator,
    line,
    link,
    lmps,
    load,
    loss,
    offer,
    state_of,
    violations,
)

ACROSS = [generator("G"), load("D", 100, "B")]
BOTH_SIDES = [*ACROSS, generator("P", "B")]
OFFERS = [offer("G", 10), offer("P", 30)]
NINE_BUS_BRANCHES = ["14", "45", "56", "36", "67", "78", "82", "89", "94"]


def test_a_disconnected_load_is_reported_unserved(clear):
    result = clear([generator("G"), load("D", 50), load("far", 10, "B")], OFFERS[:1])
    assert column(result, "far", "expected_unserved_mw") == approx([10])
    assert (result.costs.unserved, *lmps(result, "A")) == approx((100_000, 10))
    assert lmps(result, "B")[0] >= 10_000 - 1e-6


def test_a_disconnected_fixed_load_is_a_named_violation(clear):
    result = clear([generator("G"), load("D", 50), load("far", 10, "B", curtailable=False)], OFFERS[:1])
    assert violations(result) == [("unserved_demand", "B", 10)]


def test_an_isolated_generator_or_empty_bus_does_not_shift_the_others(clear):
    branches = [line("L", rating_mw=60)]
    alone = clear(BOTH_SIDES, OFFERS, branches=branches)
    buses = [{"id": "X", "reference": True}, {"id": "empty"}]
    beside = clear(
        [generator("I", "X"), *BOTH_SIDES], [offer("I", 1), *OFFERS], branches=branches, buses=buses
    )
    assert state_of(beside).mw == approx(state_of(alone).mw | {"I": 0})
    assert [lmps(beside, bus)[0] for bus in ("A", "B", "empty")] == approx([10, 30, 0])


def test_the_branches_whose_loss_splits_the_nine_bus_grid_cut_off_their_generators(clear):
    result = clear(
        [*(generator(f"G{bus}", bus) for bus in "123"), *(load(f"D{bus}", 105, bus) for bus in "579")],
        [offer(f"G{bus}", 10, quadratic=0.1) for bus in "123"],
        branches=[line(str(n), *ends) for n, ends in enumerate(NINE_BUS_BRANCHES, 1)],
        contingencies=[loss(str(n), 0.01, branches=[str(n)]) for n in range(1, 10)],
    )
    cut_off = {"1": "G1", "4": "G3", "7": "G2"}
    for state in result.periods[0].states:
        lost = cut_off.get(state.contingency)
        wanted = {name: 105 if lost is None else 157.5 * (name != lost) for name in cut_off.values()}
        assert {name: state.mw[name] for name in wanted} == approx(wanted, abs=0.5)


def test_an_island_that_a_contingency_makes_has_its_own_price(clear):
    result = clear(BOTH_SIDES, OFFERS, branches=[line("L")], contingencies=[loss("K", 0.1, branches=["L"])])
    assert state_of(result, "K").lmp["B"] == approx(30)
    assert lmps(result, "B") == approx([0.9 * 10 + 0.1 * 30])


@pytest.mark.parametrize(
    ("second", "flows"),
    [
        ({}, (50, 50)),
        ({"shift_deg": 5.7296}, (100, 0)),
        ({"x_pu": -0.2}, (200, -100)),
        ({"tap": 1.5}, (60, 40)),
        ({"in_service": False, "x_pu": 0}, (100, 0)),
    ],
)
def test_flows_on_two_parallel_lines(clear, second, flows):
    result = clear(ACROSS, branches=[line("L"), line("M", **second)])
    assert tuple(state_of(result).flow_mw[name] for name in "LM") == approx(flows, abs=1e-3)


def test_a_rating_binds_on_a_line_of_negative_reactance(clear):
    result = clear(BOTH_SIDES, OFFERS, branches=[line("L"), line("M", x_pu=-0.2, rating_mw=40)])
    assert state_of(result).flow_mw == approx({"L": 80, "M": -40})


def test_shunt_conductance_is_demand(clear):
    result = clear(ACROSS, OFFERS[:1], branches=[line("L")], buses=[{"id": "B", "shunt_mw": 1.3}])
    assert (*column(result, "G"), state_of(result).flow_mw["L"]) == approx((101.3, 101.3))


@pytest.mark.parametrize(("shift_deg", "sent"), [(0, 1000 * radians(3)), (1, 1000 * radians(2))])
def test_an_angle_limit_holds_between_the_buses(clear, shift_deg, sent):
    result = clear(BOTH_SIDES, OFFERS, branches=[line("L", max_angle_deg=3, shift_deg=shift_deg)])
    assert column(result, "G") == approx([sent])


def test_the_emergency_rating_holds_only_after_a_contingency(clear):
    result = clear(
        BOTH_SIDES,
        OFFERS,
        branches=[line("L", rating_mw=40, emergency_rating_mw=55), line("M")],
        contingencies=[loss("K", 0.1, branches=["M"])],
    )
    assert [state_of(result, lost).flow_mw["L"] for lost in (None, "K")] == approx([40, 55])


@pytest.mark.parametrize(("ends", "flow"), [("AB", 125), ("BA", -125)])
def test_a_dc_link_loses_power_in_either_direction(clear, ends, flow):
    result = clear(ACROSS, OFFERS[:1], links=[link("H", *ends, min_mw=-150, max_mw=150, loss_fraction=0.2)])
    assert (*column(result, "G"), state_of(result).flow_mw["H"]) == approx((125, flow))
    assert lmps(result, "B") == approx([12.5])


def test_a_lossy_link_that_burns_power_reports_its_counterflow(clear):
    links = [link("H", min_mw=-50, max_mw=50, loss_fraction=0.2)]
    state = state_of(clear([generator("W"), load("D", 10)], [offer("W", -5)], links=links))
    assert (state.flow_mw["H"], state.counterflow_mw["H"], state.mw["W"]) == approx((10, 40, 28))


def test_a_dc_link_can_be_lost_or_have_to_carry_power_the_dear_way(clear):
    result = clear(
        [*BOTH_SIDES, load("E", 50)],
        OFFERS,
        links=[link("H", "B", "A", min_mw=20, max_mw=60)],
        contingencies=[loss("K", 0.1, branches=["H"])],
    )
    assert [state_of(result, lost).mw["P"] for lost in (None, "K")] == approx([120, 100])
