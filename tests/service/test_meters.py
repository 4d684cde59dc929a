"""Meter readings and delivered energy, through the API."""

from decimal import Decimal

import pytest

from hourahead.app.api import examples
from hourahead.app.api.uploads import METERS_CSV
from tests.service.one_bus import open_market, unit
from tests.service.rig import at, offer, on_both, pointers
from tests.service.test_uploads import upload


def meter(api, minute, minutes, status=201, **mwh):
    return api.post("meters", {"start": at(0, minute), "minutes": minutes, "mwh": mwh}, status)


def standing(api, **query):
    rows = api.rows("meters", **query)
    return [
        (row["interval_start"][11:16], row["interval_end"][11:16], row["resource"], row["mwh"])
        for row in rows
    ]


def sums(api, kind):
    return {row["resource"]: Decimal(row[kind]) for row in api.rows("statements") if Decimal(row[kind])}


def test_an_opening_output_is_not_paid_and_one_bus_has_no_rent(rig):
    units, offers = [unit("dear", 100), unit("cheap", 100)], [offer("dear", 50), offer("cheap", 20)]
    api = open_market(rig, units, offers, state={"dear": {"mw": 80}, "cheap": {"mw": 0}})
    rig.clear()
    rig.dispatch()
    assert sums(api, "total") == {"cheap": 1600, "town": -1600}
    assert sums(api, "congestion_rent") == sums(api, "imbalance") == {}


def test_what_meters_fail_to_add_up_to_goes_to_the_operator_or_the_loads(rig):
    api = open_market(rig, [unit("coal", 100)], [offer("coal", 20)])
    rig.clear()
    assert meter(api, 0, 60, coal=83, town=-81) == {"accepted": 2, "replaced": 0, "warnings": []}
    assert (sums(api, "imbalance"), sums(api, "congestion_rent")) == ({None: -40}, {})
    api.put({"system": api.get("")["system"], "scheduled": False, "surplus_to": "load"}, 200)
    assert (sums(api, "imbalance"), sums(api, "total")) == ({"town": -40}, {"coal": 1660, "town": -1660})


def test_a_resource_that_leaves_under_contract_buys_its_energy_back(rig):
    api = open_market(rig, [unit("coal", 100), unit("gas", 100)], [offer("coal", 20), offer("gas", 50)])
    rig.clear()
    system = api.get("")["system"]
    api.put({"system": system | {"resources": system["resources"][1:]}, "scheduled": False}, 200)
    for minute in (0, 5, 10):
        rig.dispatch(minute)
    lines = {line["resource"]: line for line in api.rows("settlements") if line["kind"] == "real_time_energy"}
    assert (lines["coal"]["mwh"], Decimal(lines["coal"]["amount"])) == (-80, -20 * 50 - 60 * 20)
    assert (sums(api, "congestion_rent"), sums(api, "make_whole").get("coal")) == ({}, None)
    meter(api, 0, 5, coal=1)
    assert standing(rig.api("participant", "coal co")) == [("14:00", "14:05", "coal", 1)]


@on_both
def test_a_reading_replaces_those_that_it_covers_and_cuts_none(rig):
    rig.open_market()
    api = rig.operator
    meter(api, 0, 30, coal=40, gas=15)
    meter(api, 30, 30, coal=41)
    assert meter(api, 0, 60, coal=80)["replaced"] == 2
    assert api.rows("/v1/audit")[-1]["detail"]["replaced"][0]["mwh"] in ({"coal": 40}, {"coal": 41})
    assert pointers(meter(api, 0, 30, 409, gas=16, coal=39)) == ["/mwh/coal"]
    assert standing(api, limit=1) == [("14:00", "15:00", "coal", 80), ("14:00", "14:30", "gas", 15)]
    upload(api, "meters", f"start,coal\n{at()},39\n{at(0, 30)},42")
    assert standing(api, resource="coal") == [("14:00", "14:30", "coal", 39), ("14:30", "15:00", "coal", 42)]
    assert standing(rig.api("participant", "southco")) == [("14:00", "14:30", "gas", 15)]
    saved = api.send("GET", "meters", params={"format": "csv"}).content
    assert (upload(api, "meters", saved)["replaced"], len(standing(api))) == (0, 3)


def test_a_wrong_reading_is_refused_and_a_doubtful_one_gets_a_warning(rig):
    rig.open_market()
    api = rig.operator
    assert pointers(meter(api, 2, 5, 422, coal=1, col=1)) == ["/start", "/mwh/col"]
    assert pointers(meter(api, 0, 7, 422, coal=1)) == ["/minutes"]
    assert pointers(meter(api, 0, 5, 422)) == ["/mwh"]
    assert standing(api) == []
    rig.clear()
    assert (
        api.post("meters", examples.METERS)["warnings"] == upload(api, "meters", METERS_CSV)["warnings"] == []
    )
    sign, size = meter(api, 0, 60, coal=80_000, city=150)["warnings"]
    assert (sign.endswith(": city."), size.endswith(": coal.")) == (True, True)


TABLES = {
    "wide": "start,coal,city\n2026-01-05T14:00Z,20.5,-30\n2026-01-05T14:15Z,21,\n",
    "long": "Resource,Start,MWh\ncoal,2026-01-05T14:00Z,20.5\n"
    "City,2026-01-05T14:00Z,-30\ncoal,2026-01-05T14:15Z,21",
    "excel": "\ufeffMeters\r\n\r\nEnd (UTC);Coal (kWh);City\r\n"
    "2026-01-05 14:15;20500,0;-30\r\n2026-01-05 14:30;21000;\r\n",
    "power": "start,minutes,coal_mw,city_mw\n2026-01-05T15:15+01:00,15,84,\n2026-01-05T14:00Z,15,82,-120\n",
}


def test_a_table_is_read_as_people_save_it(rig):
    for name, table in TABLES.items():
        api = rig.api("operator")
        api.market = name
        api.put(examples.MARKET)
        upload(api, "meters", table.encode())
        first = [("14:00", "14:15", "city", -30), ("14:00", "14:15", "coal", 20.5)]
        assert standing(api) == [*first, ("14:15", "14:30", "coal", 21)], name


@pytest.mark.parametrize(
    ("table", "place", "cause"),
    [
        (f"start,coal\n{at()},80", "row 1", "needs a column 'minutes' or 'end'"),
        (f"All in kWh\nstart,minutes,coal\n{at()},5,80", "row 2, column 'coal'", "has no unit"),
        (f"start,col\n{at()},80\n{at(1)},80", "row 2, column 'col'", "did you mean 'coal'"),
        (f"start,coal\n{at()},80\n{at(1)},1e12", "row 3, column 'coal'", ""),
        (f"start,coal\n{at()},80\n{at(1)},80\n{at(1)},81", "row 4, column 'coal'", "a second value"),
        (f"start,minutes,coal\n{at(0, 2)},5,1", "row 2, start", "grid"),
    ],
)
def test_a_wrong_table_is_refused_at_its_cell(rig, table, place, cause):
    rig.operator.put(examples.MARKET)
    error = upload(rig.operator, "meters", table, 422)["errors"][0]
    assert (error["pointer"], cause in error["detail"]) == (f"meters: {place}", True), error
    assert standing(rig.operator) == []
