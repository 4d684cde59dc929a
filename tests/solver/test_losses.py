"""The network dc_losses, worked out on paper."""

from math import sqrt

import pytest
from pytest import approx

from tests.solver.build import case, column, generator, hour, line, link, lmps, load, loss, offer, state_of
from tests.solver.checks import METHODS, verified

pytestmark = pytest.mark.parametrize("method", METHODS)

LINE = line("L", r_pu=0.05)
SENT = (1 - sqrt(0.8)) / 0.001
"""For 100 MW of demand: f = 100 + 0.0005·f²."""
DELIVERED = 1 - 0.001 * SENT
"""Of one more MW that is sent."""


def solved(method, *args, **parts):
    return verified(case(*args, **parts), method, network="dc_losses")


@pytest.mark.parametrize("price", [20, 0, -20])
def test_the_far_bus_pays_for_the_marginal_losses_and_none_are_made_up(method, price):
    result = solved(method, [generator("G"), load("D", 100, "B")], [offer("G", price)], branches=[LINE])
    period = result.periods[0]
    assert (period.network, period.losses_mw) == ("dc_losses", approx(SENT - 100, abs=0.01))
    assert [period.buses[bus].lmp for bus in "AB"] == approx([price, price / DELIVERED], abs=0.01)
    assert (period.buses["A"].loss, period.buses["A"].congestion) == approx(
        (price - price / DELIVERED, 0), abs=0.01
    )
    assert (result.lower_bound is None) == (price < 0)


def test_free_energy_has_a_bound_of_nothing_however_large_its_losses(method):
    units = [generator("G", max_mw=9000), load("D", 5000, "B")]
    result = solved(method, units, [offer("G")], branches=[line("L", r_pu=0.001)], periods=4)
    assert (result.status, result.lower_bound, result.warnings) == ("optimal", approx(0, abs=1e-4), ())


def test_a_distant_unit_runs_until_its_losses_make_it_as_dear_as_the_local_one(method):
    units = [generator("far"), generator("near", "B"), load("D", 150, "B")]
    result = solved(method, units, [offer("far", 18), offer("near", 20)], branches=[LINE])
    # 18 / (1 − 0.001·f) = 20
    assert column(result, "far") == approx([100], abs=0.1)
    assert result.expected_cost == approx(1800 + 55 * 20)


def test_a_surplus_is_named_and_not_burnt_in_the_lines(method):
    units, offers = [generator("G", min_mw=150), load("D", 100, "B")], [offer("G", 20, commitment="must_run")]
    result = solved(method, units, offers, branches=[LINE])
    assert {own.kind for own in result.violations} == {"surplus"}
    assert result.periods[0].losses_mw < 0.0005 * 150**2 + 0.01


def test_a_unit_is_not_committed_on_the_strength_of_made_up_losses(method):
    units = [generator("big", min_mw=150), generator("small"), load("D", 100, "B")]
    result = solved(method, units, [offer("big", 5), offer("small", 20)], branches=[LINE])
    assert (result.violations, column(result, "small")) == ((), approx([SENT], abs=0.01))


def test_each_island_supplies_its_own_losses(method):
    units = [generator("G", "X", 900), generator("own"), load("D", 100, "B")]
    result = solved(
        method,
        units,
        [offer("G", 5), offer("own", 20)],
        branches=[LINE],
        links=[link("H", "X", "A", max_mw=30)],
    )
    assert (column(result, "own"), lmps(result, "B")) == (
        approx([SENT - 30]),
        approx([20 / DELIVERED], abs=0.01),
    )


def test_an_island_that_loses_its_only_unit_draws_no_losses(method):
    units, lost = [generator("G"), load("D", 100, "B")], [loss("K", 0.001, ["G"])]
    result = solved(method, units, [offer("G", 20)], branches=[LINE], contingencies=lost)
    assert (state_of(result).mw["G"], state_of(result, "K").losses_mw) == (approx(SENT), 0)


@pytest.mark.parametrize("price", [20, -20])
def test_the_paths_of_a_large_case_find_the_same_losses(method, price, as_if_large):
    units, offers = (
        [generator("G", min_mw=10), load("D", 100, "B")],
        [offer("G", price, quadratic=0.001, no_load=1)],
    )
    result = solved(method, units, offers, periods=4, branches=[LINE])
    assert column(result, "G") == approx([SENT] * 4, abs=0.02)
    assert lmps(result, "B") == approx([(price + 0.002 * SENT) / DELIVERED] * 4, abs=0.1)


def test_a_dispatch_and_its_later_steps_draw_losses(method):
    span = {"start": hour(0), "end": hour(1)}
    ahead = {"plan": [span | {"mw": {"G": 100}}], "steps": [{"minutes": 5}]}
    units = [generator("G"), load("D", 100, "B")]
    result = solved(
        method, units, [offer("G", 20)], branches=[LINE], minutes=5, contracts=span, look_ahead=ahead
    )
    assert (lmps(result, "B"), result.look_ahead.steps[0].mw["G"]) == (
        approx([20 / DELIVERED], abs=0.01),
        approx(SENT),
    )
