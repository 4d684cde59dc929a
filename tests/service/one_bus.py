"""Small markets of one bus with no clock, for tests of what happens inside the hour."""

from tests.service.rig import at, flat_forecast

STEP_H = 1 / 12
OFF = {"on": False, "hours": 24}


def unit(name, most, **more):
    return {"id": name, "kind": "generator", "bus": "A", "max_mw": most, "owner": f"{name} co", **more}


def hourly(**mw):
    """A forecast with a list of hourly means for each resource."""
    hours = [dict(zip(mw, means, strict=True)) for means in zip(*mw.values(), strict=True)]
    return {"start": at(), "periods": [{"scenarios": [{"id": "only", "mw": own}]} for own in hours]}


def open_market(rig, units, offers, forecast=None, state=(), rules=(), **settings):
    """With a load `town`, which takes 80 MW unless the forecast says otherwise."""
    resources = [*units, {"id": "town", "kind": "load", "bus": "A"}]
    system = {"network": {"buses": [{"id": "A"}]}, "resources": resources, "rules": dict(rules)}
    api = rig.operator
    api.put({"system": system, "horizon_periods": 3, "scheduled": False} | settings)
    api.offer(*offers)
    api.post("forecasts", forecast or flat_forecast(6, town=80))
    if state:
        api.post("telemetry", {"at": at(), "state": state})
    return api


def run(rig, first, last, measured=None):
    """Dispatch from one minute until another, and clear each hour at its gate, as the clock would."""
    if first == 0:
        rig.clear()
    for minute in range(first, last, 5):
        if measured:
            rig.operator.post("telemetry", {"at": at(0, minute), "mw": measured(minute)})
        rig.dispatch(minute)
        if minute % 60 == 30:
            rig.clear(minute // 60 + 1)


def column(api, resource, name="mw"):
    return [row[name] for row in api.rows("dispatch", resource=resource)]


def real_time_prices(api):
    return [row["lmp"] for row in api.rows("prices", stage="real_time")]


def shed_mwh(api):
    return STEP_H * sum(row["unserved_mw"] or 0 for row in api.rows("dispatch"))


def surplus_mwh(api):
    return STEP_H * sum(row["mw"] for row in api.rows("dispatch"))
