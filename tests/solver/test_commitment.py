"""Minimum times, notice, locks and outages, and which of them wins."""

import pytest
from pytest import approx

from tests.solver.build import column, generator, hour, line, load, loss, offer, series, state_of, store

OFF = {"on": False}


@pytest.fixture
def schedule(clear):
    """The commitment of a unit that saves money just when demand is above its minimum, as 0s and 1s."""

    def solve(wanted, unit=None, state=OFF, terms=None, **parts):
        result = clear(
            [generator("U", min_mw=10, **unit or {}), generator("P"), load("D", 0)],
            [offer("U", 10, no_load=1000, **terms or {}), offer("P", 50)],
            periods=series("D", *(150 if mark == "1" else 20 for mark in wanted)),
            state={"U": state},
            **parts,
        )
        return "".join(str(int(on)) for on in column(result, "U", "on"))

    return solve


@pytest.mark.parametrize(
    ("minutes", "min_up_h", "on"),
    [(60, 1, "100000"), (60, 2.1, "111000"), (30, 1, "110000"), (15, 1, "111100"), (5, 0.25, "111000")],
)
def test_minimum_times_count_hours_and_round_up(schedule, minutes, min_up_h, on):
    assert schedule("100000", {"min_up_h": min_up_h}, minutes=minutes) == on


def test_a_minimum_time_beyond_the_horizon_is_cut_off(schedule):
    assert schedule("0100", {"min_up_h": 48}) == "0111"


@pytest.mark.parametrize(("hours", "on"), [(3, "1111"), (46, "1100"), (46.5, "1100"), (48, "0000")])
def test_the_rest_of_a_minimum_up_time_carries_over(schedule, hours, on):
    assert schedule("0000", {"min_up_h": 48}, {"hours": hours}) == on


def test_the_rest_of_a_minimum_down_time_carries_over(schedule):
    assert schedule("1111", {"min_down_h": 3}, OFF | {"hours": 1}) == "0011"


def test_a_unit_stays_on_through_a_lull_shorter_than_its_minimum_down_time(schedule):
    assert schedule("101001", {"min_down_h": 2}) == "111001"


def test_notice_delays_a_start_unless_it_is_locked(schedule):
    assert schedule("1111", {"notice_h": 1.5}) == "0011"
    assert schedule("1111", {"notice_h": 3}, OFF | {"locked": [None, True]}) == "0111"


def test_must_run_wins_over_minimum_down_time_and_notice(schedule):
    unit, state = {"min_down_h": 5, "notice_h": 2}, OFF | {"hours": 1}
    assert schedule("000", unit, state, {"commitment": "must_run"}) == "111"


def test_a_lock_wins_over_must_run(schedule):
    assert schedule("111", state={"locked": [None, False]}, terms={"commitment": "must_run"}) == "101"


def test_unavailable_wins_over_a_lock(schedule):
    assert schedule("11", state={"locked": [True, True]}, terms={"commitment": "unavailable"}) == "00"


def test_an_outage_wins_over_a_lock_a_minimum_time_and_the_ramp(schedule):
    unit, state = {"min_up_h": 9, "ramp_down_mw_per_h": 1}, {"mw": 150, "hours": 1, "locked": [True, True]}
    outage = {"id": "O", "resources": ["U"], "start": hour(1), "end": hour(2)}
    assert schedule("1100", unit, state, outages=[outage]) == "1000"


def test_a_forced_stop_starts_the_minimum_down_time(schedule):
    outage = {"id": "O", "resources": ["U"], "end": hour(1)}
    assert schedule("1111", {"min_down_h": 3}, {"on": True}, outages=[outage]) == "0001"


def test_an_outage_takes_every_period_that_it_touches(schedule):
    outage = {"id": "O", "resources": ["U"], "start": hour(1.9), "end": hour(2.1)}
    assert schedule("1111", outages=[outage]) == "1001"


def test_a_forced_stop_and_restart_are_paid_for(clear):
    result = clear(
        [generator("U", min_mw=10), generator("P"), load("D", 100)],
        [offer("U", 10, startup=70, shutdown=30, commitment="must_run"), offer("P", 50)],
        periods=3,
        outages=[{"id": "O", "resources": ["U"], "start": hour(1), "end": hour(2)}],
    )
    assert (result.costs.startup, result.costs.shutdown) == approx((70, 30))


def test_a_unit_ramps_down_to_its_shutdown_mw_before_it_stops(clear):
    result = clear(
        [generator("U", min_mw=10, ramp_down_mw_per_h=30, shutdown_mw=45), generator("P"), load("D", 100)],
        [offer("U", 60), offer("P", 10)],
        periods=3,
        state={"U": {"mw": 100}},
    )
    assert column(result, "U") == approx([70, 40, 0])


def test_a_store_in_outage_idles_and_keeps_its_energy(clear):
    result = clear(
        [generator("P"), store("S", ramp_up_mw_per_h=5, ramp_down_mw_per_h=5), load("D", 100)],
        [offer("P", 50)],
        periods=2,
        state={"S": {"mwh": 80, "mw": 50}},
        outages=[{"id": "O", "resources": ["S"], "end": hour(1)}],
    )
    assert column(result, "S") == approx([0, 50])
    assert column(result, "S", "expected_mwh") == approx([80, 30])


def test_an_outage_of_one_line_makes_the_loss_of_the_other_split_the_grid(clear):
    result = clear(
        [generator("G"), generator("P", "B"), load("D", 100, "B")],
        [offer("G", 10), offer("P", 50)],
        periods=2,
        branches=[line("L"), line("M")],
        contingencies=[loss("K", 0.01, branches=["M"])],
        outages=[{"id": "O", "branches": ["L"], "start": hour(1)}],
    )
    assert [state_of(result, "K", t).mw["P"] for t in (0, 1)] == approx([0, 100], abs=1e-6)
