"""Every route, with every role and with no key."""

import json

import pytest

from hourahead.app.api import examples
from hourahead.app.keys import revoke_key
from tests.service.rig import Api, at, flat_forecast, offer, on_both, pointers

MARKET = "/v1/markets/{market_id}"
OPEN = {"GET /healthz", "GET /readyz"}
FOR_READERS = {"GET /v1/markets", f"GET {MARKET}", f"GET {MARKET}/prices", f"GET {MARKET}/missed"}
OWN_ROWS = (
    "offers",
    "outages",
    "orders",
    "contracts",
    "dispatch",
    "schedule",
    "settlements",
    "statements",
    "meters",
    "telemetry",
)
FOR_PARTICIPANTS = {
    *(f"GET {MARKET}/{name}" for name in (*OWN_ROWS, "jobs", "why/price", "why/reserve")),
    *(f"GET {MARKET}/invoices{part}" for part in ("", "/lines", "/settlements")),
    f"POST {MARKET}/offers",
    f"POST {MARKET}/offers/withdrawals",
    "POST /v1/studies",
    "GET /v1/jobs/{job_id}",
}


def routes(rig):
    paths = rig.http.get("/openapi.json").json()["paths"]
    return [(method.upper(), path) for path, methods in paths.items() for method in methods]


def test_every_route_admits_its_roles_alone(rig):
    rig.open_market()
    job = rig.operator.post("clearings", {"start": at()}, 202)
    revoked = rig.api("operator")
    with rig.service.transaction() as session:
        revoke_key(session, revoked.key, rig.now)
    ids = {"market_id": "m", "job_id": job["id"], "key_id": revoked.key.split("_")[1]}
    callers = [
        *((Api(rig.http, key), OPEN, 401) for key in (None, "ha_wrong", revoked.key)),
        (rig.api("reader", "southco"), OPEN | FOR_READERS, 403),
        (rig.api("participant", "southco"), OPEN | FOR_READERS | FOR_PARTICIPANTS, 403),
        (rig.operator, {f"{method} {path}" for method, path in routes(rig)}, None),
    ]
    for api, allowed, refusal in callers:
        for method, path in routes(rig):
            status = api.send(method, path.format(**ids)).status_code
            if f"{method} {path}" in allowed:
                assert status in (200, 409, 422), (method, path)
            else:
                assert status == refusal, (method, path)


@pytest.fixture
def running(rig):
    rig.open_market()
    rig.operator.post("outages", {"id": "storm", "resources": ["wind", "gas"], "start": at(2)})
    for name in ("coal", "gas"):
        rig.operator.post("orders", examples.UNIT_ORDER | {"id": name, "resource": name})
    rig.clear()
    rig.dispatch()
    rig.operator.post("meters", examples.METERS)
    rig.operator.post("telemetry", examples.TELEMETRY)
    return rig


@on_both
def test_no_route_shows_a_participant_what_is_anothers(running):
    rig, south = running, running.api("participant", "southco")
    rig.operator.post("forecasts", flat_forecast(1, 9, wind=30, city=150))
    rig.dispatch(9 * 60 + 55)
    rig.operator.post("invoices", examples.INVOICES)
    rig.operator.post("/v1/studies", examples.CASE, 202)
    jobs = [event["detail"]["job"] for event in rig.operator.rows("/v1/audit") if "job" in event["detail"]]
    queries = [
        {},
        {"format": "csv"},
        {"version": "all"},
        {"location": "north"},
        {"by": "owner"},
        {"version": 1},
    ]
    paths = {
        path.format(market_id="m", job_id=job, key_id="0") for method, path in routes(rig) for job in jobs
    }
    seen = "".join(south.send("GET", path, params=query).text for path in paths for query in queries)
    assert "southco" in seen
    assert [word for word in ("coal", "wind", "city", "northco") if word in seen] == []
    for name in OWN_ROWS:
        assert "gas" in json.dumps(south.rows(name))
        if name != "outages":
            south.get(name, 403, resource="coal")
    assert [invoice["owner"] for invoice in south.rows("invoices")] == ["southco"]
    day = south.rows("statements", by="day")[0]
    assert day["total"] == rig.operator.rows("statements", resource="gas")[0]["total"] != "0.00"


def test_a_participant_changes_only_its_own_offers(rig):
    rig.open_market()
    south = rig.api("participant", "southco")
    before = rig.operator.rows("offers")
    problem = south.offer(offer("gas", 1), offer("coal", 1, min_mw=999), status=403)
    assert pointers(problem) == ["/offers/1/resource"]
    assert "coal" not in json.dumps(south.offer(offer("coa", 1), status=422))
    assert rig.operator.rows("offers") == before


def test_a_resource_that_is_sold_leaves_its_past_with_the_seller(running):
    rig = running
    sold = json.loads(json.dumps(examples.MARKET | {"timezone": "UTC"}).replace("southco", "newco"))
    rig.operator.put(sold, 200)
    seller, buyer = rig.api("participant", "southco"), rig.api("participant", "newco")
    for name in ("offers", "orders", "contracts", "dispatch", "schedule", "settlements", "meters"):
        assert (bool(seller.rows(name)), buyer.rows(name)) == (True, [])
    assert buyer.rows("telemetry") == []
    seller.offer(offer("gas", 1), status=403)
    buyer.offer(offer("gas", 1))


def test_a_study_is_its_owners_and_the_operators(rig):
    south, north = rig.api("participant", "southco"), rig.api("participant", "northco")
    path = f"/v1/jobs/{south.post('/v1/studies', examples.CASE, 202)['id']}"
    for part in ("", "/case", "/result"):
        north.get(path + part, 403)
    north.post(f"{path}/cancel", status=403)
    assert south.get(f"{path}/case") == rig.operator.get(f"{path}/case")
    assert south.post(f"{path}/cancel", status=200)["status"] == "cancelled"
