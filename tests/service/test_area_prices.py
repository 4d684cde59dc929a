"""The prices of hubs and zones."""

from contextlib import closing

from pytest import approx

from hourahead.client import Client
from tests.service.rig import at, flat_forecast, offer, on_both

BUSES = {"1": "west", "2": "=east", "3": "=east", "4": None}
HUBS = [{"id": "trade", "buses": {"1": 3, "3": 1}}, {"id": "coast", "buses": {"2": 1}}]


def market(hubs=HUBS):
    """The line 1–3 is full, so the buses pay 20, 45, 70 and 70 $/MWh."""
    branches = [{"id": a + b, "from_bus": a, "to_bus": b, "x_pu": 0.1} for a, b in ("12", "13", "23", "34")]
    branches[1]["rating_mw"] = 90
    resources = [{"id": f"g{bus}", "kind": "generator", "bus": bus, "max_mw": 200} for bus in "12"]
    resources += [{"id": f"d{bus}", "kind": "load", "bus": bus, "mw": 10} for bus in "23"]
    network = {"buses": [{"id": bus, "zone": zone} for bus, zone in BUSES.items()], "branches": branches}
    return {"system": {"network": network, "resources": resources, "hubs": hubs}, "scheduled": False}


def opened(rig):
    rig.operator.put(market())
    rig.operator.offer(offer("g1", 20), offer("g2", 45))
    rig.operator.post("forecasts", flat_forecast(2, d2=50, d3=150))
    rig.clear()


def prices(rows):
    return [(row["location"], approx(float(row["lmp"]))) for row in rows]


@on_both
def test_a_hub_is_weighted_as_stated_and_a_zone_by_its_load(rig):
    opened(rig)
    rig.operator.post("telemetry", {"at": at(), "mw": {"d2": 10, "d3": 190}})
    rig.dispatch()
    reader = rig.api("reader")
    assert prices(reader.rows("prices")) == [("1", 20), ("2", 45), ("3", 70), ("4", 70)]
    assert prices(reader.rows("prices", level="hub", limit=1)) == [("coast", 45), ("trade", 32.5)]
    zones = reader.rows("prices", level="zone")
    assert prices(zones) == [("=east", (50 * 45 + 150 * 70) / 200), ("west", 20)]
    assert [row["energy"] + row["congestion"] + row["loss"] for row in zones] == approx([63.75, 20])
    assert prices(reader.csv("prices", level="zone")) == [("'=east", 63.75), ("west", 20)]
    now = reader.rows("prices", level="zone", stage="real_time", location="=east")
    assert prices(now) == [("=east", (10 * 45 + 190 * 70) / 200)]
    assert prices(rig.operator.rows("prices", level="hub", resource="d3")) == [("trade", 32.5)]
    reader.get("prices", 422, level="node")
    with closing(Client(str(rig.http.base_url), reader.key)) as client:
        assert list(client.market("m").rows("prices", level="hub").to_pandas().lmp) == approx([45, 32.5])


def test_new_weights_do_not_change_a_published_price(rig):
    opened(rig)
    rig.tick(at(0, -50))
    rig.operator.put(market([{"id": "trade", "buses": {"3": 1}}, {"id": "new", "buses": {"1": 1}}]), 200)
    rig.clear(1)
    assert prices(rig.operator.rows("prices", level="hub", location="trade")) == [
        ("trade", 32.5),
        ("trade", 70),
    ]
    assert prices(rig.operator.rows("prices", level="hub", location="new")) == [("new", 20)] * 2
    rig.clear(1, reason="a correction")
    versions = rig.operator.rows("prices", level="hub", version="all", start=at(1), limit=1)
    assert [(row["location"], row["version"]) for row in versions] == [
        ("new", 1),
        ("new", 2),
        ("trade", 1),
        ("trade", 2),
    ]
