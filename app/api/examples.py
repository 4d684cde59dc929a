"""The bodies that the OpenAPI document shows. Sent in this order, they clear and dispatch an hour."""

from typing import Any

START = "2026-01-05T14:00:00Z"

_SYSTEM = {
    "network": {
        "buses": [{"id": "north"}, {"id": "south"}],
        "branches": [{"id": "tie", "from_bus": "north", "to_bus": "south", "x_pu": 0.1, "rating_mw": 120}],
    },
    "resources": [
        {"id": "coal", "kind": "generator", "bus": "north", "owner": "northco", "min_mw": 40, "max_mw": 200},
        {"id": "wind", "kind": "generator", "bus": "north", "owner": "northco", "max_mw": 60},
        {"id": "gas", "kind": "generator", "bus": "south", "owner": "southco", "max_mw": 200},
        {"id": "city", "kind": "load", "bus": "south", "owner": "cityco", "mw": 150},
    ],
    "contingencies": [{"id": "lose-coal", "probability": 0.001, "resources": ["coal"]}],
}

MARKET = {"system": _SYSTEM, "timezone": "Europe/Berlin", "horizon_periods": 2, "scheduled": False}

OFFERS = {
    "offers": [
        {"resource": "coal", "energy": [{"mw": 200, "price": 20}], "reserve_up": {"price": 2}},
        {"resource": "wind", "energy": [{"mw": 60, "price": 0}]},
        {"resource": "gas", "energy": [{"mw": 200, "price": 45}], "reserve_up": {"price": 3}},
    ]
}

FORECAST = {
    "start": START,
    "periods": [
        {
            "scenarios": [
                {"id": "calm", "probability": 0.4, "mw": {"wind": 10, "city": demand}},
                {"id": "windy", "probability": 0.6, "mw": {"wind": 50, "city": demand}},
            ]
        }
        for demand in (150, 170)
    ],
}

TELEMETRY = {
    "at": START,
    "state": {"coal": {"on": True, "hours": 12, "mw": 80}, "wind": {"mw": 40}, "gas": {"mw": 30}},
    "mw": {"wind": 40, "city": 152},
}

OUTAGE = {
    "id": "repair",
    "resources": ["wind"],
    "start": "2026-01-05T15:00:00Z",
    "end": "2026-01-05T18:00:00Z",
}

UNIT_ORDER = {
    "id": "voltage",
    "resource": "gas",
    "on": True,
    "start": "2026-01-05T15:00:00Z",
    "end": "2026-01-05T18:00:00Z",
    "reason": "the south needs its voltage held",
}

ORDER = {"start": START}

WITHDRAWAL = {"start": "2026-01-05T15:00:00Z", "reason": "the date was mistyped"}

OFFER_WITHDRAWAL = {"resource": "wind", "start": "2026-01-05T18:00:00Z"}

ORDER_WITHDRAWAL = {"id": UNIT_ORDER["id"]}

PATCH = {"gate_minutes": 45, "system": {"rules": {"value_of_lost_load": 9000}}}

KEY = {"role": "participant", "owner": "northco"}

METERS = {"start": START, "minutes": 60, "mwh": {"coal": 80, "wind": 40, "gas": 32, "city": -152}}

INVOICES = {"day": "2026-01-05"}

CASE: dict[str, Any] = {"format": 1, "system": _SYSTEM, **OFFERS, "forecast": FORECAST}
