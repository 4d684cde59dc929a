"""Contracts, prices, dispatch, schedule and settlement, as they come out."""

import json
from decimal import Decimal

import pytest

from hourahead.app.api import examples
from hourahead.app.market.views.rows import StatementRow
from hourahead.solver.market_rules.settlement import KINDS
from tests.service.rig import at, flat_forecast, on_both, pointers

approx = pytest.approx


def column(rows, key, value):
    return {row[key]: row[value] for row in rows}


@on_both
def test_the_examples_in_the_openapi_document_clear_and_dispatch_an_hour(rig):
    api, document = rig.operator, rig.http.get("/openapi.json").json()
    sent = 0
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            if "requestBody" in operation:
                example = operation["requestBody"]["content"]["application/json"]["example"]
                if path.endswith("/invoices"):
                    api.post("forecasts", flat_forecast(1, 8, wind=30, city=150))
                    rig.dispatch(8 * 60 + 55)
                elif path.endswith("/clearings/withdrawals"):
                    rig.clear(1)
                response = api.send(method, path.format(market_id="m"), example)
                assert response.is_success and str(response.status_code) in operation["responses"], path
                rig.work()
                if response.status_code == 202:
                    assert api.get(response.headers["location"])["status"] == "succeeded"
                sent += 1
    assert sent == 18
    assert column(api.rows("prices"), "location", "lmp") == approx({"north": 23, "south": 45}, abs=0.1)
    assert column(api.rows("dispatch", end=at(1)), "resource", "mw") == approx(
        {"coal": 80, "wind": 40, "gas": 32, "city": -152}
    )


def test_every_reference_in_the_openapi_document_resolves(rig):
    text = rig.http.get("/openapi.json").text
    named = {part.partition('"')[0] for part in text.split("#/components/schemas/")[1:]}
    assert named == set(json.loads(text)["components"]["schemas"])
    assert rig.http.get("/docs").status_code == 200


@on_both
def test_a_clearing_binds_its_first_period_as_its_result_has_it(rig):
    rig.open_market()
    api = rig.operator
    period = api.get(f"/v1/jobs/{rig.clear()['id']}/result")["periods"][0]
    contracts, prices = api.rows("contracts"), api.rows("prices", stage="hour_ahead")
    assert {(row["interval_start"], row["interval_end"]) for row in contracts + prices} == {(at(), at(1))}
    assert column(contracts, "resource", "expected_mw") == approx(
        {"city": -150, "coal": 90, "gas": 30, "wind": 30}
    )
    assert all(row | period["resources"][row["resource"]] == row for row in contracts)
    assert all(row | period["buses"][row["location"]] == row for row in prices)
    schedule = api.rows("schedule", resource="gas", limit=2)
    assert column(schedule, "interval_start", "binding") == {at(): True, at(1): False, at(2): False}
    assert api.rows("prices", stage="real_time") == []


@on_both
def test_a_correction_is_a_new_version_with_a_reason(rig):
    rig.open_market()
    api = rig.operator
    rig.clear()
    first = api.rows("contracts")
    api.post("forecasts", flat_forecast(3, wind=30, city=100))
    assert "reason" in api.post("clearings", {"start": at()}, 409)["detail"]
    rig.clear(reason="the forecast was wrong")
    assert {(row["version"], row["reason"]) for row in api.rows("prices")} == {(2, "the forecast was wrong")}
    assert [row for row in api.rows("contracts", version="all") if row["version"] == 1] == first
    assert api.rows("contracts", resource="city")[0]["expected_mw"] == approx(-100)
    assert api.rows("settlements", resource="city")[0]["mwh"] == approx(-100)


@on_both
def test_pages_filters_and_csv_all_give_the_same_rows(rig):
    rig.open_market()
    api = rig.operator
    rig.clear()
    for minutes in range(0, 30, 5):
        rig.dispatch(minutes)
    for _ in range(5):
        rig.dispatch(10, reason="again")
    queries = [("dispatch", {"version": "all"}), ("prices", {"stage": "real_time"}), ("contracts", {})]
    for path, query in [*queries, ("schedule", {}), ("settlements", {}), ("statements", {})]:
        whole = api.rows(path, **query)
        assert api.rows(path, **query, limit=3) == whole
        assert api.csv(path, **query) == [
            {name: _cell(value) for name, value in row.items()} for row in whole
        ]
    rows = api.rows("dispatch", version="all")
    assert len(rows) == 4 * 11
    assert rows == sorted(rows, key=lambda row: (row["interval_start"], row["resource"], row["version"]))
    span = api.rows("dispatch", start=at(0, 5), end=at(0, 15), location="south")
    assert [(row["resource"], row["version"]) for row in span] == [
        ("city", 1),
        ("gas", 1),
        ("city", 6),
        ("gas", 6),
    ]
    assert [row["location"] for row in api.rows("prices", resource="coal")] == ["north"]
    assert {row["resource"] for row in api.rows("settlements", location="north")} == {"coal", "wind"}
    assert len(api.send("GET", "prices?start=2026-01-05T15:00:00+01:00").json()["items"]) == 2


def _cell(value):
    return "" if value is None else json.dumps(value) if isinstance(value, bool | dict) else str(value)


@pytest.mark.parametrize(
    "query",
    [{"cursor": "x"}, {"limit": 0}, {"start": "2026-01-05"}, {"stage": "day_ahead"}, {"locaton": "1"}],
)
def test_a_bad_query_is_refused_by_name(rig, query):
    rig.open_market()
    assert pointers(rig.operator.get("prices", 422, format="csv", **query)) == [f"/query/{next(iter(query))}"]


def test_text_in_a_csv_never_becomes_a_formula(rig):
    rig.open_market()
    rig.clear()
    rig.clear(reason='=1+1,"x"\nnext')
    row = rig.operator.csv("contracts", resource="city")[0]
    assert (row["reason"], float(row["expected_mw"])) == ('\'=1+1,"x"\nnext', approx(-150))


@on_both
def test_settlement_pays_the_contract_and_the_measured_difference(rig):
    system = examples.MARKET["system"] | {"contingencies": []}
    rig.open_market(system=system, dispatch_minutes=30)
    api = rig.operator
    api.offer(*({k: v for k, v in o.items() if k != "reserve_up"} for o in examples.OFFERS["offers"]))
    rig.clear()
    api.post("telemetry", {"at": at(), "mw": {"city": 160}})
    rig.dispatch()
    api.post("telemetry", {"at": at(0, 30), "state": {"gas": {"mw": 42}}})
    lines = api.rows("settlements")
    gas = column((line for line in lines if line["resource"] == "gas"), "kind", "amount")
    assert gas == {"hour_ahead_energy": "1350.00", "real_time_energy": "270.00"}
    assert sum(Decimal(line["amount"]) for line in lines) == 0
    assert all(line["provisional"] for line in lines)
    owners = column(api.rows("statements", by="owner"), "owner", "total")
    assert owners == {"cityco": "-6975.00", "northco": "2400.00", "southco": "1620.00", None: "2955.00"}
    assert column(api.rows("statements"), "resource", "owner")["wind"] == "northco"
    assert column(api.rows("statements", by="day"), "day", "total") == {"2026-01-05": "0.00"}
    assert api.rows("statements", start=at(10)) == api.rows("settlements", end=at(-14)) == []


def test_a_statement_has_a_column_for_every_kind_of_line():
    assert set(KINDS) < set(StatementRow.model_fields)
