"""Offers and forecasts as CSV, and scenarios, through the API."""

import pytest

from hourahead.app.api import examples
from hourahead.app.api.scenarios import EXAMPLE
from hourahead.app.api.uploads import FORECAST_CSV, OFFERS_CSV
from tests.service.rig import at, pointers


@pytest.fixture
def rig(rig):
    rig.operator.put(examples.MARKET)
    return rig


def upload(api, path, content, status=201, media_type="text/csv", headers=(), **params):
    return api.post(
        path,
        None,
        status,
        content=content,
        params=params,
        headers={"Content-Type": media_type, **dict(headers)},
    )


def test_a_table_sent_as_json_is_told_which_header_it_needs(rig):
    refusal = upload(rig.operator, "offers", OFFERS_CSV, 422, media_type="application/json")
    assert "Content-Type: text/csv" in refusal["errors"][0]["detail"]


def test_a_market_clears_on_csv(rig):
    assert upload(rig.operator, "offers", OFFERS_CSV)["accepted"] == 3
    assert upload(rig.operator, "forecasts", FORECAST_CSV) == {"accepted": 2, "warnings": [], "notes": []}
    assert rig.operator.rows("offers") == examples.OFFERS["offers"]
    case = rig.operator.get(f"/v1/jobs/{rig.clear()['id']}/case")
    assert [period["scenarios"][0]["mw"]["city"] for period in case["forecast"]["periods"]] == [150, 170]


@pytest.mark.parametrize(
    ("encoding", "media_type"),
    [("utf-16", "application/vnd.ms-excel"), ("cp1251", "Text/CSV; charset=windows-1251")],
)
def test_offers_as_a_spreadsheet_saves_them(rig, encoding, media_type):
    text = (
        "Заявки\r\n\r\nResource;Start;Energy 1 MW;Energy 1 price\r\ngas;05.01.2026 16:00;200;45,5\r\n;;;\r\n"
    )
    south = rig.api("participant", "southco")
    taken = upload(south, "offers", text.encode(encoding), media_type=media_type, timezone="Europe/Berlin")
    assert taken["notes"] == ["offers: left out what stands above the header in row 3."]
    assert south.rows("offers") == [
        {"resource": "gas", "start": at(1), "energy": [{"mw": 200, "price": 45.5}]}
    ]


@pytest.mark.parametrize(
    ("row", "status", "column"),
    [
        ("coal,10,20", 403, "resource"),
        ("caol,10,20", 422, "resource"),
        ("gas,10,99999", 422, "energy_price"),
        ("gas,ten,20", 422, "energy_mw"),
    ],
)
def test_one_wrong_row_refuses_all_and_is_named(rig, row, status, column):
    text = f"resource,energy_mw,energy_price\ngas,200,45\n{row}\n"
    problem = upload(rig.api("participant", "southco"), "offers", text, status)
    assert pointers(problem) == [f"offers: row 3, column '{column}'"]
    assert "did you mean 'coal'" not in problem["detail"]
    assert rig.operator.rows("offers") == []


def test_a_forecast_by_date_and_hour_with_units(rig):
    text = "date,hour,wind,city\n,,kW,MW\n2026-01-05,15,-300,150\n2026-01-05,16,35000,170\n"
    refusal = upload(rig.operator, "forecasts", text, 422, timezone="UTC")
    assert "the parameter hour_convention" in refusal["errors"][0]["detail"]
    taken = upload(rig.operator, "forecasts", text, timezone="UTC", hour_convention="ending")
    assert len(taken["notes"]) == 2
    upload(rig.operator, "offers", OFFERS_CSV)
    periods = rig.operator.get(f"/v1/jobs/{rig.clear()['id']}/case")["forecast"]["periods"]
    assert [period["scenarios"][0]["mw"]["wind"] for period in periods] == [0, 35]


def test_an_ambiguous_file_names_the_parameter_that_settles_it(rig):
    text = "time,Wind,City\n05/01/2026 14:00Z,30,150\n"
    assert "the parameter date_order day-first" in upload(rig.operator, "forecasts", text, 422)["detail"]
    assert upload(rig.operator, "forecasts", text, date_order="day-first")["accepted"] == 1


@pytest.mark.parametrize(
    ("options", "pointer"),
    [
        ({"timezone": "Mars/Olympus"}, "/query/timezone"),
        ({"encoding": "punycode"}, "/query/encoding"),
        ({"media_type": "text/csv; charset=klingon"}, "/header/Content-Type"),
    ],
)
def test_wrong_options(rig, options, pointer):
    assert pointers(upload(rig.operator, "forecasts", FORECAST_CSV, 422, **options)) == [pointer]


def test_csv_that_is_sent_twice_acts_once(rig):
    answers = [upload(rig.operator, "offers", OFFERS_CSV, headers={"Idempotency-Key": "k"}) for _ in range(2)]
    assert answers[0] == answers[1]
    assert len(rig.operator.rows("offers")) == 3


def test_scenarios_respect_the_markets_capacities_and_can_be_posted(rig):
    forecast = rig.operator.post("scenarios", EXAMPLE, 200)
    assert [scenario["mw"]["wind"] for scenario in forecast["periods"][1]["scenarios"]] == [10, 50.5]
    assert rig.operator.post("forecasts", forecast) == {"accepted": 2, "warnings": []}
    unbounded = rig.operator.post("/v1/scenarios", EXAMPLE, 200)
    assert unbounded["periods"][1]["scenarios"][1]["mw"]["wind"] == 52


def test_scenarios_for_a_site_that_the_market_lacks(rig):
    problem = rig.operator.post("scenarios", {"start": at(), "ensemble": [{"wnd": [1]}]}, 422)
    assert pointers(problem) == ["/ensemble/0/wnd"]
    rig.operator.post("/v1/markets/other/scenarios", EXAMPLE, 404)
