"""Small markets and hand-written records. Times are hours after START."""

from datetime import UTC, datetime, timedelta

from hourahead.solver.market_rules.records import Dispatch, Entry, Telemetry
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Forecast, Offer, Outage, System

START = datetime(2026, 1, 5, tzinfo=UTC)


def at(hours=0.0, minutes=0.0):
    return START + timedelta(hours=hours, minutes=minutes)


def unit(name, max_mw=200, **fields):
    return {"id": name, "kind": "generator", "bus": "1", "max_mw": max_mw, **fields}


def store(name="S", **fields):
    limits = {"charge_mw": 20, "discharge_mw": 20, "max_mwh": 100}
    return {"id": name, "kind": "storage", "bus": "1", **limits, **fields}


def load(name="D", mw=100, **fields):
    return {"id": name, "kind": "load", "bus": "1", "mw": mw, **fields}


def ramps(mw_per_h):
    return {"ramp_up_mw_per_h": mw_per_h, "ramp_down_mw_per_h": mw_per_h}


def market_of(*resources, network=None, contingencies=(), rules=None, **settings):
    network = network or {"buses": [{"id": "1"}]}
    parts = {"network": network, "resources": resources, "contingencies": contingencies, "rules": rules or {}}
    return Market(System.parse(parts), **{"horizon_periods": 4, **settings})


def _span(start, end):
    return {name: at(hours) for name, hours in (("start", start), ("end", end)) if hours is not None}


def offer(name, price=None, start=None, end=None, **fields):
    energy = {} if price is None else {"energy": [{"mw": 1000, "price": price}]}
    return Offer.parse({"resource": name, **energy, **_span(start, end), **fields})


def outage(*resources, start=None, end=None, branches=(), name="out"):
    return Outage.parse({"id": name, "resources": resources, "branches": branches, **_span(start, end)})


def forecast(start=0, **columns):
    """A value is MW, or a tuple with one for each of some equally likely scenarios."""
    periods = []
    for row in zip(*columns.values(), strict=True):
        count = max(len(value) if isinstance(value, tuple) else 1 for value in row)
        values = [value if isinstance(value, tuple) else (value,) * count for value in row]
        scenarios = [
            {"id": f"s{j}", "probability": 1 / count, "mw": dict(zip(columns, mw, strict=True))}
            for j, mw in enumerate(zip(*values, strict=True))
        ]
        periods.append({"scenarios": scenarios})
    return Forecast.parse({"start": at(start), "periods": periods})


def reading(hours=0.0, minutes=0.0, mw=None, **state):
    return Telemetry.parse({"at": at(hours, minutes), "state": state, "mw": mw or {}})


def contract(mw, on=True, **fields):
    products = ("reserve_up", "reserve_down", "ramp_up", "ramp_down")
    nothing = {f"{name}_{part}": 0 for name in products for part in ("mw", "price")}
    return {"on": on, "contract_mw": mw, "expected_mw": mw, **nothing, **fields}


def _parties(market):
    return {r.id: {"kind": r.kind, "bus": r.bus, "owner": r.owner} for r in market.system.resources}


def entry(market, hour, contracts, lmp=None, offers=(), **fields):
    """A contract is its MW, or None for a unit that is off, or all its fields."""
    rows = {
        name: row if isinstance(row, dict) else contract(row or 0, on=row is not None)
        for name, row in contracts.items()
    }
    prices = {} if lmp is None else lmp if isinstance(lmp, dict) else {"1": lmp}
    buses = {bus: {"lmp": p, "energy": p, "congestion": 0, "loss": 0} for bus, p in prices.items()}
    own = {"parties": _parties(market), "offers": {given.resource: given for given in offers}}
    return Entry.parse({**_span(hour, hour + 1), "resources": rows, "buses": buses, **own, **fields})


def dispatch(minutes, mw, lmp=None, **fields):
    """None MW is a unit that is off."""
    span = {"start": at(0, minutes), "end": at(0, minutes + 5)}
    output = {"mw": {name: p or 0 for name, p in mw.items()}, "off": [n for n in mw if mw[n] is None]}
    prices = {} if lmp is None else lmp if isinstance(lmp, dict) else {"1": lmp}
    return Dispatch.parse({**span, **output, "lmp": prices, **fields})


def pointers(refusal):
    return [problem.pointer for problem in refusal.value.problems]
