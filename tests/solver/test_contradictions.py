"""Limits that contradict each other get a warning that names the resource, and sound ones get none."""

import pytest

from hourahead.solver.formats import read_case
from hourahead.solver.model.horizon import lay_out
from hourahead.solver.results.contradictions import contradictions
from tests.solver.build import case, column, generator, hour, load, offer, series, store
from tests.solver.checks import verified
from tests.solver.reference import NAMES, reference
from tests.support import ROOT

OUTAGE = {"id": "O", "resources": ["U"], "start": hour(1), "end": hour(2)}


def warnings_of(unit, terms=(), state=(), **parts):
    offers, parts = [offer("U", **dict(terms))], {"periods": 3} | parts
    return verified(
        case([unit, generator("P"), load("D", 80)], offers, state={"U": dict(state)}, **parts)
    ).warnings


def test_a_start_limit_below_the_minimum_is_why_the_unit_of_the_fault_case_never_starts():
    result = verified(read_case(ROOT / "tests/cases/faults/start-limit-below-minimum.json"))
    assert column(result, "coal", "on") == [False] * 3
    assert result.warnings == ("startup_mw is below the minimum output, so the unit cannot start: coal",)


@pytest.mark.parametrize(
    ("unit", "terms", "state", "cause"),
    [
        ({"startup_mw": 20}, {"min_mw": 40}, {}, "startup_mw is below"),
        ({"min_mw": 40, "shutdown_mw": 20}, {}, {}, "shutdown_mw is below"),
        ({"min_mw": 40}, {"max_mw": 30}, {}, "minimum output is offered"),
        ({"min_mw": 40}, {"energy": [{"mw": 30, "price": 5}]}, {}, "minimum output is offered"),
        ({"min_mw": 40, "ramp_up_mw_per_h": 0}, {}, {"mw": 10}, "too slow to reach the minimum"),
        ({"min_mw": 40}, {"ramp_up": {"mw": 5}}, {"mw": 10}, "too slow to reach the minimum"),
        ({"ramp_up_mw_per_h": 0}, {}, {"on": False}, "cannot leave 0 MW"),
        ({"min_mw": 40, "ramp_down_mw_per_h": 0}, {}, {"mw": 60}, "cannot come down to stop"),
    ],
)
def test_a_generator_whose_limits_conflict_is_named(unit, terms, state, cause):
    (warning,) = warnings_of(generator("U", **unit), terms, state)
    assert cause in warning
    assert ": U" in warning


@pytest.mark.parametrize(
    ("unit", "terms", "state"),
    [
        ({"min_mw": 40, "startup_mw": 40, "shutdown_mw": 40}, {"max_mw": 40}, {}),
        ({"min_mw": 40, "startup_mw": 20}, {"min_mw": 20}, {"on": False}),
        ({"min_mw": 40, "startup_mw": 20}, {"commitment": "unavailable"}, {}),
        ({"min_mw": 40, "ramp_up_mw_per_h": 0}, {}, {"on": False}),
        ({"ramp_up_mw_per_h": 0, "ramp_down_mw_per_h": 0}, {"commitment": "must_run"}, {"mw": 60}),
    ],
)
def test_limits_that_just_fit_get_no_warning(unit, terms, state):
    assert warnings_of(generator("U", **unit), terms, state) == ()


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"final_min_mwh": 60, "max_mwh": 55}, "final_min_mwh is above"),
        ({"final_min_mwh": 81}, "final_min_mwh is above"),
        ({"final_max_mwh": 40, "min_mwh": 45}, "final_max_mwh is below"),
        ({"final_max_mwh": 19}, "final_max_mwh is below"),
        ({"min_mwh": 65}, "cannot get between"),
        ({"final_min_mwh": 80}, None),
        ({"cyclic": True, "min_mwh": 65}, None),
    ],
)
def test_a_store_that_cannot_keep_its_limits_or_targets_is_named(terms, cause):
    warnings = warnings_of(store("U", charge_mw=10, discharge_mw=10), terms, {"mwh": 50})
    named = [warning for warning in warnings if "at once" not in warning]
    assert [cause in warning and ": U" in warning for warning in named] == [True] * bool(cause)


def test_a_forecast_during_an_outage_takes_one_line():
    warnings = warnings_of(
        generator("U"), {"commitment": "must_run"}, periods=series("U", 9, 9, 9), outages=[OUTAGE]
    )
    assert warnings == ("a forecast is not used while its resource is unavailable: U (in 1 of 3 periods)",)


def test_a_forecast_of_nothing_fits_an_outage():
    assert warnings_of(generator("U", min_mw=5), periods=series("U", 9, 0, 0), outages=[OUTAGE]) == ()


def test_a_forecast_for_a_unit_that_is_offered_as_unavailable_is_named():
    warnings = warnings_of(generator("U"), {"commitment": "unavailable"}, periods=series("U", 9, 9))
    assert warnings == ("a forecast is not used while its resource is unavailable: U",)


def test_a_forecast_below_the_minimum_and_must_run_in_an_outage_are_named():
    assert "is forecast" in warnings_of(generator("U", min_mw=40), periods=series("U", 30))[0]
    assert (
        "must_run gives way" in warnings_of(generator("U"), {"commitment": "must_run"}, outages=[OUTAGE])[0]
    )


def test_many_units_with_one_fault_share_a_line():
    units = [generator(f"G{n:02}", min_mw=40, startup_mw=20) for n in range(12)]
    (warning,) = contradictions(lay_out(case(units)))
    assert warning.endswith("G08, G09 and 2 more")


def test_a_dispatch_does_not_repeat_them():
    contracts = {"start": hour(0), "end": hour(1), "resources": {}}
    assert warnings_of(generator("U", min_mw=40, startup_mw=20), periods=1, contracts=contracts) == ()


def test_the_reference_cases_get_none():
    assert [warning for name in NAMES for warning in contradictions(lay_out(reference(name)[0]))] == []
