"""A store's energy over time, and the targets that it has to keep within reach."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from math import inf

from hourahead.solver.market_rules.calendar import HOUR, steps_until
from hourahead.solver.schema import Offer, Outage, Storage
from hourahead.solver.schema.offers import offer_in_force


def energy_after(store: Storage, mwh: float, mw: float, hours: float) -> float:
    """Stored energy after a steady net injection, by the model's own rule (eq. 19)."""
    gain = -hours * (mw * store.charge_efficiency if mw < 0 else mw / store.discharge_efficiency)
    leak = min(hours * store.loss_per_h / 2, 1.0)
    return ((1 - leak) * mwh + gain) / (1 + leak)


@dataclass(frozen=True)
class Target:
    """The least and the most energy that a store may hold at some time."""

    low: float = -inf
    high: float = inf

    @classmethod
    def of(cls, offer: Offer) -> "Target":
        low, high = offer.final_min_mwh, offer.final_max_mwh
        return cls(-inf if low is None else low, inf if high is None else high)

    def within(self, nearer: "Target") -> "Target":
        """Both targets at once. Where they conflict, the one that falls due first wins."""
        return Target(*(min(max(edge, nearer.low), nearer.high) for edge in (self.low, self.high)))


def later_targets(
    store: Storage, offers: Sequence[Offer], outages: Sequence[Outage], start: datetime, period: timedelta
) -> Target:
    """What the store must hold at `start`, to reach at full power each target that falls due after it."""
    spans: list[Offer | Outage] = [*offers, *outages]
    edges = {steps_until(time, start, period) for span in spans for time in (span.start, span.end) if time}
    edges |= {(outage.start - start) // period for outage in outages if outage.start}
    target = Target()
    for first, last in reversed(list(pairwise(sorted({0} | {edge for edge in edges if edge > 0})))):
        begin = start + first * period
        offer = offer_in_force(offers, begin)
        if offer is not None and not offer.covers(start + last * period):
            target = target.within(Target.of(offer))
        idle = offer is None or any(outage.overlaps(begin, begin + period) for outage in outages)
        target = _earlier(store, target, last - first, period / HOUR, idle)
    return target


def _earlier(store: Storage, target: Target, periods: int, hours: float, idle: bool) -> Target:
    kept_once = energy_after(store, 1, 0, hours)
    kept = max(kept_once**periods, 1e-12)
    repeats = periods if kept_once == 1 else (1 - kept) / (1 - kept_once)
    low, high = (
        (edge - repeats * energy_after(store, 0, 0 if idle else mw, hours)) / kept
        for edge, mw in ((target.low, -store.charge_mw), (target.high, store.discharge_mw))
    )
    return Target(
        min(low, store.max_mwh) if low > store.min_mwh else -inf,
        max(high, store.min_mwh) if high < store.max_mwh else inf,
    )
