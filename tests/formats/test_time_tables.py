"""Forecasts and histories as pandas and system operators' sites write them."""

from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from openpyxl import load_workbook

from hourahead.solver.errors import InputError
from hourahead.solver.formats import Spelling, load_case
from hourahead.solver.formats.sheets.table import Reading
from hourahead.solver.formats.tables import read_forecast_csv, read_offers_csv, write_tables
from hourahead.solver.formats.tables.series import open_series, read_series
from tests.formats.commands import run
from tests.solver.build import case, generator, load
from tests.support import ROOT

FAULTS = ROOT / "tests" / "cases" / "faults"
CASE = case(
    [generator("gen-1", max_mw=100), load("load-2", 1), load("load-3", 1), load("end", 1), load("x_kw", 1)]
)
TWO = datetime(2027, 1, 15, 14, tzinfo=UTC)
HOUR = timedelta(hours=1)
LOADS = {"load-2": 50, "load-3": 120}


def as_forecast(text, _=None, **spelling):
    """The start, the periods' minutes, each period's MW, and the notes."""
    made, notes, _ = read_forecast_csv(text.encode(), CASE.system, Spelling(**spelling))
    return made.start, made.period_minutes, [period.scenarios[0].mw for period in made.periods], notes


def as_series(text, folder, **spelling):
    (folder / "series.csv").write_text(text)
    opened = open_series(folder / "series.csv", reading := Reading(Spelling(**spelling)))
    series = read_series(opened, CASE.system.resources_by_id(), True, {"gen-1": 100})
    mw = [dict(zip(series.names, row, strict=True)) for row in series.mw.tolist()]
    return series.start, series.step.total_seconds() / 60, mw, reading.notes


@pytest.fixture(params=[as_forecast, as_series])
def read(request, tmp_path):
    return lambda text, **spelling: request.param(text.replace(" / ", "\n"), tmp_path, **spelling)


@pytest.mark.parametrize(
    ("name", "spelling", "start", "mw"),
    [
        ("from-pandas", {}, TWO, [LOADS, LOADS | {"load-3": 130}]),
        ("with-end-column", {}, TWO, [LOADS]),
        ("with-units", {}, TWO, [LOADS]),
        ("date-and-hour", {"timezone": "UTC", "hour_convention": "beginning"}, TWO, [LOADS]),
        ("date-and-hour", {"timezone": "UTC", "hour_convention": "ending"}, TWO - HOUR, [LOADS]),
        ("slightly-negative", {}, TWO, [{"gen-1": 0}]),
    ],
)
def test_known_files(read, name, spelling, start, mw):
    *found, notes = read((FAULTS / f"forecast-{name}.csv").read_text(), **spelling)
    assert found == [start, 60, mw]
    assert any("gen-1" in note for note in notes) == (name == "slightly-negative")


@pytest.mark.parametrize("spelling", [{}, {"timezone": "UTC"}])
def test_an_unclear_hour_names_the_option(read, spelling):
    with pytest.raises(InputError, match=r"column 'hour': .*--hour-convention beginning or ending"):
        read((FAULTS / "forecast-date-and-hour.csv").read_text(), **spelling)


@pytest.mark.parametrize(
    "text",
    [
        ";load-2 / @ 15:00;5 / @ 16:00;6",
        "Our forecast / Unnamed: 0,load-2 / @ 15:00,5 / @ 16:00,6",
        "index,load-2 / @ 15:00,5 / @ 16:00,6",
        ",time,load-2 / 46000,@ 15:00,5 / 46001,@ 16:00,6",
        ",Unnamed: 0,load-2 / 0,@ 15:00,5 / 1,@ 16:00,6",
        ",load-2 / ,kW / time, / @ 15:00,5000 / @ 16:00,6000",
        ",load-2 / unit,GW / @ 15:00,0.005 / @ 16:00,0.006",
        ",kW / time,load-2 / @ 15:00,5000 / @ 16:00,6000",
        "time,load-2 / UTC,[MW] / @ 14:00,5 / @ 15:00,6",
        "Time (UTC+2),Load 2 (kw) / @ 16:00,5000 / @ 17:00,6000",
        "utc_timestamp,load_2_kW / @ 14:00,5000 / @ 15:00,6000",
        "time,load-2 in MWh / @ 15:00,5 / @ 16:00,6",
        "Time,Interval Start,Interval End,load-2 / @ 15:00,@ 15:00,@ 16:00,5 / @ 16:00,@ 16:00,@ 17:00,6",
        "datetime_beginning_ept,datetime_beginning_utc,load-2 / @ 09:00,@ 14:00,5 / @ 10:00,@ 15:00,6",
        "OPR_DT,OPR_HR,INTERVALSTARTTIME_GMT,load-2 / @,7,@T14:00:00-00:00,5 / @,8,@T15:00:00-00:00,6",
        "date,end,load-2 / @ 15:00,@ 15:59:59,5 / @ 16:00,@ 16:59:59,6",
        "Interval End,load-2 / @ 16:00,5 / @ 17:00,6",
        "Time (hour ending),load-2 / @ 16:00,5 / @ 17:00,6",
        "Hour Ending,load-2 / @ 16:00,5 / @ 17:00,6",
        "MTU (CET/CEST),load-2 / @ 15:00 - @ 16:00,5 / @ 16:00 - @ 17:00,6",
        "Date,Time,load-2 / @,15:00,5 / @,4 PM,6",
        "Date,From,To,load-2 / @,15:00,16:00,5 / @,16:00,17:00,6",
        "DeliveryDate,HourEnding,load-2,DSTFlag / 01/15/2027,16:00,5,N / 01/15/2027,17:00,6,N",
        ",hour_ending,load-2 / @,16,5 / @,17,6",
        "load-2, / 5,@ 15:00 / 6,@ 16:00",
        "load-2,Unnamed: 0 / kW, / 5000,@ 15:00 / 6000,@ 16:00",
        "Our forecast, / Issued,@ / time,load-2 / @ 15:00,5 / @ 16:00,6",
        "Unnamed: 0.1,Unnamed: 0,load-2 / 0,@ 15:00,5 / 1,@ 16:00,6",
        "Date/Time,load-2 / @ 15:00,5 / @ 16:00,6",
        "Start Date,Start Time,load-2 / @,15:00,5 / @,16:00,6",
        "End Date,End Time,load-2 / @,16:00,5 / @,17:00,6",
        "Start Date,Start Time,End Date,End Time,load-2 / @,15:00,@,16:00,5 / @,16:00,@,17:00,6",
        "date,time,load-2 / @,15:00 - 16:00,5 / @,16:00 - 17:00,6",
        "date,hour,load-2 / @,15:00 - 16:00,5 / @,16:00 - 17:00,6",
        "date,HE,load-2 / @,HE16,5 / @,17.0,6",
        "date,hour_beginning,load-2 / @ 00:00:00+00:00,14,5 / @ 00:00:00+00:00,15,6",
    ],
)
def test_layouts_of_the_same_two_hours(read, text):
    found = read(text.replace("@", "2027-01-15"), timezone="Europe/Oslo")
    assert found[:3] == (TWO, 60, [{"load-2": 5}, {"load-2": 6}])


@pytest.mark.parametrize("first", [0, 1])
def test_a_whole_day_shows_how_its_hours_are_counted(read, first):
    rows = "".join(f"2027-01-15,{first + n},{n}\n" for n in range(24))
    start, _, mw, _ = read(f"date,hour,load-2\n{rows}", timezone="UTC")
    assert (start, [own["load-2"] for own in mw]) == (TWO - 14 * HOUR, list(range(24)))


@pytest.mark.parametrize("day", [date(2027, 3, 14), date(2027, 11, 7)])
@pytest.mark.parametrize("layout", ["ends", "flag", "mark"])
def test_the_days_that_the_clocks_change(read, day, layout):
    zone = ZoneInfo("America/Chicago")
    first = datetime.combine(day, time(), zone).astimezone(UTC)
    clocks = [(first + n * HOUR).astimezone(zone) for n in range(6)]
    header, cells = {
        "ends": ("start,end", [f"{a:%F %R},{b:%F %R}" for a, b in pairwise(clocks)]),
        "flag": ("date,hour ending,DSTFlag", [f"{day},{at.hour + 1},{'NY'[at.fold]}" for at in clocks]),
        "mark": ("date,hour ending", [f"{day},{at.hour + 1:02}{'X' * at.fold}" for at in clocks]),
    }[layout]
    text = f"{header},load-2\n" + "".join(f"{own},{n}\n" for n, own in enumerate(cells))
    found = read(text, timezone=zone.key, repeated_hour="in-order" if layout == "ends" else None)
    assert found[:3] == (first, 60, [{"load-2": n} for n in range(len(cells))])


@pytest.mark.parametrize("zone", ["America/Chicago", "Europe/Madrid"])
@pytest.mark.parametrize("month", ["spring", "autumn"])
def test_hours_counted_through_a_change_of_the_clocks(read, zone, month):
    days = {"America/Chicago": [(3, 14), (11, 7)], "Europe/Madrid": [(3, 28), (10, 31)]}[zone]
    day, length = date(2027, *days[month == "autumn"]), 25 if month == "autumn" else 23
    cells = [
        f"{day - timedelta(1)},24",
        *(f"{day},{n + 1}" for n in range(length)),
        f"{day + timedelta(1)},1",
    ]
    text = "date,hour,load-2\n" + "".join(f"{own},{n}\n" for n, own in enumerate(cells))
    *found, notes = read(text, timezone=zone)
    first = datetime.combine(day, time(), ZoneInfo(zone)).astimezone(UTC) - HOUR
    assert found == [first, 60, [{"load-2": n} for n in range(len(cells))]]
    assert any("counted from midnight" in note for note in notes)


def test_an_hour_25_in_the_middle_of_its_day_is_not_taken_for_the_last(read):
    rows = "".join(f"2027-11-07,{hour},1\n" for hour in (1, 2, 25, *range(3, 25)))
    with pytest.raises(InputError, match=r"row 4, .*as in 2X"):
        read(f"date,hour,load-2\n{rows}", timezone="America/Chicago", repeated_hour="first")


@pytest.mark.parametrize(
    "text",
    [
        "start date,start time,end date,end time,load-2 / 2027-01-15,23:45,2027-01-16,00:00,5",
        "date,time,load-2 / 2027-01-15,23:45 - 00:00,5",
    ],
)
def test_a_period_that_ends_at_midnight(read, text):
    assert read(text, timezone="UTC")[:3] == (TWO + 9.75 * HOUR, 15, [{"load-2": 5}])


@pytest.mark.parametrize(
    "head",
    [
        "time,load-2,load-3 / ,MW,MW",
        ",load-2,load-3 / ,MW,MW",
        "UTC,MW,MW / time,load-2,load-3",
        "time,load-2,load-3 / -,-,-",
        "time,load-2 \uff08MW\uff09,load-3 MW / ,MW,",
    ],
)
def test_a_row_of_units_is_not_taken_for_the_header(read, head):
    assert read(f"{head} / 2027-01-15T14:00Z,50,120")[:3] == (TWO, 60, [LOADS])


@pytest.mark.parametrize(
    "head",
    [
        "All values in kW / start,end,load-2,load-3",
        "Unit:,,GW / start,end,load-2,load-3",
        ",,kW,kW / ,,north,south / start,end,load-2,load-3",
        "start,end,load-2,load-3 / ,,kW,",
        "Energy [MWh] / start,end,load-2,load-3",
    ],
)
def test_a_unit_that_may_be_meant_for_every_column_is_not_ignored(read, head):
    with pytest.raises(InputError, match=r"column 'load-.': has no unit, but the table names"):
        read(f"{head} / 2027-01-15T14:00Z,2027-01-15T14:15Z,50,120")


@pytest.mark.parametrize(
    "head",
    [
        "Energy [MWh] / time,load-2,load-3",
        "A 2 GW system in KW 12 / time,load-2,load-3",
        "Once in kW / time,load-2 (MW),load-3 (MW)",
        "snapshot,load-2,load-3",
    ],
)
def test_heads_that_leave_no_doubt(read, head):
    assert read(f"{head} / 2027-01-15T14:00Z,50,120")[:3] == (TWO, 60, [LOADS])


def test_times_under_an_unknown_name_are_refused_with_the_cure(read):
    with pytest.raises(InputError, match="call the column of times 'start', or 'end'"):
        read("SETTLEMENTDATE,load-2 / 2027-01-15T14:00Z,50")


def test_an_end_gives_a_single_period_its_length_and_energy_its_power(read):
    found = read("start,end,load-2 [kWh] / 2027-01-15T14:00Z,2027-01-15T14:15Z,500")
    assert found[:3] == (TWO, 15, [{"load-2": 2}])


def test_an_id_is_never_taken_for_an_end_or_a_unit(read):
    assert read("time,end,x_kw / 2027-01-15T14:00Z,46402,7")[2] == [{"end": 46402, "x_kw": 7}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end,load-2 / @ 14:00,@ 15:00,1 / @ 15:00,@ 15:30,1", "row 3, column 'end': ends after 30"),
        ("start,end,load-2 / @ 14:00,@ 14:00,1", "row 2, column 'end': the end must lie after"),
        ("start,time,load-2 / @ 14:00,@ 15:00,1", "column 'time': differs from the time in column 1"),
        ("time,load-2 (%) / @ 14:00,1", "unit '%' is not one of power"),
        ("time,load-2,load-3 / ,MW,knots / @ 14:00,1,1", "column 'load-3': its unit 'knots'"),
        ("time,load-2 (MW) / ,kW / @ 14:00,1", "is in MW, but the row of units says kW"),
        ("time,load-2 (MW),load-2 (kW) / @ 14:00,1,1000", "second value|repeats column"),
        ("date,hour ending,load-2 / @,25,1", "row 2, column 'hour ending': must be an hour"),
        ("date,hour ending,load-2 / @,23:00,1 / @,00:00,1", "row 3, .* write it as 24"),
        ("date,hour ending,load-2 / @ 14:00,15,1", "column 'date': has a time of day"),
        ("time,load-2 / 14:00,1", "has no column 'date'"),
        (",load-2 / north,1", "has no header row"),
    ],
)
def test_what_does_not_add_up_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text.replace("@", "2027-01-15"), timezone="UTC")


def test_only_a_generators_small_negative_reading_is_zero(tmp_path):
    text = "time,gen-1 (kW),load-2\n2027-01-15T14:00Z,-300,-0.3"
    assert as_forecast(text)[2] == as_series(text, tmp_path)[2] == [{"gen-1": 0, "load-2": -0.3}]
    with pytest.raises(InputError, match="must not be negative, but is -30"):
        as_forecast(text.replace("-300", "-30000"))


def test_a_row_for_each_resource_with_a_unit():
    text = ",resource,value (kW)\n2027-01-15T14:00Z,load-2,50000\n2027-01-15T14:00Z,load-3,120000"
    assert as_forecast(text)[2] == [LOADS]


def test_other_tables_may_have_the_row_numbers_of_pandas():
    (offer,), notes, _ = read_offers_csv(b",resource,no_load\n0,gen-1,5")
    assert (offer.no_load, len(notes)) == (5, 1)


def test_dates_and_times_of_day_in_a_workbook(tmp_path):
    write_tables(CASE, path := tmp_path / "case.xlsx")
    book = load_workbook(path)
    del book["forecast"]
    sheet, day = book.create_sheet("forecast"), date(2027, 1, 15)
    for row in (
        ["Date", "Hour Ending", "gen-1"],
        [None, None, "kW"],
        [day, time(23), -300],
        [day, 24 * HOUR, 9000],
    ):
        sheet.append(row)
    book.save(path)
    forecast = load_case(path, Spelling(timezone="UTC")).case.forecast
    assert forecast.start == TWO + 8 * HOUR
    assert [period.scenarios[0].mw for period in forecast.periods] == [{"gen-1": 0}, {"gen-1": 9}]


def test_the_commands_read_such_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tables(CASE, "tables")
    (tmp_path / "tables/forecast.csv").write_text("date,hour,gen-1 (kW)\n2027-01-15,15,-300")
    options = ("--timezone", "UTC", "--hour-convention", "ending")
    run("import", "tables", "tables", "--out", "case.json", *options)
    assert load_case("case.json").case.forecast.start == TWO
    said = run(
        "simulate",
        "case.json",
        "--actual",
        "tables/forecast.csv",
        "--policy=perfect",
        "--jobs=1",
        "--dispatch-minutes=60",
        "--out",
        "comparison.json",
        *options,
    )
    assert "slightly below that: gen-1" in said

    past = "".join(f"{TWO - n * HOUR},{'NaN' if n == 9 else -0.3}\n" for n in range(1, 99))
    (tmp_path / "errors.csv").write_text(f",gen-1\n{past}")
    (tmp_path / "point.csv").write_text("date,hour,gen-1 (GW)\n2027-01-15,15,0.05")
    files = ("--forecast", "point.csv", "--errors", "errors.csv", "--case", "case.json")
    assert "left out 1 of 98 periods" in run("scenarios", *files, "--out-case", "new.json", *options)
    assert load_case("new.json").case.forecast.periods[0].scenarios[0].mw == {"gen-1": 49.7}
