"""Demand that a load declines at its own price, told apart from demand that is shed, for people to read."""

from datetime import datetime

from hourahead.solver.schema import Case, Costs, Load
from hourahead.solver.schema.offers import offer_in_force


def declined_mw(
    case: Case, load: str, start: datetime, given_up_mw: float, reported_mw: float | None
) -> float:
    """The part of a load's `expected_unserved_mw` that its bids cover.

    Results of the first release do not report it. Their mean is then set against the bids.
    """
    if reported_mw is not None:
        return reported_mw
    offer = offer_in_force([own for own in case.offers if own.resource == load], start)
    return min(given_up_mw, sum(block.mw for block in offer.energy)) if offer else 0.0


def named_costs(case: Case, costs: Costs) -> list[tuple[str, float]]:
    """Where loads bid, the part `unserved` also holds the worth of what they decline."""
    loads = {own.id for own in case.system.resources if isinstance(own, Load)}
    has_bids = any(offer.energy for offer in case.offers if offer.resource in loads)
    names = {"unserved": "demand given up"} if has_bids else {}
    return [(names.get(name, name.replace("_", " ")), amount) for name, amount in costs]
