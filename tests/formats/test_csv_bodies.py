"""Offers and forecasts from the bytes of one CSV file, and the spellings of cells."""

from datetime import UTC, datetime
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hourahead.solver.errors import InputError
from hourahead.solver.formats import Spelling
from hourahead.solver.formats.tables import read_forecast_csv, read_offers_csv
from hourahead.solver.schema import System

SYSTEM = System.parse(
    {
        "network": {"buses": [{"id": "A"}]},
        "resources": [
            {"id": "Wind", "kind": "generator", "bus": "A", "max_mw": 100},
            {"id": "Łódź", "kind": "load", "bus": "A"},
        ],
    }
)


def forecast(*lines, **spelling):
    return read_forecast_csv("\n".join(lines).encode(), SYSTEM, Spelling(**spelling))[0]


def test_offers():
    text = "Resource;Energy MW;Energy price;energy_2_mw;energy_2_price;Reserve up price;Commitment\n"
    (offer,), *_ = read_offers_csv(f"{text}Wind;60;-2,5;40;1 000,5;3;Must run".encode())
    assert offer.to_data() == {
        "resource": "Wind",
        "energy": [{"mw": 60, "price": -2.5}, {"mw": 40, "price": 1000.5}],
        "reserve_up": {"price": 3},
        "commitment": "must_run",
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("resource,no_load\nWind,1\n,1", "offers: row 3, resource: is required"),
        ("resource,startup\nWind,-1", "offers: row 2, column 'startup': must be greater"),
        ("resource,no_load\n", "has no rows"),
        ("", "offers: is empty"),
    ],
)
def test_wrong_offers(text, message):
    with pytest.raises(InputError, match=message):
        read_offers_csv(text.encode())


def test_a_code_page_that_is_not_western_must_be_named():
    content = "start,Łódź\n2026-01-05T00:00Z,5".encode("cp1250")
    with pytest.raises(InputError, match=r"line 1: .*--encoding"):
        read_forecast_csv(content, SYSTEM)
    assert read_forecast_csv(content, SYSTEM, Spelling(encoding="cp1250"))[0].periods[0].scenarios[0].mw == {
        "Łódź": 5
    }


def test_scenarios_and_transitions_in_wide_and_long_tables():
    wide = forecast(
        "start,scenario,probability,after:lo,after:hi,WIND,Łódź",
        "2026-01-05T00:15Z,end,,1,100%,30,7",
        "2026-01-05T00:00Z,lo,25 %,,,10,5",
        "2026-01-05T00:00Z,hi,0.75,,,20,6",
    )
    assert (wide.start, wide.period_minutes) == (datetime(2026, 1, 5, tzinfo=UTC), 15)
    assert [scenario.probability for scenario in wide.periods[0].scenarios] == [0.25, 0.75]
    assert wide.periods[1].scenarios[0].to_data() == {
        "id": "end",
        "probability": {"lo": 1, "hi": 1},
        "mw": {"Wind": 30, "Łódź": 7},
    }
    assert wide == forecast(
        "time,scenario,probability,after:lo,after:hi,resource,mw",
        *(f"2026-01-05T00:00Z,lo,0.25,,,{cells}" for cells in ("Wind,10", "Łódź,5")),
        *(f"2026-01-05T00:00Z,hi,0.75,,,{cells}" for cells in ("Wind,20", "Łódź,6")),
        *(f"2026-01-05T00:15Z,end,,1,1,{cells}" for cells in ("Wind,30", "Łódź,7")),
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["00:00Z,1,1", "01:00Z,1,1", "03:00Z,1,1"], "row 4, column 'start': there is a gap"),
        (["00:00Z,1,1", "00:00Z,1,1"], "row 3, column 'start': repeats the time and scenario of row 2"),
        (["00:00Z,1,1", "01:00Z,1,1", "02:30Z,1,1"], "row 4, column 'start': does not fit periods of 60"),
        (["00:00Z,0.5,1"], "row 2: scenario probabilities sum to 0.5"),
        (["00:00Z,1,-1"], "row 2, column 'Wind': available power must not be negative"),
        (["00:00Z,1,NaN"], "row 2, column 'Wind': must be a number"),
    ],
)
def test_wrong_forecasts(rows, message):
    with pytest.raises(InputError, match=message):
        forecast("start,probability,Wind", *(f"2026-01-05T{row}" for row in rows))


def test_an_empty_cell_is_noted():
    _, notes, _ = read_forecast_csv(b"start,Wind\n2026-01-05T00:00Z,1\n2026-01-05T01:00Z,", SYSTEM)
    assert notes == ("forecast: where a cell is empty, the resource's own mw or max_mw holds: Wind.",)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ("01/02/2026 00:00Z", "may have the day or the month first: give --date-order"),
        ("2026-10-25 02:00", "occurs twice in Europe/Oslo: .* --repeated-hour"),
        ("2026-03-29 02:00", "never occurs in Europe/Oslo"),
        ("31.02.2026 00:00", "must be a time"),
    ],
)
def test_an_ambiguous_time_names_the_option_that_settles_it(time, message):
    with pytest.raises(InputError, match=f"row 2, column 'start': .*{message}"):
        forecast("start,Wind", f"{time},1", timezone="Europe/Oslo")


def test_a_time_without_an_offset_needs_a_zone():
    with pytest.raises(InputError, match=r"has no UTC offset: .*--timezone"):
        forecast("start,Wind", "2026-01-05 00:00,1")


def test_one_clear_date_settles_the_others():
    assert forecast("start,Wind", "12/02/2026 23:00Z,1", "13/02/2026 00:00Z,1").start.month == 2


def test_days_of_25_and_23_hours():
    autumn = [f"25.10.2026 {hour:02}:00,{n}" for n, hour in enumerate([0, 1, 2, *range(2, 24)])]
    long_day = forecast("start,Wind", *autumn, timezone="Europe/Oslo", repeated_hour="in-order")
    assert [period.scenarios[0].mw["Wind"] for period in long_day.periods] == list(range(25))
    spring = [f"29.03.2026 {hour:02}:00,1" for hour in range(24) if hour != 2]
    assert len(forecast("start,Wind", *spring, timezone="Europe/Oslo").periods) == 23


SOUND = {
    read_offers_csv: "resource,start,energy_1_mw,energy_1_price,cyclic\nWind,15.01.2026 14:00Z,60,2.5,no\n",
    partial(read_forecast_csv, system=SYSTEM): "start,scenario,after:a,period_minutes,Wind\n"
    "2026-01-05T00:00Z,a,,30,1\n2026-01-05T00:30Z,b,1,30,2\n",
}
DAMAGE = [*',;"\n\t #:%-.09²\0', "", "1e999", "9999", "+23:59", "after:", "mw", "resource", "'\"", "\ufeff"]


@pytest.mark.parametrize("read", SOUND, ids=["offers", "forecast"])
@given(edits=st.lists(st.tuples(st.integers(0, 95), st.integers(0, 4), st.sampled_from(DAMAGE)), max_size=3))
def test_a_damaged_table_is_read_or_refused_but_never_crashes(read, edits):
    text = SOUND[read]
    for at, removed, added in edits:
        text = text[:at] + added + text[at + removed :]
    try:
        assert read(text.encode()).content
    except InputError as error:
        assert edits and error.problems[0].pointer
