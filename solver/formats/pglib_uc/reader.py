"""A PGLib-UC file as a case with one bus."""

import os
from collections.abc import Sequence
from itertools import pairwise
from math import isclose
from pathlib import Path

from hourahead.solver.formats.benchmark.costs import (
    SAME_MW,
    Point,
    energy_terms,
    is_convex,
    rising_points,
    slopes,
    start_terms,
)
from hourahead.solver.formats.benchmark.draft import Data, Draft, stated, unused_id
from hourahead.solver.formats.documents import decode_json
from hourahead.solver.formats.imported import Imported
from hourahead.solver.formats.packed import read_unpacked
from hourahead.solver.formats.pglib_uc.layout import Horizon, Instance, Thermal
from hourahead.solver.schema.base import Place

BUS, LOAD = "system", "demand"


def read_pglib_uc(path: str | os.PathLike[str]) -> Imported:
    """Read a PGLib-UC file, which may be gzipped. Bad input raises an InputError."""
    return import_pglib_uc(read_unpacked(Path(path)), str(path))


def import_pglib_uc(content: bytes, source: str | None = None) -> Imported:
    """The case in a file's JSON text. `source` names the file, in the case and in a refusal."""
    data = decode_json(content, source)
    periods = Horizon.parse(data, source).time_periods
    instance, draft = Instance.parse(data, source, periods), Draft(source, periods)
    draft.note("Assumed, as in PGLib-UC's model: there is one bus, and no demand may be shed")
    draft.note("Assumed, as in that model: thermal units hold the reserve for nothing, within their ramps")
    draft.note_strangers(instance)
    draft.add("buses", (), id=BUS)
    for name, unit in instance.thermal_generators.items():
        _add_thermal(draft, name, unit, periods)
    for name, own in instance.renewable_generators.items():
        limits = own.power_output_minimum, own.power_output_maximum
        draft.add_profiled(name, BUS, ("renewable_generators", name), *limits, [0.0] * periods)
    load = unused_id(LOAD, {*instance.thermal_generators, *instance.renewable_generators})
    draft.add_load(load, BUS, ("demand",), instance.demand, curtailable=False)
    if any(instance.reserves):
        draft.rules["reserve_requirements"] = [{"shares_ramp": True}]
        draft.required_mw = instance.reserves
    return draft.imported()


def _add_thermal(draft: Draft, name: str, unit: Thermal, periods: int) -> None:
    """The file's ramp limits are on the output above the minimum, so they limit a start and a stop too."""
    place, least, most = ("thermal_generators", name), unit.power_output_minimum, unit.power_output_maximum
    draft.add(
        "resources",
        place,
        id=name,
        kind="generator",
        bus=BUS,
        min_mw=least,
        max_mw=most,
        min_up_h=unit.time_up_minimum,
        min_down_h=unit.time_down_minimum,
        ramp_up_mw_per_h=unit.ramp_up_limit,
        ramp_down_mw_per_h=unit.ramp_down_limit,
        startup_mw=min(unit.ramp_startup_limit, least + unit.ramp_up_limit),
        shutdown_mw=min(unit.ramp_shutdown_limit, least + unit.ramp_down_limit),
    )
    if least + unit.ramp_down_limit < min(unit.ramp_shutdown_limit, most) - SAME_MW:
        draft.warn("before a stop, ramp_down_limit limits these units' reserve as well as their output", name)
    on = unit.unit_on_t0
    hours = unit.time_up_t0 if on else unit.time_down_t0
    draft.set_state(name, place, on=on, hours=hours, mw=unit.power_output_t0 if on else None)
    terms = _energy(draft, (*place, "piecewise_production"), name, unit)
    terms |= stated(reserve_up={}, commitment="must_run" if unit.must_run else None)
    _check_starts(draft, (*place, "startup"), name, unit)
    draft.add_offers(name, place, [terms | _starts_in(unit, t) for t in range(1, periods + 1)])


def _energy(draft: Draft, place: Place, name: str, unit: Thermal) -> Data:
    points = rising_points(draft, place, [(own.mw, own.cost) for own in unit.piecewise_production])
    for n, key in ((0, "power_output_minimum"), (-1, "power_output_maximum")):
        if not isclose(points[n][0], mw := getattr(unit, key), rel_tol=SAME_MW, abs_tol=SAME_MW):
            raise draft.refusal(
                place, f"{'ends' if n else 'begins'} at {points[n][0]:g} MW, but {key} is {mw:g}"
            )
        points[n] = mw, points[n][1]
    if not is_convex(points):
        draft.note("Assumed, as in that model: a cost curve that is not convex counts as its hull", name)
        points = _lower_hull(points)
    return energy_terms(draft, place, points)


def _lower_hull(points: Sequence[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and (own := slopes([*hull[-2:], point]))[1] < own[0]:
            hull.pop()
        hull.append(point)
    return hull


def _check_starts(draft: Draft, place: Place, name: str, unit: Thermal) -> None:
    for n, (hotter, start) in enumerate(pairwise(unit.startup), 1):
        if start.lag <= hotter.lag:
            raise draft.refusal((*place, n, "lag"), f"must rise, but {start.lag:g} follows {hotter.lag:g}")
        if start.cost < hotter.cost:
            raise draft.refusal(
                (*place, n, "cost"), f"must not fall, but {start.cost:g} follows {hotter.cost:g}"
            )
    if len(unit.startup) > 1 and unit.startup[0].lag > max(unit.time_down_minimum, 1):
        draft.warn("a start that comes before the first lag is over costs the hottest category", name)


def _starts_in(unit: Thermal, t: int) -> Data:
    """In the hours before the next category's lag, the model closes a category by `time_down_t0` alone.

    So a unit that has run and stopped by then pays for a colder start than it makes. Hours count from 1.
    """
    categories = [(own.lag, own.cost) for own in unit.startup]
    for s in reversed(range(len(categories) - 1)):
        lag, cost = categories[s + 1]
        if lag - unit.time_down_t0 < t < lag:
            categories[s] = categories[s][0], cost
    return start_terms(categories)
