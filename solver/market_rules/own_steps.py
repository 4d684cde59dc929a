"""Steps from one period to the next that a resource brought about itself, and that earn no pay as a ramp."""

from collections.abc import Iterator, Mapping, Sequence
from math import copysign, inf

from hourahead.solver.market_rules.records import Entry, OwnStep
from hourahead.solver.model.units import injection_limits
from hourahead.solver.schema import Case, Generator, Offer, PeriodResult, Resource, ResourceState, Scenario
from hourahead.solver.schema.offers import offer_in_force

_NO_STATE = ResourceState()
_LIMITS = ("commitment", "min_mw", "max_mw", "min_mwh", "max_mwh", "final_min_mwh", "final_max_mwh")
_PRICES = (
    "energy",
    "quadratic",
    "no_load",
    "stored_value",
    "discharge_cost",
    "ramp_up",
    "ramp_down",
    "ramp_wear",
)
_NOISE = 1e-4


def own_steps(
    case: Case,
    t: int,
    period: PeriodResult,
    state: Mapping[str, ResourceState],
    offers: Mapping[str, Offer],
    previous: Entry | None,
) -> dict[str, OwnStep]:
    """A load's step follows its demand, a farm's its forecast, and any other a change of its offer."""
    steps, hours = {}, case.forecast.period_minutes / 60
    forecast = {name for scenario in case.forecast.periods[t].scenarios for name in scenario.mw}
    for resource in case.system.resources:
        name, offer = resource.id, offers.get(resource.id)
        before, contract = state.get(name, _NO_STATE), period.resources[name]
        mw = before.mw if before.on else 0.0
        if offer is None or not (offer.ramp_up or offer.ramp_down) or mw is None:
            continue
        last, step = (previous.offers.get(name) if previous else None) or offer, contract.expected_mw - mw
        begun = previous.own_steps.get(name) if previous else None
        if begun and not _goes_on(resource, last, before, begun, step, hours):
            begun = None
        ahead = list(_ahead(case, t, resource, offer, step))
        is_forced = (
            resource.kind == "load"
            or (offer.commitment == "must_run" and not before.on)
            or _limits(last) != _limits(offer)
            or (begun is not None and begun.is_forced)
            or (step < 0 and previous is not None and name in previous.self_scheduled)
            or any(
                _is_beyond(
                    resource, terms, case.forecast.periods[k].scenarios, mw + copysign(reach, step), step
                )
                for k, terms, reach in ahead
            )
        )
        others = [last, *(terms for _, terms, _ in ahead)]
        is_priced = any(getattr(own, field) != getattr(offer, field) for own in others for field in _PRICES)
        if is_forced or is_priced or begun or name in forecast:
            steps[name] = OwnStep(mw=step, is_forced=is_forced)
        elif resource.kind == "storage" and mw * step < 0:
            # Its energy would end this anyway, and its own values say when.
            steps[name] = OwnStep(mw=copysign(min(abs(step), abs(mw)), step), is_forced=True)
    return steps


def _limits(offer: Offer) -> list[object]:
    return [sum(block.mw for block in offer.energy), *(getattr(offer, field) for field in _LIMITS)]


def _goes_on(
    resource: Resource, offer: Offer, state: ResourceState, last: OwnStep, step: float, hours: float
) -> bool:
    """Whether a ramp limit or a minimum time put off a part of the last period's own step until now."""
    if isinstance(resource, Generator) and state.hours is not None:
        held_h = resource.min_up_h if state.on else resource.min_down_h
        if hours < held_h and state.hours < held_h + hours - _NOISE:
            return True
    return last.mw * step > 0 and abs(last.mw) >= ramp_limit_mw(resource, offer, step, hours) - _NOISE


def _ahead(
    case: Case, t: int, unit: Resource, offer: Offer, step: float
) -> Iterator[tuple[int, Offer, float]]:
    """The periods that may need a generator to move now, with its offer and the MW it could move later."""
    if not isinstance(unit, Generator) or abs(step) < _NOISE:
        return
    own, reach = [given for given in case.offers if given.resource == unit.id], 0.0
    for k in range(t, len(case.forecast.periods)):
        terms = offer_in_force(own, case.forecast.period_start(k)) or offer
        reach += ramp_limit_mw(unit, terms, step, case.forecast.period_minutes / 60) if k > t else 0.0
        if reach >= unit.max_mw and not offer.ramp_wear:
            return
        yield k, terms, reach


def _is_beyond(unit: Resource, offer: Offer, scenarios: Sequence[Scenario], mw: float, step: float) -> bool:
    """Whether the unit's own limits rule this output out, on the side that the step moves away from."""
    low, high = injection_limits(unit, offer, scenarios)
    if step < 0:
        return mw > (0.0 if offer.commitment == "unavailable" else max(high)) + _NOISE
    return offer.commitment == "must_run" and mw < min(low) - _NOISE


def ramp_limit_mw(resource: Resource, offer: Offer, step: float, hours: float) -> float:
    """The MW that it can move in one period, in the step's direction."""
    rate = resource.ramp_up_mw_per_h if step > 0 else resource.ramp_down_mw_per_h
    offered = offer.ramp_up if step > 0 else offer.ramp_down
    return min(
        inf if rate is None else rate * hours, inf if offered is None or offered.mw is None else offered.mw
    )
