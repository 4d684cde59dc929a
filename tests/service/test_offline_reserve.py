"""An idle turbine that is paid to cover a rare scenario, from its offer to its statement."""

import pytest
from pytest import approx

from tests.console.markets import Session
from tests.service.rig import at, offer, on_both


@pytest.fixture
def api(rig):
    """Coal serves up to 100 MW, and demand is 130 MW with a chance of 5 %. The first hour is cleared."""
    resources = [
        {"id": "coal", "kind": "generator", "bus": "A", "max_mw": 100},
        {"id": "turbine", "kind": "generator", "bus": "A", "max_mw": 50, "min_mw": 20}
        | {"start_minutes": 10, "owner": "peakco"},
        {"id": "town", "kind": "load", "bus": "A"},
    ]
    scenarios = [
        {"id": "usual", "probability": 0.95, "mw": {"town": 80}},
        {"id": "peak", "probability": 0.05, "mw": {"town": 130}},
    ]
    api, system = rig.operator, {"network": {"buses": [{"id": "A"}]}, "resources": resources}
    api.put({"system": system, "timezone": "UTC", "horizon_periods": 2, "scheduled": False})
    api.offer(
        offer("coal", 20), offer("turbine", 60, no_load=500, startup=1500, reserve_offline={"price": 2})
    )
    api.post("forecasts", {"start": at(0), "periods": [{"scenarios": scenarios}] * 2})
    api.post("telemetry", {"at": at(-1), "state": {"turbine": {"on": False}}})
    rig.clear()
    return api


def amounts(api, kind):
    return {row["resource"]: row["amount"] for row in api.rows("settlements") if row["kind"] == kind}


@on_both
def test_an_idle_turbine_serves_a_rare_scenario_and_is_paid(api):
    rows = {row["resource"]: row for row in api.rows("contracts")}
    figures = [
        rows["turbine"][name] for name in ("expected_mw", "reserve_offline_mw", "reserve_offline_price")
    ]
    assert (rows["turbine"]["on"], figures) == (False, approx([1.5, 30, 2]))
    assert (rows["town"]["expected_unserved_mw"], rows["coal"]["reserve_offline_mw"]) == (0, None)
    assert api.rows("prices")[0]["lmp"] == approx(0.95 * 20 + 0.05 * (60 + 2000 / 50) + 2)
    assert [row["reserve_offline_mw"] for row in api.rows("schedule", resource="turbine")] == approx([30, 30])
    assert amounts(api, "reserve_offline") == {"turbine": "60.00"}
    assert amounts(api, "reserve_charge") == {"town": "-60.00"}
    assert [row["reserve_offline"] for row in api.rows("statements", resource="turbine")] == ["60.00"]


@pytest.mark.parametrize(("minutes", "paid"), [(0, {}), (45, {"turbine": "45.00"})])
def test_it_is_not_paid_while_it_is_out(api, minutes, paid):
    api.post("outages", {"id": "fault", "resources": ["turbine"], "start": at(0, minutes)})
    assert amounts(api, "reserve_offline") == paid


def test_the_award_is_shown_and_explained(rig, api):
    why = api.get("why/reserve", resource="turbine")
    assert [(state["scenario"], state["mw"]) for state in why["offline"]["needed_by"]] == [
        ("peak", approx(30))
    ]
    assert (why["up"]["cause"], api.get("why/reserve", resource="coal")["offline"]) == ("none", None)
    session = Session(rig, rig.api("participant", "peakco"))
    (contract,), (offered,) = (
        session.table("participant", "contracts"),
        session.table("participant", "offers"),
    )
    assert (float(contract["offline reserve (MW)"]), offered["reserve offline"]) == (30, "any at 2")
    assert "Offline reserve" in session.get("why").text
