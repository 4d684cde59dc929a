"""RTS-GMLC: a made-up folder in its layout, and the real one."""

from datetime import date, timedelta

import pytest

from hourahead.solver.errors import InputError
from hourahead.solver.formats import load_case
from hourahead.solver.formats.rts_gmlc import read_rts_gmlc
from hourahead.solver.scenarios.options import ScenarioOptions
from tests.formats.commands import run
from tests.formats.matpower_cases import hourly_cost
from tests.formats.spellings import as_csv, respell
from tests.support import outside_file

HOUR = timedelta(hours=1)
STEAM = {
    "GEN UID": "1_STEAM",
    "Bus ID": 1,
    "Unit Type": "STEAM",
    "Fuel": "Coal",
    "PMax MW": 100,
    "PMin MW": 40,
    "QMax MVAR": 30,
    "QMin MVAR": -20,
    "Min Down Time Hr": 4,
    "Min Up Time Hr": 8,
    "Ramp Rate MW/Min": 1.5,
    "Start Heat Cold MBTU": 500,
    "Non Fuel Start Cost $": 70,
    "Non Fuel Shutdown Cost $": "NA",
    "MTTF Hr": 2000,
    "Fuel Price $/MMBTU": 2,
    "VOM": 1,
    "Output_pct_0": 0.4,
    "Output_pct_1": 0.7,
    "Output_pct_2": 1,
    "Output_pct_3": "NA",
    "HR_avg_0": 12000,
    "HR_incr_1": 8000,
    "HR_incr_2": 9000,
    "HR_incr_3": "NA",
}
WIND = STEAM | {"GEN UID": "2_WIND", "Bus ID": 2, "Unit Type": "WIND", "Fuel": "Wind", "VOM": 0}
TABLES = {
    "bus.csv": "Bus ID,BaseKV,Bus Type,MW Load,MVAR Load,MW Shunt G,MVAR Shunt B,Area\n"
    "1,138,Ref,30,5,0,0,1\n2,138,PQ,10,2,0,0,1",
    "branch.csv": "UID,From Bus,To Bus,R,X,B,Cont Rating,STE Rating,Perm OutRate,Tr Ratio\n"
    "A,1.0,2,0.01,0.1,0,90,99,0.3,0",
    "timeseries_pointers.csv": "Simulation,Category,Object,Parameter,Data File\n"
    "DAY_AHEAD,Generator,2_WIND,PMax MW,../SERIES/WIND/ahead.csv\n"
    "DAY_AHEAD,Area,1,MW Load,..\\series\\wind\\AHEAD.csv\n"
    "REAL_TIME,Generator,2_WIND,PMax MW,../series/Wind/real.csv",
}


@pytest.fixture
def folder(tmp_path):
    (source := tmp_path / "SourceData").mkdir()
    for name, text in TABLES.items():
        (source / name).write_text(text)
    (source / "gen.csv").write_bytes(as_csv([STEAM, STEAM.values(), WIND.values()]))
    (tmp_path / "series" / "Wind").mkdir(parents=True)
    rows = [[2020, 3, 1 + n // 24, 1 + n % 24, n + 0.5, 200] for n in range(48)]
    (tmp_path / "series/Wind/ahead.csv").write_bytes(
        as_csv([["Year", "Month", "Day", "Period", "2_WIND", "1"], *rows])
    )
    return tmp_path


@pytest.fixture(scope="module")
def real():
    return read_rts_gmlc(outside_file("data/rts-gmlc"))


def test_ramp_rates_are_per_minute(folder):
    unit = read_rts_gmlc(folder).system.resources[0]
    assert (unit.ramp_up_mw_per_h, unit.ramp_down_mw_per_h, unit.contingency_ramp_mw) == (90, 90, 15)


def test_the_first_heat_rate_is_an_average_the_rest_incremental_and_na_is_empty(folder):
    offer = read_rts_gmlc(folder).offers[0]
    assert [hourly_cost(offer, mw) for mw in (40, 70, 100)] == pytest.approx(
        [40 * 25, 1000 + 30 * 17, 1510 + 30 * 19]
    )
    assert (len(offer.energy), offer.startup, offer.shutdown) == (2, 1070, 0)


@pytest.mark.parametrize(
    ("kind", "hot_h", "minutes", "price"),
    [("CT", 0.25, 15, 0.5), ("CT", 0, 10, 0.5), ("CC", 0.5, 30, None), ("NUCLEAR", 9999, None, None)],
)
def test_turbines_are_fast_units_that_offer_offline_reserve(folder, kind, hot_h, minutes, price):
    rows = [row | {"Start Time Hot Hr": hot_h} for row in (STEAM | {"Unit Type": kind}, WIND)]
    (folder / "SourceData" / "gen.csv").write_bytes(as_csv([rows[0], *(row.values() for row in rows)]))
    rts = read_rts_gmlc(folder)
    offered = rts.offers[0].reserve_offline
    assert (rts.system.resources[0].start_minutes, offered and offered.price) == (minutes, price)
    assert any("offline reserve" in note for note in rts.notes)


def test_pointers_in_another_letter_case_and_periods_from_one(folder):
    run("import", "rts-gmlc", folder, "--start", "2020-03-02", "--out", folder / "case.json")
    forecast = load_case(folder / "case.json").case.forecast
    assert (forecast.start.isoformat(), len(forecast.periods)) == ("2020-03-02T07:00:00+00:00", 24)
    assert forecast.periods[0].scenarios[0].mw == {"2_WIND": 24.5, "1_LOAD": 150, "2_LOAD": 50}


def test_real_time_files_may_be_absent(folder):
    rts = read_rts_gmlc(folder)
    assert any("real.csv" in note for note in rts.notes)
    start = rts.midnight(date(2020, 3, 1)) + HOUR
    assert rts.real_time(start, start + HOUR).select(["2_WIND"]).mw.mean() == pytest.approx(1.5)
    assert "no real-time series" in run(
        "import", "rts-gmlc", folder, "--scenarios", 2, "--out", folder / "c", status=2
    )


@pytest.mark.parametrize("name", ["UTF-16 with tabs", "semicolons and decimal commas", "a title", "spaces"])
def test_other_spellings(folder, name):
    def case():
        run("import", "rts-gmlc", folder, "--days", 2, "--out", folder / "case.json")
        return load_case(folder / "case.json")

    clean = case()
    respell(folder / "SourceData", name)
    respell(folder / "series" / "Wind", name)
    assert case() == clean


def test_days_that_the_data_lack(folder):
    said = run("import", "rts-gmlc", folder, "--days", 3, "--out", folder / "case.json", status=2)
    assert "runs from 2020-03-01 to 2020-03-02" in said


def test_a_missing_row_is_refused(folder):
    file = folder / "series/Wind/ahead.csv"
    file.write_text(file.read_text().replace("2020,3,1,5,4.5,200\n", ""))
    with pytest.raises(InputError, match="row 6, column 'Period': a gap or a repeat"):
        read_rts_gmlc(folder).forecasts.span()


@pytest.mark.parametrize(
    ("hours", "costs", "notice_h"),
    [
        ((8, 12, 96), [270, 470, 470, 1070], 8),
        ((0, 0, 96), [470, 470, 470, 1070], 0),
        ((9999, 9999, 9999), [1070] * 4, 0),
    ],
)
def test_a_start_is_hot_warm_or_cold_and_needs_notice(folder, hours, costs, notice_h):
    starts = {f"Start Time {how} Hr": own for how, own in zip(("Hot", "Warm", "Cold"), hours, strict=True)}
    rows = [row | starts | {"Start Heat Hot MBTU": 100, "Start Heat Warm MBTU": 200} for row in (STEAM, WIND)]
    (folder / "SourceData" / "gen.csv").write_bytes(as_csv([rows[0], *(row.values() for row in rows)]))
    rts = read_rts_gmlc(folder)
    assert [rts.offers[0].startup_cost(off_h) for off_h in (11, 12, 95, 96)] == costs
    assert rts.system.resources[0].notice_h == notice_h


def test_the_real_starts_cost_what_pglib_uc_makes_of_the_same_data(real):
    offers, coal = {offer.resource: offer for offer in real.offers}, "123_STEAM_3"
    assert [offers[coal].startup_cost(h) for h in (48, 96)] == pytest.approx([21381.74, 36749.81], abs=0.01)
    assert offers["121_NUCLEAR_1"].startup_cost(48) == pytest.approx(63999.82, abs=0.01)
    assert real.system.resources_by_id()[coal].notice_h == 8


def test_the_real_system(real):
    network, resources = real.system.network, real.system.resources_by_id()
    assert (len(network.buses), len(network.branches), len(real.offers)) == (73, 120, 158)
    assert [(link.min_mw, link.max_mw) for link in network.dc_links] == [(-100, 100)]
    store = resources["313_STORAGE_1"]
    assert (store.max_mwh, store.charge_efficiency * store.discharge_efficiency) == pytest.approx((150, 0.85))
    assert sum(load.mw for load in resources.values() if load.kind == "load") == pytest.approx(8550)


@pytest.mark.slow
def test_real_scenarios_make_a_case(real):
    start = real.midnight(date(2020, 7, 15))
    case = real.case(real.scenarios(start, 2, start, ScenarioOptions(scenarios=3, tail_probability=0.02)))
    low, *_, high = case.forecast.periods[0].scenarios
    wind = [unit.id for unit in case.system.resources if unit.fuel == "wind"]
    assert sum(low.mw[name] for name in wind) < sum(high.mw[name] for name in wind)
    assert low.mw["101_LOAD"] == high.mw["101_LOAD"] > 0
    assert low.mw["122_HYDRO_1"] > 0
