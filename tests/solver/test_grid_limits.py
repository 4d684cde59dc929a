"""Preventive contingencies, soft ratings, interfaces, couplers and link prices, worked out on paper."""

import random

import numpy as np
import pytest
from pytest import approx

from hourahead import Case, InputError, Result
from hourahead.solver.model.horizon import lay_out
from hourahead.solver.network import outages
from hourahead.solver.network.topology import Grid
from hourahead.solver.schema import Network
from tests.random_grids import random_grid_case
from tests.solver.build import (
    case,
    column,
    generator,
    hour,
    line,
    link,
    lmps,
    load,
    loss,
    offer,
    preventive,
    state_of,
    violations,
)
from tests.solver.checks import METHODS, same_cost, verified
from tests.solver.tampering import edited, findings

TOWN = [generator("cheap"), generator("dear", "B"), load("town", 150, "B")]
OFFERS = [offer("cheap", 10), offer("dear", 50)]
BUSES = [{"id": bus, "min_voltage_pu": 1, "max_voltage_pu": 1.0001} for bus in "AB"]


def pair(**fields):
    return [line(name, **{"rating_mw": 100, "emergency_rating_mw": 120} | fields) for name in ("L1", "L2")]


def corridor(**fields):
    return {"id": "corridor", "branches": {"L1": 1, "L2": 1}, **fields}


def binding(result):
    rows = result.periods[0].constraints
    return [(own.branch, own.contingency, round(own.flow_mw, 1), round(own.shadow_price, 1)) for own in rows]


def test_a_preventive_loss_holds_the_transfer_to_the_other_lines_emergency_rating(clear):
    result = clear(TOWN, OFFERS, branches=pair(), contingencies=[preventive("K", "L1")])
    assert (result.expected_cost, lmps(result, "B")) == (approx(120 * 10 + 30 * 50), approx([50]))
    assert binding(result) == [("L2", "K", 120, 40)]
    assert len(result.periods[0].states) == 1


def test_a_soft_rating_caps_the_congestion(clear):
    result = clear(TOWN, OFFERS, branches=[line("L", rating_mw=100, overload_price=15)])
    assert (result.status, result.costs.overloads, lmps(result, "B")) == (
        "optimal",
        approx(750),
        approx([25]),
    )
    assert result.periods[0].constraints[0].overload_mw == approx(50)


def test_a_line_pays_for_its_worst_overload_once(clear):
    losses = [preventive("K", "L1"), preventive("again", "L1")]
    result = clear(TOWN, OFFERS, branches=pair(overload_price=15), contingencies=losses)
    assert (result.costs.overloads, lmps(result, "B")) == (approx(30 * 15), approx([25]))


def test_a_contingency_state_pays_for_an_overload_at_its_probability(clear):
    result = clear(TOWN, OFFERS, branches=pair(overload_price=15), contingencies=[loss("K", 0.1, [], ["L1"])])
    assert result.costs.overloads == approx(0.1 * 30 * 15)


def test_a_loss_that_nothing_can_survive_is_a_violation_that_names_it(clear):
    units = [
        generator("cheap", min_mw=150),
        generator("dear", "B"),
        load("town", 150, "B", curtailable=False),
    ]
    offers = [offer("cheap", 10, commitment="must_run"), offer("dear", 50)]
    result = clear(units, offers, branches=pair(), contingencies=[preventive("K", "L1")])
    assert (violations(result), result.violations[0].contingency) == ([("rating", "L2", 30)], "K")


def test_a_loss_that_an_outage_lets_split_the_grid_is_left_out_with_a_warning(clear):
    work = {"id": "work", "branches": ["L2"], "start": hour(1)}
    losses = [preventive("K", "L1")]
    result = clear(TOWN, OFFERS, periods=2, branches=pair(), contingencies=losses, outages=[work])
    assert column(result, "cheap") == approx([120, 100])
    assert any("split the grid" in warning and "K" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        ({"contingencies": [preventive("K", "L1", "L2")]}, "losing 'L2' parts bus 'A' from bus 'B'"),
        ({"contingencies": [preventive("K", "H")], "links": [link("H")]}, "'H' is a DC link"),
        ({"contingencies": [preventive("K")]}, "at least one branch"),
        ({"contingencies": [preventive("K", "L1") | {"resources": ["dear"]}]}, "others would have to move"),
        ({"contingencies": [{"id": "K", "branches": ["L1"]}]}, "probability: is required, unless"),
        ({"interfaces": [corridor(branches={"L3": 1})]}, "unknown branch 'L3'"),
        ({"interfaces": [corridor(branches={"H": 1})], "links": [link("H")]}, "'H' is a DC link"),
        ({"interfaces": [corridor(id="L1")]}, "duplicate id 'L1'"),
        ({"interfaces": [corridor(min_mw=2, max_mw=1)]}, "min_mw"),
    ],
)
def test_refusals_name_their_cause(parts, said):
    with pytest.raises(InputError, match=said):
        case(TOWN, OFFERS, branches=pair(), **parts)


def as_states(data):
    losses = [loss(own["id"], 1e-9, [], own["branches"]) for own in data["system"]["contingencies"]]
    return data | {"system": data["system"] | {"contingencies": losses}}


@pytest.mark.parametrize("seed", [1, 3, 8, 9, 12, 15])
def test_preventive_losses_cost_the_same_as_states_that_cannot_move(seed):
    data = random_grid_case(seed).to_data() | {"outages": []}
    system, network = data["system"], data["system"]["network"]
    system["contingencies"] = [own for own in system["contingencies"] if "preventive" in own]
    network["dc_links"], network["interfaces"] = [], []
    for branch in network["branches"]:
        branch["overload_price"] = None
    for resource in system["resources"]:
        resource["contingency_ramp_mw"] = 0
    for period in data["forecast"]["periods"]:
        period["scenarios"] = [own | {"contingencies": {}} for own in period["scenarios"]]
    screened, stated = verified(Case.parse(data)), verified(Case.parse(as_states(data)))
    assert (screened.status, screened.expected_cost) == (stated.status, same_cost(stated.expected_cost))


def ring(draw, size):
    ends = [(n, (n + 1) % size) for n in range(size)] + [
        draw.sample(range(size), 2) for _ in range(size // 2)
    ]
    return [
        line(f"L{n}", f"B{a}", f"B{b}", draw.choice([0, *[draw.uniform(0.02, 0.3)] * 9]), rating_mw=60)
        for n, (a, b) in enumerate(ends)
    ]


@pytest.mark.parametrize("seed", range(4))
def test_screening_finds_every_overload_that_a_power_flow_of_each_loss_does(seed, monkeypatch):
    for name, few in (("_LARGEST", 3), ("_BATCH", 7), ("_CACHED_FACTORS", 200)):
        monkeypatch.setattr(outages, name, few)
    draw = random.Random(seed)
    branches = ring(draw, 24)
    network = Network.parse({"buses": [{"id": f"B{n}"} for n in range(24)], "branches": branches})
    drawn = [draw.sample([own["id"] for own in branches], draw.choice([1, 1, 2, 3])) for _ in range(60)]
    grid, loops = Grid(network), network.loops()
    whole = [lost for lost in drawn if grid.without(frozenset(lost)).island_count == 1]
    assert whole == [lost for lost in drawn if not loops.splitting(lost)]
    losses = [preventive(f"K{n}", *lost) for n, lost in enumerate(whole)]
    limits = (
        lay_out(case([load("D", 1, "B0")], branches=branches, contingencies=losses))
        .periods[0]
        .bases[0]
        .limits
    )
    injection = np.random.default_rng(seed).normal(0, 40, 24)
    injection -= injection.mean()
    worst = np.max([abs(grid.without(frozenset(lost)).flows(injection)) for lost in [[], *whole]], axis=0)
    wanted = {own.id: mw - 60 for own, mw in zip(grid.branches, worst, strict=True) if mw > 60}
    assert 0 < len(wanted) < len(branches)
    assert {own.location: own.amount for own in limits.overloads(injection)} == approx(wanted)


def test_an_interface_limits_the_sum_of_its_branches(clear):
    result = clear(TOWN, OFFERS, branches=pair(), interfaces=[corridor(max_mw=90)])
    assert (result.expected_cost, binding(result)) == (approx(900 + 3000), [("corridor", None, 90, 40)])
    assert result.periods[0].constraints[0].at == "max"


def test_an_interfaces_minimum_forces_a_flow_against_the_prices(clear):
    offers = [offer("cheap", 70), offer("dear", 50)]
    result = clear(TOWN, offers, branches=pair(), interfaces=[corridor(min_mw=30, overload_price=25)])
    assert (column(result, "cheap"), result.periods[0].constraints[0].at) == (approx([30]), "min")


def test_a_coupler_takes_all_flow_from_a_line_beside_it_and_keeps_its_rating(clear):
    result = clear(TOWN, OFFERS, branches=[line("L"), line("C", x_pu=0, rating_mw=80)])
    assert (state_of(result).flow_mw, lmps(result, "B")) == (approx({"L": 0, "C": 80}), approx([50]))


def test_couplers_side_by_side_share_evenly(clear):
    assert state_of(clear(TOWN, OFFERS, branches=pair(x_pu=0))).flow_mw == approx({"L1": 75, "L2": 75})


def test_a_lost_couplers_flow_moves_to_the_line(clear):
    branches = [line("L", rating_mw=60), line("C", x_pu=0)]
    result = clear(TOWN, OFFERS, branches=branches, contingencies=[preventive("K", "C")])
    assert binding(result) == [("L", "K", 60, 40)]


@pytest.mark.parametrize("ends", ["AB", "BA"])
def test_a_links_price_is_paid_on_what_it_sends_either_way(clear, ends):
    result = clear(TOWN, OFFERS, links=[link("H", *ends, price=6, loss_fraction=0.2)])
    assert (result.costs.dc_links, lmps(result, "B")) == (approx(6 * 150 / 0.8), approx([16 / 0.8]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("periods", [1, 2])
@pytest.mark.parametrize(
    ("parts", "cost", "price", "named"),
    [
        ({"branches": pair(), "contingencies": [preventive("K", "L1")]}, 2700, 50, "L2"),
        ({"branches": pair(overload_price=15), "contingencies": [preventive("K", "L1")]}, 1950, 25, "L2"),
        ({"branches": [line("L", x_pu=0.01, rating_mw=100, overload_price=15)]}, 2250, 25, "L"),
        ({"branches": pair(), "interfaces": [corridor(max_mw=90)]}, 3900, 50, "corridor"),
        ({"branches": pair(), "interfaces": [corridor(max_mw=90, overload_price=15)]}, 2400, 25, "corridor"),
        ({"branches": [line("C", x_pu=0, rating_mw=80)]}, 4300, 50, "C"),
    ],
)
def test_lossless_ac_lines_give_the_dc_answers(parts, cost, price, named, periods, method):
    result = verified(case(TOWN, OFFERS, periods=periods, buses=BUSES, **parts), method, network="ac")
    assert (result.status, result.expected_cost) == ("feasible", approx(periods * cost, rel=1e-3))
    assert lmps(result, "B") == approx([price] * periods, rel=2e-3)
    assert [own.branch for own in result.periods[0].constraints] == [named]
    assert any("held on DC flows" in warning for warning in result.warnings) == ("contingencies" in parts)


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        ({"contingencies": [preventive("K", "L1")]}, "contingency 'K': unlisted rating violation by 30 MW"),
        ({"interfaces": [corridor(max_mw=90)]}, "unlisted interface violation by 60 MW"),
        ({"interfaces": [corridor(max_mw=90, overload_price=2)]}, "costs.overloads differs"),
    ],
)
def test_the_verifier_finds_a_plan_that_ignores_a_limit(parts, said):
    free = verified(case(TOWN, OFFERS, branches=pair()))
    assert said in findings(case(TOWN, OFFERS, branches=pair(), **parts), free)


@pytest.mark.parametrize("method", METHODS)
def test_ac_prices_are_marginal_with_losses_a_soft_rating_and_a_preventive_loss(method):
    buses = [{"id": bus, "min_voltage_pu": 0.95, "max_voltage_pu": 1.05} for bus in "ABC"]
    branches = [
        *pair(r_pu=0.02, rating_mw=None, emergency_rating_mw=110),
        line("spur", "B", "C", r_pu=0.02, rating_mw=30, emergency_rating_mw=90, overload_price=7),
    ]

    def cleared(mw):
        parts = {"buses": buses, "branches": branches, "contingencies": [preventive("K", "L1")]}
        given = case([*TOWN, load("village", mw, "C", mvar=0)], OFFERS, periods=2, **parts)
        return verified(given, method, network="ac")

    less, more = cleared(49), cleared(51)
    assert {own.branch for own in more.periods[0].constraints} == {"L2", "spur"}
    price = (lmps(less, "C")[0] + lmps(more, "C")[0]) / 2
    assert price == approx((more.expected_cost - less.expected_cost) / 4, rel=5e-3)


def test_the_verifier_works_out_the_flow_after_a_preventive_loss():
    given = case(TOWN, OFFERS, branches=pair(), contingencies=[preventive("K", "L1")])
    wrong = Result.parse(edited(verified(given), "periods/0/constraints/0/flow_mw", 60))
    assert "its flow in constraints differs" in findings(given, wrong)


@pytest.mark.parametrize(
    ("parts", "planned"),
    [
        ({"branches": pair(), "contingencies": [preventive("K", "L1")]}, 120),
        ({"branches": pair(), "interfaces": [corridor(max_mw=90)]}, 90),
        ({"branches": pair(), "interfaces": [corridor(max_mw=90, overload_price=15)]}, 150),
        ({"links": [link("H", price=45)]}, 0),
    ],
)
def test_a_dispatchs_later_steps_keep_the_limits_and_pay_the_prices(parts, planned):
    span = {"start": hour(0), "end": hour(1)}
    ahead = {"plan": [span | {"mw": {"cheap": 0, "dear": 0}}], "steps": [{"minutes": 5}] * 2}
    result = verified(case(TOWN, OFFERS, minutes=5, contracts=span, look_ahead=ahead, **parts))
    assert [step.mw.get("cheap", 0) for step in result.look_ahead.steps] == approx([planned] * 2, abs=1e-3)
    assert result.costs.look_ahead == approx(2 / 3 * result.expected_cost)
