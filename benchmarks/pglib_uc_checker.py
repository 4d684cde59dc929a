"""Checks a plan against a PGLib-UC file, by the equations of that library's MODEL.pdf.

It uses nothing of hourahead: the file and the result are both plain JSON data. Hours count from 1, as there.
"""

from itertools import combinations
from math import inf

TOLERANCE_MW = 1e-3


def check_plan(instance, result):
    """The plan's cost by PGLib-UC's objective, and the constraints that it breaks."""
    rows = [period["resources"] for period in result["periods"]]
    hours, cost, excesses = range(1, instance["time_periods"] + 1), 0.0, []
    supplied, held = dict.fromkeys(hours, 0.0), dict.fromkeys(hours, 0.0)
    for name, unit in instance["thermal_generators"].items():
        own = {t: row[name] for t, row in zip(hours, rows, strict=True)}
        u = {0: unit["unit_on_t0"]} | {t: int(own[t]["on"]) for t in hours}
        p = {t: own[t]["expected_mw"] - unit["power_output_minimum"] * u[t] for t in hours}
        p[0] = u[0] * (unit["power_output_t0"] - unit["power_output_minimum"])
        r = {t: own[t]["contract_mw"] + own[t]["reserve_up_mw"] - own[t]["expected_mw"] for t in hours}
        v, w = ({t: max(sign * (u[t] - u[t - 1]), 0) for t in hours} for sign in (1, -1))
        excesses += [(what, name, t, mw) for what, t, mw in _commitment(unit, hours, u, v, w)]
        excesses += [(what, name, t, mw) for what, t, mw in _output(unit, hours, u, v, w, p, r)]
        for t in hours:
            cost += u[t] * _production_cost(unit, p[t]) + v[t] * _start_cost(unit, t, w)
            supplied[t] += own[t]["expected_mw"]
            held[t] += r[t]
    for name, unit in instance.get("renewable_generators", {}).items():
        for t in hours:
            mw = rows[t - 1][name]["expected_mw"]
            supplied[t] += mw
            excesses.append(("renewable minimum", name, t, unit["power_output_minimum"][t - 1] - mw))
            excesses.append(("renewable maximum", name, t, mw - unit["power_output_maximum"][t - 1]))
    for t in hours:
        excesses.append(("demand", "system", t, abs(supplied[t] - instance["demand"][t - 1])))
        excesses.append(("reserves", "system", t, instance["reserves"][t - 1] - held[t]))
    return cost, [
        f"{what}: {name}, hour {t}, by {by:g}" for what, name, t, by in excesses if by > TOLERANCE_MW
    ]


def _commitment(unit, hours, u, v, w):
    up, down = (min(unit[f"time_{way}_minimum"], len(hours)) for way in ("up", "down"))
    for t in hours:
        if u[0] and t <= unit["time_up_minimum"] - unit["time_up_t0"]:
            yield "initial up time", t, 1 - u[t]
        if not u[0] and t <= unit["time_down_minimum"] - unit["time_down_t0"]:
            yield "initial down time", t, u[t]
        yield "must run", t, unit["must_run"] - u[t]
        if t >= up:
            yield "minimum up time", t, sum(v[i] for i in range(t - up + 1, t + 1)) - u[t]
        if t >= down:
            yield "minimum down time", t, sum(w[i] for i in range(t - down + 1, t + 1)) - (1 - u[t])


def _output(unit, hours, u, v, w, p, r):
    most = unit["power_output_maximum"]
    span = most - unit["power_output_minimum"]
    start, stop = (max(most - unit[f"ramp_{way}_limit"], 0) for way in ("startup", "shutdown"))
    yield "shutdown limit", 0, p[0] - span * u[0] + stop * w[1]
    for t in hours:
        yield "minimum output", t, -p[t]
        yield "negative reserve", t, -r[t]
        yield "startup limit", t, p[t] + r[t] - span * u[t] + start * v[t]
        yield "shutdown limit", t, p[t] + r[t] - span * u[t] + stop * w.get(t + 1, 0)
        yield "ramp up", t, p[t] + r[t] - p[t - 1] - unit["ramp_up_limit"]
        yield "ramp down", t, p[t - 1] - p[t] - unit["ramp_down_limit"]


def _production_cost(unit, above):
    """The cheapest mix of the curve's points that gives this output. Two points are enough for it."""
    points = [(point["mw"], point["cost"]) for point in unit["piecewise_production"]]
    mw = min(max(points[0][0] + above, points[0][0]), points[-1][0])
    mixes = (
        cost + (dearer - cost) * (mw - low) / (high - low)
        for (low, cost), (high, dearer) in combinations(points, 2)
        if low <= mw <= high and low < high
    )
    return min(mixes, default=points[0][1])


def _start_cost(unit, t, w):
    """That of the cheapest category which is open in hour t. The coldest always is."""
    best = inf
    for category, colder in zip(unit["startup"], [*unit["startup"][1:], None], strict=True):
        if colder is None:
            is_open = True
        elif t >= colder["lag"]:
            is_open = any(w[t - i] for i in range(category["lag"], colder["lag"]))
        else:
            is_open = t < colder["lag"] - unit["time_down_t0"] + 1
        best = min(best, category["cost"] if is_open else inf)
    return best
