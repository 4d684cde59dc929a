"""Seeded one-bus markets with smooth demand, and what one who knew the whole day would pay for each."""

import random
from datetime import UTC, datetime, timedelta

import numpy as np
from scipy import optimize, sparse

from hourahead import Case
from hourahead.solver.scenarios.series import Series
from hourahead.solver.simulation.comparison import Settings
from hourahead.solver.simulation.end_states import Valuation
from hourahead.solver.simulation.replays import Replay
from hourahead.solver.simulation.steps import next_step
from hourahead.solver.simulation.totals import run_of
from hourahead.solver.simulation.world import case_world

START, LOST_LOAD, HOURS = datetime(2026, 1, 5, tzinfo=UTC), 1e4, 8
# Size, minimum as a share of it, minutes for the whole range, price, and minimum times.
FLEET = [
    (200, 0.4, 180, 18, 4),
    (150, 0.35, 120, 26, 3),
    (100, 0.3, 60, 38, 2),
    (60, 0.2, 15, 70, 1),
    (60, 0.1, 10, 110, 1),
]


def drawn(seed):
    """The units with their opening output, and the demand every five minutes."""
    chance, units = random.Random(seed), []
    for n, (size, low, minutes, price, hours) in enumerate(FLEET):
        top = round(size * chance.uniform(0.8, 1.2))
        unit = {
            "id": f"g{n}",
            "max": top,
            "min": round(top * low),
            "rate": round(top * 60 / minutes),
            "hours": hours,
        }
        unit["price"] = round(price * chance.uniform(0.9, 1.1))
        unit["no_load"] = round(top * chance.uniform(1, 4))
        units.append(unit | {"startup": round(top * hours * chance.uniform(1, 5))})
    times, swing = (np.arange(12 * HOURS) + 0.5) / 12, chance.uniform(0.15, 0.3)
    wave = np.sin(2 * np.pi * (times / chance.uniform(9, 16) + chance.random()))
    demand = (sum(unit["max"] for unit in units) * (0.58 + swing * wave)).round(2)
    left = float(demand[0])
    for unit in units:
        unit["mw"] = max(min(unit["max"] * 0.85, left), unit["min"]) if left > 0 else 0
        left -= unit["mw"]
    units[0]["mw"] += left
    return units, demand


def case_of(units, demand):
    """Its forecast has the exact hourly means."""
    resources, offers = [{"id": "town", "kind": "load", "bus": "A"}], []
    for u in units:
        ramps = {"ramp_up_mw_per_h": u["rate"], "ramp_down_mw_per_h": u["rate"]}
        limits = {"max_mw": u["max"], "min_mw": u["min"], "min_up_h": u["hours"], "min_down_h": u["hours"]}
        resources.append({"id": u["id"], "kind": "generator", "bus": "A", **limits, **ramps})
        costs = {"no_load": u["no_load"], "startup": u["startup"]}
        offers.append({"resource": u["id"], "energy": [{"mw": u["max"], "price": u["price"]}], **costs})
    means = demand.reshape(-1, 12).mean(axis=1).round(3).tolist()
    return Case.parse(
        {
            "system": {"network": {"buses": [{"id": "A"}]}, "resources": resources},
            "offers": offers,
            "state": {u["id"]: {"on": u["mw"] > 0, "hours": 24, "mw": round(u["mw"], 2)} for u in units},
            "forecast": {
                "start": START,
                "periods": [{"scenarios": [{"id": "s", "mw": {"town": mw}}]} for mw in means],
            },
        }
    )


def replayed(world, **settings):
    """This market's run, and its steps."""
    first = replay = Replay(world, "rolling", Settings(**settings))
    steps = []
    while not replay.finished:
        steps.append(next_step(replay))
        replay = replay.after(steps[-1])
    return run_of(first, steps, Valuation(first.world, first.settings)), steps


def simulated(seed, noise=0.0):
    """With `noise`, demand drifts from its forecast by about this share of itself in an hour."""
    units, demand = drawn(seed)
    drift = np.random.default_rng(seed).normal(0, noise / 12**0.5, len(demand))
    for n in range(1, len(drift)):
        drift[n] += 0.95 * drift[n - 1]
    actual = Series(START, timedelta(minutes=5), ("town",), (demand * (1 + drift))[:, None])
    return replayed(case_world(case_of(units, demand), actual=actual))


def yardstick(seed):
    """The best cost found by one five-minute program over the whole day, and its bound.

    Nothing starts in the first half hour.
    """
    units, demand = drawn(seed)
    columns, rows, output = [], [], [[] for _ in demand]

    def column(cost, most, is_whole=0):
        columns.append((cost, most, is_whole))
        return len(columns) - 1

    for u in units:
        cap, starts, stops, last, was = u["rate"] / 12, [], [], [], []
        jump = max(u["min"] - cap, 0)
        for t in range(len(demand)):
            mw, on = column(u["price"] / 12, np.inf), column(u["no_load"] / 12, int(t >= 6 or u["mw"] > 0), 1)
            starts.append(column(u["startup"], 1))
            stops.append(column(0, 1))
            opening, was_on = (0, 0) if t else (u["mw"], int(u["mw"] > 0))
            rows += [
                ([(mw, 1), (on, -u["min"])], 0, np.inf),
                ([(mw, 1), (on, -u["max"])], -np.inf, 0),
                ([(on, 1), (starts[t], -1), (stops[t], 1), *was], was_on, was_on),
                ([*((v, 1) for v in starts[-12 * u["hours"] :]), (on, -1)], -np.inf, 0),
                ([*((z, 1) for z in stops[-12 * u["hours"] :]), (on, 1)], -np.inf, 1),
                ([(mw, 1), (starts[t], -jump), *last], -np.inf, opening + cap),
                ([(mw, 1), (stops[t], jump), *last], opening - cap, np.inf),
            ]
            output[t].append((mw, 1))
            last, was = [(mw, -1)], [(on, -1)]
    for terms, mw in zip(output, demand, strict=True):
        short, over = (column(LOST_LOAD / 12, np.inf) for _ in range(2))
        rows.append(([*terms, (short, 1), (over, -1)], mw, mw))
    i, j, values = zip(*((n, j, value) for n, row in enumerate(rows) for j, value in row[0]), strict=True)
    (cost, most, is_whole), (_, lower, upper) = zip(*columns, strict=True), zip(*rows, strict=True)
    limits = optimize.LinearConstraint(sparse.csr_array((values, (i, j))), lower, upper)
    options = {"mip_rel_gap": 3e-3, "time_limit": 20}
    result = optimize.milp(
        cost, integrality=is_whole, bounds=optimize.Bounds(0, most), constraints=limits, options=options
    )
    return result.fun, result.mip_dual_bound
