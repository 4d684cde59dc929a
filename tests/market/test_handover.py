import pytest
from hypothesis import given
from hypothesis import strategies as st

from hourahead.solver.errors import InputError
from hourahead.solver.market_rules.handover import projected_state, with_locks
from hourahead.solver.market_rules.records import History, Telemetry, check_telemetry
from tests.market.builders import (
    at,
    dispatch,
    entry,
    load,
    market_of,
    outage,
    pointers,
    ramps,
    reading,
    store,
    unit,
)

MARKET = market_of(
    unit("G", min_mw=20, min_down_h=3, **ramps(60)),
    store(charge_efficiency=0.8, discharge_efficiency=0.5),
    store("slow", **ramps(40)),
    store("leaky", loss_per_h=0.1),
    load(),
)


def hours_of(name, *mw):
    return [entry(MARKET, hour, {name: value}) for hour, value in enumerate(mw)]


def state(name, hour, entries=(), dispatches=(), telemetry=(), outages=()):
    history = History(entries, dispatches, telemetry, outages)
    return projected_state(MARKET, history, at(hour))[name]


def test_a_contract_alone_gives_the_scheduled_output():
    assert state("G", 1, hours_of("G", 80)).mw == 80


def test_a_dispatch_beats_the_contract_and_ramps_toward_it():
    assert state("G", 1, hours_of("G", 150), [dispatch(25, {"G": 100})]).mw == pytest.approx(130)


def test_telemetry_beats_the_dispatch():
    measured = [reading(0, 28, G={"mw": 190})]
    assert state("G", 1, hours_of("G", 150), [dispatch(25, {"G": 100})], measured).mw == pytest.approx(160)


def test_stale_telemetry_does_not_beat_a_later_dispatch_or_contract():
    measured = [reading(0, G={"mw": 50})]
    assert state("G", 0.5, [], [dispatch(25, {"G": 100})], measured).mw == 100
    assert state("G", 2, hours_of("G", 100, 140), [], measured).mw == 140


def test_each_value_stands_until_it_is_replaced():
    measured = [reading(0, G={"mw": 50, "hours": 2}, S={"mwh": 7}), reading(0.5, G={"mw": 60}, S={"mw": 0})]
    assert state("G", 1, telemetry=measured).to_data() == {"on": True, "hours": 3, "mw": 60}
    assert state("S", 1, telemetry=measured).mwh == 7


def test_the_later_of_two_readings_for_one_time_stands_and_the_future_is_ignored():
    measured = [reading(3, G={"mw": 1}), reading(1, G={"mw": 2}), reading(1, G={"mw": 3})]
    assert state("G", 1, telemetry=measured).mw == 3


def test_a_reading_after_the_gate_beats_the_state_that_was_cleared_on():
    cleared = [entry(MARKET, 0, {"S": 0, "G": 90}, state={"S": {"mwh": 50}, "G": {"mw": 90, "hours": 5}})]
    late = [reading(0, -1, S={"mwh": 30}, G={"mw": 25})]
    assert state("S", 1, cleared, [], late).mwh == 30
    assert state("G", 1, cleared, [], late).to_data() == {"on": True, "hours": 6, "mw": 85}


def test_an_old_reading_yields_to_the_state_that_a_record_kept():
    cleared = [entry(MARKET, 0, {"S": -10}, state={"S": {"mwh": 50}})]
    assert state("S", 1, cleared, [], [reading(-100, S={"mwh": 3})]).mwh == pytest.approx(58)


def test_hours_carry_over_and_begin_anew_at_a_change():
    measured = [reading(0, G={"mw": 20, "hours": 4})]
    plan = hours_of("G", 20, None, None, 20)
    seen = [state("G", hour, plan, [], measured) for hour in range(1, 5)]
    assert [(own.on, own.hours) for own in seen] == [(True, 5), (False, 1), (False, 2), (True, 1)]


def test_twelve_intervals_are_one_hour():
    dispatches, known = [], {"G": {"on": False, "hours": 2}}
    for n in range(12):
        dispatches = [dispatch(5 * n, {"G": None}, state=known)]
        known = projected_state(MARKET, History(dispatches=dispatches), at(0, 5 * n + 5))
    assert known["G"].hours == 3


def test_a_unit_on_at_zero_stays_on():
    measured = [reading(0, G={"mw": 30, "hours": 1}), reading(0.5, G={"mw": 0})]
    own = state("G", 1, hours_of("G", 0), [dispatch(0, {"G": 0})], measured)
    assert (own.on, own.hours, own.mw) == (True, 2, 0)


def test_output_shows_that_a_unit_is_on_and_none_leaves_it_off():
    off = reading(0, G={"on": False})
    assert state("G", 1, telemetry=[off, reading(0.5, G={"mw": 0})]).to_data() == {"on": False, "mw": 0}
    assert state("G", 1, telemetry=[off, reading(0.5, G={"mw": 30})]).hours == 0.5


def test_a_stopping_unit_is_off_only_once_it_has_come_down():
    stopping = [entry(MARKET, 0, {"G": None}, state={"G": {"mw": 130}})]
    assert state("G", 1, stopping, [dispatch(25, {"G": 100})]).to_data() == {"on": True, "mw": 70}
    assert state("G", 1, stopping, [dispatch(25, {"G": 35})]).hours == 0.25


@pytest.mark.parametrize(
    "news", [{"outages": [outage("G", start=0.25)]}, {"telemetry": [reading(0.25, G={"on": False})]}]
)
def test_a_trip_overrides_the_contract_and_the_ramp(news):
    own = state("G", 1, hours_of("G", 150), [dispatch(0, {"G": 150})], **news)
    assert (own.on, own.mw, own.hours) == (False, 0, 0.75)


@pytest.mark.parametrize(
    ("name", "mw", "mwh"),
    [("S", -10, 58), ("S", 10, 30), ("leaky", 0, 50 * 0.95 / 1.05), ("slow", -20, 70)],
)
def test_stored_energy_follows_the_net_power(name, mw, mwh):
    measured = [reading(0, **{name: {"mw": 0, "mwh": 50}})]
    assert state(name, 1, hours_of(name, mw), [], measured).mwh == pytest.approx(mwh)


def test_stored_energy_is_integrated_along_the_ramp():
    measured = [reading(0.25, slow={"mw": 0, "mwh": 50})]
    assert state("slow", 1, hours_of("slow", 20), [], measured).mwh == pytest.approx(50 - 5 - 5)


def test_a_store_that_is_out_keeps_its_energy():
    measured = [reading(0, S={"mwh": 50})]
    assert state("S", 1, hours_of("S", 10), [], measured, [outage("S", start=0.5)]).mwh == pytest.approx(40)


@given(st.floats(0, 100), st.lists(st.floats(-20, 20), min_size=1, max_size=8))
def test_stored_energy_stays_within_its_limits(mwh, plan):
    assert 0 <= state("S", len(plan), hours_of("S", *plan), [], [reading(0, S={"mwh": mwh})]).mwh <= 100


@given(st.floats(20, 200), st.floats(20, 200), st.integers(1, 60))
def test_the_projection_moves_toward_the_contract_at_the_physical_rate(measured, scheduled, minute):
    mw = state("G", 1, hours_of("G", scheduled), [], [reading(0, minute, G={"mw": measured})]).mw
    reach = 60 - minute
    assert mw == pytest.approx(min(max(scheduled, measured - reach), measured + reach))


def locks(hour, history):
    return with_locks(MARKET, history, projected_state(MARKET, history, at(hour)), at(hour))["G"].locked


def test_an_announced_start_is_locked_until_it_is_due():
    history = History([entry(MARKET, 0, {"G": None}, announced={"G": [at(3)]})])
    assert [locks(hour, history) for hour in (1, 3, 4)] == [(None, None, True), (True,), ()]


def test_a_unit_that_could_not_be_back_in_time_stays_on_for_its_announced_start():
    history = History([entry(MARKET, 0, {"G": 50}, announced={"G": [at(3)]})])
    assert locks(1, history) == (True, True, True)


def test_locks_from_telemetry_count_from_the_next_period():
    history = History(telemetry=[reading(0.5, G={"locked": [True, None, False]})])
    assert [locks(hour, history) for hour in (1, 2)] == [(True, None, False), (None, False)]


def test_telemetry_that_does_not_fit_is_refused_by_its_place():
    bad = reading(0, mw={"S": 1}, H={"mw": 1}, S={"mwh": 101})
    with pytest.raises(InputError) as refusal:
        check_telemetry(MARKET, Telemetry.parse(bad.to_data()))
    assert pointers(refusal) == ["/state/H", "/state/S/mwh", "/mw/S"]
