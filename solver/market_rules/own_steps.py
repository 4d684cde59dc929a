"""Steps from one period to the next that a resource brought about itself, and that earn no pay as a ramp."""

from collections.abc import Mapping

from hourahead.solver.market_rules.records import Entry, OwnStep
from hourahead.solver.schema import Case, Offer, PeriodResult, ResourceState

_NO_STATE = ResourceState()
_LIMITS = ("commitment", "min_mw", "max_mw", "min_mwh", "max_mwh", "final_min_mwh", "final_max_mwh")
_PRICES = ("energy", "quadratic", "no_load", "stored_value", "discharge_cost")


def own_steps(
    case: Case,
    period: PeriodResult,
    state: Mapping[str, ResourceState],
    offers: Mapping[str, Offer],
    previous: Entry | None,
) -> dict[str, OwnStep]:
    """A load's step follows its demand. Any other is the resource's own if it has changed its offer."""
    steps = {}
    for resource in case.system.resources:
        name, offer = resource.id, offers.get(resource.id)
        before, contract = state.get(name, _NO_STATE), period.resources[name]
        mw = before.mw if before.on else 0.0
        if offer is None or not (offer.ramp_up or offer.ramp_down) or mw is None:
            continue
        last = (previous.offers.get(name) if previous else None) or offer
        is_forced = (
            resource.kind == "load"
            or (offer.commitment == "must_run" and not before.on)
            or _limits(last) != _limits(offer)
        )
        if is_forced or any(getattr(last, field) != getattr(offer, field) for field in _PRICES):
            steps[name] = OwnStep(mw=contract.expected_mw - mw, is_forced=is_forced)
    return steps


def _limits(offer: Offer) -> list[object]:
    return [sum(block.mw for block in offer.energy), *(getattr(offer, field) for field in _LIMITS)]
