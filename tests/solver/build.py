"""Shorthand for cases that are small enough to solve on paper."""

from datetime import timedelta

from hourahead.solver.schema import Case
from tests.random_cases import START


def hour(n):
    return (START + timedelta(hours=n)).isoformat()


def generator(name, bus="A", max_mw=200, **fields):
    return {"id": name, "kind": "generator", "bus": bus, "max_mw": max_mw, **fields}


def load(name, mw, bus="A", **fields):
    return {"id": name, "kind": "load", "bus": bus, "mw": mw, **fields}


def store(name, bus="A", **fields):
    size = {"charge_mw": 50, "discharge_mw": 50, "max_mwh": 100}
    return {"id": name, "kind": "storage", "bus": bus, **size, **fields}


def link(name, from_bus="A", to_bus="B", **fields):
    return {"id": name, "from_bus": from_bus, "to_bus": to_bus, **fields}


def line(name, from_bus="A", to_bus="B", x_pu=0.1, **fields):
    return link(name, from_bus, to_bus, x_pu=x_pu, **fields)


def offer(name, price=None, **fields):
    """With `price`, all of a generator's energy at that price."""
    energy = {} if price is None else {"energy": [{"mw": 1000, "price": price}]}
    return {"resource": name, **energy, **fields}


def loss(name, probability, resources=(), branches=()):
    return {"id": name, "probability": probability, "resources": [*resources], "branches": [*branches]}


def preventive(name, *branches):
    return {"id": name, "preventive": True, "branches": [*branches]}


def scenario(name, probability=1, **mw):
    return {"id": name, "probability": probability, "mw": mw}


def series(name, *mws):
    """One certain period for each of a resource's values."""
    return [[scenario("only", **{name: mw})] for mw in mws]


def document(
    resources,
    offers=(),
    *,
    periods=1,
    minutes=60,
    buses=(),
    branches=(),
    links=(),
    interfaces=(),
    contingencies=(),
    rules=None,
    **parts,
):
    """`periods` is a count or a list of lists of scenarios. Buses that are only named are added."""
    named = {
        item.get(end) for item in (*resources, *branches, *links) for end in ("bus", "from_bus", "to_bus")
    }
    plain = sorted(named - {None} - {bus["id"] for bus in buses})
    if isinstance(periods, int):
        periods = [[scenario("only")] for _ in range(periods)]
    return {
        "system": {
            "network": {
                "buses": [*buses, *({"id": bus} for bus in plain)],
                "branches": [*branches],
                "dc_links": [*links],
                "interfaces": [*interfaces],
            },
            "resources": [*resources],
            "contingencies": [*contingencies],
            "rules": rules or {},
        },
        "offers": [*offers],
        "forecast": {
            "start": hour(0),
            "period_minutes": minutes,
            "periods": [{"scenarios": scenarios} for scenarios in periods],
        },
        **parts,
    }


def case(*args, **parts):
    return Case.parse(document(*args, **parts))


def column(result, resource, field="expected_mw"):
    return [getattr(period.resources[resource], field) for period in result.periods]


def lmps(result, bus="A"):
    return [period.buses[bus].lmp for period in result.periods]


def state_of(result, contingency=None, period=0):
    """The first scenario's state with that contingency."""
    return next(state for state in result.periods[period].states if state.contingency == contingency)


def violations(result):
    return [(found.kind, found.location, round(found.amount, 3)) for found in result.violations]
