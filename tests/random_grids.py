"""The seeded cases on meshed grids, with preventive losses, soft ratings, couplers, interfaces and tolls."""

import random

from hourahead.solver.schema import Case, Network
from tests.random_cases import random_case, random_dispatch


def random_grid_case(seed, stage=1):
    """The same seed always gives the same case."""
    data, draw = (random_case if stage == 1 else random_dispatch)(seed).to_data(), random.Random(seed)
    network = data["system"]["network"]
    _mesh(draw, network)
    for branch in network["branches"]:
        if draw.random() < 0.25:
            branch["overload_price"] = draw.choice([0, 2, 8, 30, 150])
        if draw.random() < 0.2:
            branch |= {"x_pu": 0, "shift_deg": 0}
    for link in network["dc_links"]:
        link["price"] = round(draw.uniform(0, 8), 2)
    network["interfaces"] = [_interface(draw, f"F{n}", network) for n in range(draw.choice([0, 1, 1, 2]))]
    losses = _preventive(draw, network)
    data["system"]["contingencies"] += losses
    for period in data["forecast"]["periods"]:
        for scenario in period["scenarios"]:
            if losses and draw.random() < 0.15:
                scenario.setdefault("contingencies", {})[draw.choice(losses)["id"]] = None
    return Case.parse(data)


def random_lossy_case(seed, stage=1):
    """The same with resistances, and without quadratic costs, which the oracle's tangents do not mix with."""
    data, draw = random_grid_case(seed, stage).to_data(), random.Random(seed)
    for branch in data["system"]["network"]["branches"]:
        branch["r_pu"] = round(draw.uniform(0, 0.04), 4) * (draw.random() < 0.8)
    data["offers"] = [own | {"quadratic": 0, "ramp_wear": 0} for own in data["offers"]]
    return Case.parse(data)


def _mesh(draw, network):
    """One more bus, and enough branches that most losses leave the grid whole."""
    network["buses"].append({"id": "X", "zone": "N"})
    for n in range(draw.choice([2, 3, 4])):
        ends = [bus["id"] for bus in draw.sample(network["buses"], 2)]
        branch = {
            "id": f"M{n}",
            "from_bus": ends[0],
            "to_bus": ends[1],
            "x_pu": round(draw.uniform(0.05, 0.3), 3),
        }
        for field in ("rating_mw", "emergency_rating_mw"):
            branch |= {field: round(draw.uniform(15, 70), 1)} if draw.random() < 0.6 else {}
        network["branches"].append(branch)


def _interface(draw, name, network):
    summed = draw.sample(network["branches"], draw.choice([1, 2, 2]))
    fields = {
        "min_mw": round(draw.uniform(-35, 1), 1),
        "max_mw": round(draw.uniform(5, 35), 1),
        "overload_price": draw.choice([None, None, 5, 40]),
    }
    weights = {branch["id"]: draw.choice([1, 1, -1, 0.4]) for branch in summed}
    return {"id": name, "branches": weights} | {
        field: own for field, own in fields.items() if draw.random() < 0.85
    }


def _preventive(draw, network):
    loops, names = Network.parse(network).loops(), [branch["id"] for branch in network["branches"]]
    drawn = [draw.sample(names, draw.choice([1, 1, 1, 2])) for _ in range(draw.choice([0, 2, 3, 5]))]
    return [
        {"id": f"P{n}", "preventive": True, "branches": lost}
        for n, lost in enumerate(drawn)
        if not loops.splitting(lost)
    ]
