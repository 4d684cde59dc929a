"""Cases made from the large ones: other loads and winds, other sizes, and the next hour."""

import copy
import random
from datetime import datetime, timedelta

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hourahead import Case, prepare_case
from hourahead.solver.market_rules.cases import warm_started


def varied(data, seed):
    """Load within 8 % and wind within 30 % of the given, and a fifth of the units off at the start."""
    data, draw = copy.deepcopy(data), random.Random(seed)
    resources = {own["id"]: own for own in data["system"]["resources"]}
    load, wind = draw.uniform(0.92, 1.08), draw.uniform(0.7, 1.3)
    for period in data["forecast"]["periods"]:
        for scenario in period["scenarios"]:
            for name, mw in scenario["mw"].items():
                own = resources[name]
                if own["kind"] == "load":
                    scenario["mw"][name] = mw * load
                elif own.get("fuel") == "wind":
                    scenario["mw"][name] = min(mw * wind, own["max_mw"])
    economic = {
        offer["resource"] for offer in data["offers"] if offer.get("commitment", "economic") == "economic"
    }
    state = data.setdefault("state", {})
    for name, own in resources.items():
        if own["kind"] == "generator" and name in economic and draw.random() < 0.2:
            state[name] = {"on": False, "hours": 48}
        elif "mwh" in state.get(name, {}):
            state[name]["mwh"] = own["max_mwh"] * draw.uniform(0.3, 0.7)
    return data


def meshed_branches(network):
    """The branches whose loss splits nothing."""
    index = {bus["id"]: n for n, bus in enumerate(network["buses"])}
    live = [branch for branch in network["branches"] if branch.get("in_service", True)]
    ends = np.array([(index[branch["from_bus"]], index[branch["to_bus"]]) for branch in live])

    def islands(kept):
        graph = sparse.coo_array((np.ones(len(kept)), kept.T), shape=(len(index), len(index)))
        return connected_components(graph, directed=False)[0]

    return [own["id"] for n, own in enumerate(live) if islands(np.delete(ends, n, axis=0)) == islands(ends)]


def with_contingencies(data, count=None):
    """Add the loss of every meshed line; or of seeded units and lines, in the given mix, up to `count`."""
    data = copy.deepcopy(data)
    system, draw = data["system"], random.Random(0)
    given = system["contingencies"]
    taken = {name for own in given for name in (*own.get("branches", ()), *own.get("resources", ()))}
    added = [("branches", name) for name in meshed_branches(system["network"]) if name not in taken]
    if count is not None:
        units = [
            own["id"] for own in system["resources"] if own["kind"] == "generator" and own["id"] not in taken
        ]
        of_units = round((count - len(given)) * np.mean(["resources" in own for own in given]))
        added = draw.sample(added, count - len(given) - of_units)
        added += [("resources", name) for name in draw.sample(units, of_units)]
    probability = min(own["probability"] for own in given) / 10
    given += [{"id": f"lose-{name}", "probability": probability, kind: [name]} for kind, name in added]
    return data


def with_fewer_losses(data, every):
    data["system"]["contingencies"] = data["system"]["contingencies"][::every]
    return data


def multiplied(data, times):
    """So many copies of each resource. Their prices differ by up to 5 %, so that none are twins."""
    draw, system = random.Random(0), data["system"]

    def copied(by_name):
        return {f"{name}-{n}": own for name, own in by_name.items() for n in range(times)}

    system["resources"] = [
        own | {"id": name} for name, own in copied({r["id"]: r for r in system["resources"]}).items()
    ]
    data["state"], offers = copied(data["state"]), []
    factors = {own["id"]: draw.uniform(0.95, 1.05) for own in system["resources"]}
    for offer in data["offers"]:
        for name in copied({offer["resource"]: None}):
            blocks = [block | {"price": factors[name] * block["price"]} for block in offer.get("energy", ())]
            offers.append(offer | {"resource": name, "energy": blocks})
    for period in data["forecast"]["periods"]:
        for scenario in period["scenarios"]:
            scenario["mw"] = copied(scenario["mw"])
        for requirement in period.get("requirements") or ():
            requirement["up_mw"] *= times
    return data | {"offers": offers}


def matpower_day(data):
    """24 hours with a trough of 60 %, with commitment, and with the loss of every unit and branch."""
    loads = {own["id"]: own["mw"] for own in data["system"]["resources"] if own["kind"] == "load"}
    shares = 0.8 - 0.2 * np.cos(2 * np.pi * (np.arange(24) - 4) / 24)
    scenarios = (
        {"id": "mean", "mw": {name: share * mw for name, mw in loads.items()}} for share in shares.tolist()
    )
    data["forecast"]["periods"] = [{"scenarios": [scenario]} for scenario in scenarios]
    return prepare_case(Case.parse(data), commit=True, n_minus_1=True).case.to_data()


def next_hour(data, result, warm):
    """The same case one period on, from the plan's first period. The last period's forecast repeats."""
    data = copy.deepcopy(data)
    forecast = data["forecast"]
    first, second, *later = forecast["periods"]
    chances = {scenario["id"]: scenario.get("probability", 1.0) for scenario in first["scenarios"]}
    forecast["periods"] = [second, *later, copy.deepcopy(later[-1])]
    for scenario in second["scenarios"]:
        if isinstance(scenario.get("probability"), dict):
            scenario["probability"] = sum(chances[name] * p for name, p in scenario["probability"].items())
    hours = forecast.get("period_minutes", 60) / 60
    forecast["start"] = (datetime.fromisoformat(forecast["start"]) + timedelta(hours=hours)).isoformat()
    for resource in data["system"]["resources"]:
        own, before = result.periods[0].resources[resource["id"]], data["state"].get(resource["id"], {})
        if resource["kind"] == "generator":
            so_far = before.get("hours", 1000) if own.on == before.get("on", True) else 0
            data["state"][resource["id"]] = {"on": own.on, "mw": own.expected_mw, "hours": so_far + hours}
        elif resource["kind"] == "storage":
            data["state"][resource["id"]] = {"mwh": own.expected_mwh}
    return warm_started(Case.parse(data), result).to_data() if warm else data
