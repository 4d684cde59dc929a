from datetime import UTC, date, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hourahead.solver.errors import InputError
from hourahead.solver.market_rules.calendar import (
    HOUR,
    day_of,
    day_span,
    from_local,
    periods_in,
    round_down,
    starts_between,
)

ZONES = [
    "UTC",
    "Europe/Berlin",
    "America/New_York",
    "Asia/Kolkata",
    "Australia/Lord_Howe",
    "America/Santiago",
]


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Berlin", date(2026, 3, 29), 23),
        ("Europe/Berlin", date(2026, 10, 25), 25),
        ("Europe/Berlin", date(2026, 10, 26), 24),
        ("America/Santiago", date(2026, 9, 6), 23),  # midnight itself is skipped
        ("America/Havana", date(2026, 11, 1), 25),  # midnight comes twice
    ],
)
def test_a_day_has_as_many_periods_as_hours(zone, day, hours):
    starts = starts_between(*day_span(day, zone), HOUR, zone)
    assert len(starts) == hours
    assert {day_of(start, zone) for start in starts} == {day}


@pytest.mark.parametrize(
    ("local", "cause"),
    [
        ("2026-10-25T02:30:00", r"occurs twice in Europe/Berlin: write .*\+02:00 or .*\+01:00"),
        ("2026-03-29T02:30:00", "never occurs in Europe/Berlin"),
    ],
)
def test_a_local_time_that_occurs_twice_or_never_is_refused_by_name(local, cause):
    with pytest.raises(InputError, match=f"/start: {local} {cause}"):
        from_local(datetime.fromisoformat(local), "Europe/Berlin", "/start")


@pytest.mark.parametrize("text", ["2026-07-01T14:00", "2026-07-01T15:00+03:00"])
def test_any_other_time_is_read_as_utc(text):
    assert from_local(datetime.fromisoformat(text), "Europe/Berlin") == datetime(2026, 7, 1, 12, tzinfo=UTC)


@pytest.mark.parametrize("name", ["Europe/Berln", "", "Europe", "../etc"])
def test_an_unknown_zone_is_refused(name):
    with pytest.raises(InputError, match="unknown time zone"):
        day_span(date(2026, 1, 1), name)


def test_hours_begin_on_the_local_hour():
    start = round_down(datetime(2026, 1, 5, 12, 10, tzinfo=UTC), HOUR, "Asia/Kolkata")
    assert start == datetime(2026, 1, 5, 11, 30, tzinfo=UTC)


def test_twelve_five_minute_intervals_are_one_hour():
    assert periods_in(sum([5 / 60] * 12), HOUR) == 1
    assert periods_in(1, timedelta(minutes=5)) == 12
    assert periods_in(2.2, HOUR) == 3


@given(st.sampled_from(ZONES), st.dates(date(2026, 1, 1), date(2026, 12, 31)), st.sampled_from([5, 60, 120]))
def test_days_share_out_an_even_grid(zone, day, minutes):
    step = timedelta(minutes=minutes)
    days = [day + timedelta(days=n) for n in range(2)]
    starts = [start for own in days for start in starts_between(*day_span(own, zone), step, zone)]
    assert starts == [starts[0] + n * step for n in range(len(starts))]
    assert round_down(starts[-1] + step / 2, step, zone) == starts[-1]
