"""Thermal units and stores. What the package repairs as it reads a file is repaired alike."""

from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from statistics import fmean

from hourahead.solver.formats.benchmark.costs import energy_terms, is_convex, rising_points, start_terms
from hourahead.solver.formats.benchmark.draft import Data, Draft, stated
from hourahead.solver.formats.ucjl.layout import Store, Thermal
from hourahead.solver.schema.base import Place

_OFF_MW = 1e-3


def add_thermal(draft: Draft, name: str, unit: Thermal, per_h: float, provides: Sequence[bool]) -> None:
    place = ("Generators", name)
    _refuse_unequal(draft, (*place, "Production cost curve ($)"), unit.curve_cost, unit.curve_mw, "outputs")
    least, most = min(unit.curve_mw[0]), max(unit.curve_mw[-1])
    startup_mw = most if unit.startup_mw is None else max(unit.startup_mw, *unit.curve_mw[0])
    if unit.startup_mw not in (None, startup_mw):
        draft.warn("a startup limit below the minimum output is raised to it, as the package does", name)

    @cache
    def curve(mw: tuple[float, ...], costs: tuple[float, ...]) -> Data:
        at = (*place, "Production cost curve (MW)")
        points = rising_points(draft, at, [(p, cost * per_h) for p, cost in zip(mw, costs, strict=True)])
        if not is_convex(points):
            draft.warn("where a cost curve is not convex, its slope is raised, as the package does", name)
        return energy_terms(draft, at, points) | stated(min_mw=mw[0] if mw[0] > least else None)

    starts, terms = _starts(draft, place, name, unit, per_h), []
    curves = map(curve, zip(*unit.curve_mw, strict=True), zip(*unit.curve_cost, strict=True))
    for energy, must_run, offers in zip(curves, unit.must_run, provides, strict=True):
        own = stated(commitment="must_run" if must_run else None, reserve_up={} if offers else None)
        terms.append(energy | starts | own)
    draft.add(
        "resources",
        place,
        id=name,
        kind="generator",
        bus=unit.bus,
        min_mw=least,
        max_mw=most,
        min_up_h=unit.min_up_h,
        min_down_h=unit.min_down_h,
        ramp_up_mw_per_h=unit.ramp_up and unit.ramp_up * per_h,
        ramp_down_mw_per_h=unit.ramp_down and unit.ramp_down * per_h,
        startup_mw=startup_mw,
        shutdown_mw=max(most, unit.initial_mw or 0.0) if unit.shutdown_mw is None else unit.shutdown_mw,
    )
    draft.add_offers(name, place, terms)
    draft.set_state(name, place, **_state(draft, place, name, unit), locked=unit.status)


def _refuse_unequal(
    draft: Draft, place: Place, own: Sequence[object], other: Sequence[object], what: str
) -> None:
    if len(own) != len(other):
        raise draft.refusal(place, f"has {len(own)} costs for {len(other)} {what}")


def _starts(draft: Draft, place: Place, name: str, unit: Thermal, per_h: float) -> Data:
    _refuse_unequal(draft, (*place, "Startup costs ($)"), unit.start_costs, unit.start_delays, "delays")
    delays = list(accumulate(unit.start_delays, lambda last, own: own if own > last else last + 1 / per_h))
    costs = list(accumulate(unit.start_costs, max))
    if (delays, costs) != (unit.start_delays, unit.start_costs):
        draft.warn("startup delays and costs that do not rise are raised, as the package does", name)
    if len(delays) > 1 and delays[0] > max(unit.min_down_h, 1 / per_h):
        draft.warn("a start that comes before the first delay is over costs the hottest category", name)
    return start_terms(list(zip(delays, costs, strict=True)))


def _state(draft: Draft, place: Place, name: str, unit: Thermal) -> Data:
    hours, mw = unit.initial_h, unit.initial_mw
    if hours is None and mw is None:
        draft.note(
            "Assumed: without initial conditions a unit has been on for very long, at any output", name
        )
        return {}
    if hours is None or mw is None:
        raise draft.refusal(place, "needs both 'Initial status (h)' and 'Initial power (MW)', or neither")
    if not hours:
        raise draft.refusal((*place, "Initial status (h)"), "must be above 0 if on, or below 0 if off")
    if hours < 0 and mw > _OFF_MW:
        raise draft.refusal((*place, "Initial power (MW)"), f"is {mw:g}, but the unit is off")
    return stated(on=hours > 0, hours=abs(hours), mw=mw if hours > 0 else None)


def add_store(draft: Draft, name: str, store: Store, per_h: float) -> None:
    """What is charged comes out again or is left, so its cost falls on the discharge and on what is left."""
    place = ("Storage units", name)
    steady = (store.charge_efficiency, store.discharge_efficiency, store.loss, store.charge_cost)
    into, out_of, loss, charge_cost = map(fmean, steady)
    if any(len(set(own)) > 1 for own in steady):
        draft.warn("where a store's efficiencies, loss or charge cost change with time, the mean holds", name)
    if any((*store.least_charge, *store.least_discharge)):
        draft.warn("minimum charge and discharge rates are left out", name)
    if loss:
        draft.warn(
            "a store loses energy evenly through each step, and pays no charge cost on that part", name
        )
    if not all(store.both_ways):
        draft.rules["exclusive_storage"] = True
        draft.warn("charging while discharging is ruled out by exclusive_storage, for all stores alike")
    draft.add(
        "resources",
        place,
        id=name,
        kind="storage",
        bus=store.bus,
        charge_mw=max(store.charge_mw),
        discharge_mw=max(store.discharge_mw),
        max_mwh=max(*store.max_mwh, store.initial_mwh),
        charge_efficiency=into,
        discharge_efficiency=out_of,
        loss_per_h=loss * per_h,
    )
    stored_cost = charge_cost * per_h / into
    terms = [
        {
            "stored_value": -stored_cost,
            "discharge_cost": store.discharge_cost[t] * per_h + stored_cost / out_of,
            "min_mwh": store.min_mwh[t],
            "max_mwh": store.max_mwh[t],
            "min_mw": -store.charge_mw[t],
            "max_mw": store.discharge_mw[t],
        }
        for t in range(len(store.max_mwh))
    ]
    terms[-1] |= stated(final_min_mwh=store.final_min_mwh, final_max_mwh=store.final_max_mwh)
    draft.add_offers(name, place, terms)
    draft.set_state(name, place, mwh=store.initial_mwh)
