"""What an AC clearing reports of its DC stage, and the DC plan that stands in when time is short."""

import pytest

from hourahead import Case, Options, load_case, solve
from hourahead.app.cli.summary import print_summary
from hourahead.solver.errors import SolveError
from hourahead.solver.methods import power_flow
from hourahead.solver.methods.backends import program
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.benders import master
from hourahead.solver.methods.search.search import Search
from hourahead.solver.results.document import FROM_TANGENTS
from tests.solver.ac_cases import with_ac_data
from tests.solver.build import case, column, generator, hour, line, lmps, load, loss, offer
from tests.solver.checks import verified
from tests.solver.test_ac import BUSES, DATA, two_buses

LIMIT_S = 1000


def in_stage_2():
    contracts = {"start": hour(0), "end": hour(1), "resources": {"G": {"contract_mw": 100}}}
    band = {"reserve_up": {"price": 1}, "reserve_down": {"price": 1}}
    return two_buses(offers=[offer("G", 20, **band)], minutes=5, contracts=contracts)


def short_of_supply():
    resources = [generator("G", max_mw=80), load("D", 100, "B", curtailable=False)]
    return case(resources, [offer("G", 20)], buses=BUSES, branches=[line("L", r_pu=0.02)])


def run_out_of_time(monkeypatch, owner, name):
    """The clock jumps past the limit when this is first called."""
    called = getattr(owner, name)

    def late(*args, **named):
        monkeypatch.setattr(Clock, "now", 2.0 * LIMIT_S)
        return called(*args, **named)

    monkeypatch.setattr(owner, name, late)


@pytest.mark.parametrize("rows", [20_000, 0], ids=["small", "large"])
@pytest.mark.parametrize(
    ("make", "scheme"),
    [
        (two_buses, {}),
        (in_stage_2, {}),
        (short_of_supply, {}),
        (lambda: with_ac_data("mixed-13", periods=2), {}),
        (lambda: with_ac_data("three-bus-secure", periods=2), {"method": "extensive"}),
        (lambda: with_ac_data("three-bus-storage", periods=2), {"coordination": "paper"}),
    ],
)
def test_the_dc_plan_is_returned_if_time_runs_out_in_the_first_round(make, scheme, rows, monkeypatch):
    monkeypatch.setattr(master, "_SMALL_ROWS", rows)
    run_out_of_time(monkeypatch, power_flow.Site, "fix_in")
    result = verified(make(), network="ac", time_limit_s=LIMIT_S, gap=1e-3, **scheme)
    assert {period.network for period in result.periods} == {"dc_losses"}
    assert result.status == ("relaxed" if make is short_of_supply else "feasible")
    assert (result.lower_bound, result.iterations, result.has_prices) == (None, (), True)
    assert result.warnings[0].startswith("time ran out before the first AC round ended")


def test_a_dc_dispatch_that_stands_in_takes_no_price_from_its_band(monkeypatch):
    run_out_of_time(monkeypatch, power_flow.Site, "fix_in")
    result = verified(in_stage_2(), network="ac", time_limit_s=LIMIT_S)
    assert column(result, "G", "out_of_band_mw") == pytest.approx([2], abs=0.15)
    assert lmps(result) == pytest.approx([20], abs=0.01)


def test_with_no_dc_plan_in_time_there_is_no_result(monkeypatch):
    run_out_of_time(monkeypatch, Search, "run")
    with pytest.raises(SolveError, match="no plan was found within the time limit"):
        solve(two_buses(), Options(network="ac", time_limit_s=LIMIT_S))


def test_a_failed_quadratic_solver_is_named_and_tangents_take_over(monkeypatch):
    given = load_case(DATA / "case9.m").case
    exact = verified(given, network="ac")

    def fail(*_):
        raise SolveError("the quadratic solver failed")

    monkeypatch.setattr(program, "solve_quadratic", fail)
    result = verified(given, network="ac")
    assert {FROM_TANGENTS, f"in the DC stage, {FROM_TANGENTS}"} <= set(result.warnings)
    assert result.expected_cost == pytest.approx(exact.expected_cost, rel=1e-4)


def test_a_search_for_the_commitment_that_ends_short_of_its_gap_is_named(monkeypatch):
    given, run = with_ac_data("three-bus-deterministic", periods=2), Search.run
    assert not any("DC stage" in warning for warning in verified(given, network="ac").warnings)

    def loose(search):
        run(search)
        search.bound = 0.98 * search.cost

    monkeypatch.setattr(Search, "run", loose)
    warning = "in the DC stage, the search for the commitment ended at a gap of 2.000%"
    assert warning in verified(given, network="ac").warnings


def test_the_summary_shows_losses_and_the_voltages_of_live_buses(capsys):
    data = two_buses(periods=2, contingencies=[loss("K", 0.01, branches=["L"])]).to_data()
    data["system"]["network"]["buses"].append({"id": "dead"})
    given = Case.parse(data)
    result = solve(given, Options(network="ac", ac_periods=1))
    print_summary(given, result)
    shown, (first, second) = " ".join(capsys.readouterr().out.split()), result.periods
    assert f"AC {first.losses_mw:.2f} {first.voltage_pu['B']:.3f} at B 1.050 at A" in shown
    assert f"DC with losses {second.losses_mw:.2f} - -" in shown
    print_summary(given, solve(given))
    assert "losses" not in capsys.readouterr().out
