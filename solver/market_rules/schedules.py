"""A store's own schedule gives way where its energy runs out, so that it never relaxes a market's plan."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise

from hourahead.solver.market_rules.calendar import HOUR
from hourahead.solver.market_rules.offers import TARGETS, changed
from hourahead.solver.market_rules.storage import energy_after
from hourahead.solver.model.units import scheduled_limits
from hourahead.solver.schema import Case, Offer, Storage
from hourahead.solver.schema.offers import offer_in_force

_HAIR_MW = 1e-9


def with_feasible_schedules(case: Case, edges: Sequence[datetime]) -> tuple[Case, list[str]]:
    """The case and its warnings. `edges` are those of its periods or steps."""
    scheduled = {own.resource for own in case.offers if (own.min_mw, own.max_mw) != (None, None)}
    eased, warnings = [], []
    for store in case.system.resources:
        if isinstance(store, Storage) and store.id in scheduled and (own := list(_eased(case, store, edges))):
            eased += own
            first = (own[0].start or edges[0]).isoformat()
            warnings.append(f"{store.id!r} is too empty or too full to keep its schedule, first at {first}")
    return case.model_copy(update={"offers": (*case.offers, *eased)}) if eased else case, warnings


def _eased(case: Case, store: Storage, edges: Sequence[datetime]) -> Iterator[Offer]:
    """Follows the most and the least that the store can hold. Yields an offer where one is needed."""
    offers = [offer for offer in case.offers if offer.resource == store.id]
    outages = [outage for outage in case.outages if store.id in outage.resources]
    fullest = emptiest = case.state[store.id].mwh or 0.0
    for start, end in pairwise(edges):
        offer, hours = offer_in_force(offers, start), (end - start) / HOUR
        least, most, low, high = store.min_mwh, store.max_mwh, 0.0, 0.0
        if offer is not None and not any(outage.overlaps(start, end) for outage in outages):
            if case.contracts is None:
                least = max(least, offer.min_mwh or 0.0)
                most = min(most, most if offer.max_mwh is None else offer.max_mwh)
            low, high = scheduled_limits(store, offer)
            terms = {}
            if low > max(mw := _rate_to(store, fullest, least, hours), -store.charge_mw) + _HAIR_MW:
                low = terms["min_mw"] = max(mw, -store.charge_mw)
            if high < min(mw := _rate_to(store, emptiest, most, hours), store.discharge_mw) - _HAIR_MW:
                high = terms["max_mw"] = min(mw, store.discharge_mw)
            if terms:
                not_due = dict.fromkeys(TARGETS if offer.covers(end) else ())
                yield changed(offer, start=start, end=end, **terms, **not_due)
        fullest = min(energy_after(store, fullest, low, hours), most)
        emptiest = max(energy_after(store, emptiest, high, hours), least)


def _rate_to(store: Storage, mwh: float, target: float, hours: float) -> float:
    """The steady injection that takes the store to the target."""
    spare = energy_after(store, mwh, 0.0, hours) - target
    return spare / abs(energy_after(store, 0.0, 1.0 if spare > 0 else -1.0, hours))
