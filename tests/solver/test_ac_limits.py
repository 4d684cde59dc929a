"""An AC plan breaks a limit only if no plan keeps them all, and its prices are then those of hard limits."""

import math
import random

import pytest

from hourahead import Options, load_case, solve
from hourahead.solver.methods.benders import master
from tests.solver.build import case, column, generator, hour, line, lmps, load, loss, offer, violations
from tests.solver.checks import verified
from tests.solver.test_ac import assert_prices_are_marginal
from tests.support import ROOT

SCHEMES = pytest.mark.parametrize(
    "scheme", [{}, {"method": "extensive"}, {"coordination": "paper"}], ids=["default", "extensive", "paper"]
)
BAND = {"reserve_up": {"price": 1}, "reserve_down": {"price": 1}}
RELAXED = "limits were relaxed because a local search found no AC plan within them"


def buses(lowest=0.95):
    return [
        {"id": "A", "min_voltage_pu": 1.0, "max_voltage_pu": 1.0},
        {"id": "B", "min_voltage_pu": lowest, "max_voltage_pu": 1.1},
    ]


def without_mvar(name, max_mw=100, **fields):
    return generator(name, "B", max_mw, **{"min_mvar": 0, "max_mvar": 0} | fields)


def sagging(mvar=47.48, price=300, more=(), offers=(), terms=None, **parts):
    """Each MW from G lowers B's voltage a little, so a hair of missing Mvar would save many MW of H."""
    resources = [generator("G"), without_mvar("H"), load("D", 50, "B", mvar=mvar, curtailable=False), *more]
    offers = [offer("G", 20), offer("H", price, **terms or {}), *offers]
    return case(resources, offers, buses=buses(), branches=[line("L")], **parts)


def most_import_mw(mvar):
    """With 1 and 0.95 p.u. at the ends of 0.1 p.u., B receives 950·sin δ MW and 950·cos δ − 902.5 Mvar."""
    return math.sqrt(950**2 - (902.5 + mvar) ** 2)


@SCHEMES
def test_a_limit_that_is_dearer_than_the_penalty_is_kept(scheme):
    given = load_case(ROOT / "tests/cases/faults/ac-needless-violation.m").case
    result = verified(given, network="ac", **scheme)
    assert (result.status, result.violations) == ("feasible", ())
    assert result.expected_cost == pytest.approx(13_273.97, abs=0.05)
    assert lmps(result, "2") == pytest.approx([300], abs=0.01)
    assert RELAXED not in result.warnings


@pytest.mark.parametrize("seed", range(9))
def test_a_voltage_that_can_be_held_is_held_at_any_price(seed, monkeypatch):
    draw = random.Random(seed)
    mvar, price = draw.uniform(47, 47.49), draw.uniform(200, 9000)
    if seed % 3 == 1:
        monkeypatch.setattr(master, "_SMALL_ROWS", 0)
    given = sagging(mvar, price, periods=2, rules={"value_of_lost_load": price * draw.uniform(1, 2)})
    result = verified(given, "extensive" if seed % 3 == 2 else "decomposed", network="ac")
    assert result.status == "feasible"
    assert column(result, "G") == pytest.approx([most_import_mw(mvar)] * 2, abs=0.2)
    assert lmps(result, "B") == pytest.approx([price] * 2, rel=1e-3)


@SCHEMES
def test_a_dispatch_leaves_its_band_before_it_breaks_a_limit(scheme):
    held = {"G": {"contract_mw": 50}, "H": {"contract_mw": 0}}
    given = sagging(terms=BAND, minutes=5, contracts={"start": hour(0), "end": hour(1), "resources": held})
    result = verified(given, network="ac", **scheme)
    assert result.status == "feasible"
    assert column(result, "H", "out_of_band_mw") == pytest.approx([50 - most_import_mw(47.48)], abs=0.1)
    assert lmps(result, "B") == pytest.approx([300], abs=0.01)


@pytest.mark.parametrize("probability", [1e-4, 0])
@pytest.mark.parametrize("method", ["decomposed", "extensive"])
def test_reserve_is_bought_for_a_rating_however_rare_its_contingency(method, probability):
    given = case(
        [generator("G"), without_mvar("H"), load("D", 100, "B", mvar=60, curtailable=False)],
        [offer("G", 20, **BAND), offer("H", 50, **BAND)],
        buses=buses(),
        branches=[line(name, rating_mw=100, x_pu=0.02) for name in "LM"],
        contingencies=[loss("K", probability, branches=["M"])],
    )
    result = verified(given, method, network="ac")
    assert result.status == "feasible"
    # At its rating L itself takes 2 Mvar.
    assert column(result, "H", "reserve_up_mw") == pytest.approx([100 - math.sqrt(100**2 - 62**2)], abs=0.1)


@pytest.mark.parametrize("method", ["decomposed", "extensive"])
def test_where_no_plan_holds_the_voltage_the_stated_penalty_decides(method):
    result = verified(sagging(mvar=55, periods=2), method, network="ac")
    # G sends MW until the 280 $ that one saves are what its Mvar cost: tan δ = 280 / 20,000.
    short = 55 + 902.5 - 950 * math.cos(math.atan(280 / 20_000))
    assert violations(result) == [("reactive", "B", pytest.approx(short, abs=0.002))] * 2
    assert result.status == "relaxed"
    assert RELAXED in result.warnings


def test_units_are_started_for_a_limit_although_none_pays_for_its_start():
    small = [without_mvar(name, 10, min_mw=1, max_mvar=0.3) for name in "ST"]
    offers = [offer(name, 60, startup=1e5) for name in "ST"]
    given = sagging(48, more=small, offers=offers, state={name: {"on": False} for name in "ST"})
    result = verified(given, network="ac")
    assert (result.status, result.costs.startup) == ("feasible", 2e5)


def test_a_unit_is_started_for_losses_that_the_dc_plan_understates():
    given = case(
        [
            generator("G", max_mw=102),
            without_mvar("S", 10, min_mw=1),
            load("D", 100, "B", mvar=60, curtailable=False),
        ],
        [offer("G", 20), offer("S", 60, startup=1e5)],
        buses=buses(lowest=0.8),
        branches=[line("L", r_pu=0.018)],
        state={"S": {"on": False}},
    )
    result = verified(given, network="ac")
    assert (result.status, column(result, "S", "on")) == ("feasible", [True])
    assert lmps(result) == pytest.approx([20], abs=0.01)


def test_a_cheap_unit_is_stopped_if_nothing_absorbs_its_reactive_power():
    resources = [
        generator("G", min_mvar=-10, max_mvar=10),
        generator("S", min_mw=5, min_mvar=10.01, max_mvar=30),
        load("D", 100, curtailable=False),
    ]
    result = verified(case(resources, [offer("G", 50), offer("S", 10)]), network="ac")
    assert (result.status, result.expected_cost) == ("feasible", pytest.approx(5000))


def test_an_angle_limit_that_only_high_voltages_keep_is_not_relaxed():
    given = case(
        [generator("G"), generator("H", "B", 5), load("D", 110, "B", curtailable=False)],
        [offer("G", 20), offer("H", 9000)],
        buses=[{"id": bus, "min_voltage_pu": 0.9, "max_voltage_pu": 1.1} for bus in "AB"],
        branches=[line("L", max_angle_deg=5.1)],
    )
    assert solve(given, Options()).status == "relaxed"
    result = verified(given, network="ac")
    assert result.status == "feasible"
    assert column(result, "G") == pytest.approx([1210 * math.sin(math.radians(5.1))], abs=0.05)
    assert lmps(result, "B") == pytest.approx([9000], abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_prices_are_marginal_where_ratings_and_voltage_limits_bind_together(seed):
    draw, names = random.Random(seed), "ABCD"
    resources = [generator(f"G{bus}", bus, 400, min_mvar=-60, max_mvar=60) for bus in "ABC"]
    resources += [load(f"D{bus}", draw.uniform(60, 100), bus, mvar=25) for bus in "BCD"]
    given = case(
        resources,
        [offer(f"G{bus}", price) for bus, price in zip("ABC", (15, 60, 110), strict=True)],
        buses=[{"id": bus, "min_voltage_pu": 0.95, "max_voltage_pu": 1.05} for bus in names],
        branches=[
            line(a + b, a, b, draw.uniform(0.1, 0.5), r_pu=0.04, b_pu=0.4, rating_mw=draw.uniform(50, 90))
            for a, b in ("AB", "BC", "CD", "DA", "AC")
        ],
    )
    assert_prices_are_marginal(given, verified(given, network="ac"), names)
