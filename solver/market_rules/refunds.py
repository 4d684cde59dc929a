"""A load pays at most its bid for the bid energy that was scheduled and instructed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from hourahead.solver.market_rules.delivery import Period
from hourahead.solver.market_rules.records import History


def refunds(day: Sequence[Period], history: History) -> dict[str, float]:
    """In $, by load. What it does not take of its schedule is sold back, its lowest bids first.

    What it was told to give up leaves it no worse off than if it had taken that at its bid.
    """
    totals: dict[str, float] = defaultdict(float)
    for period in day:
        if (entry := history.entry_at(period.start)) is None or not entry.dear_bids:
            continue
        own = period.deliveries
        untaken = np.maximum(own.instructed_mw, own.delivered_mw) - [p.scheduled_mw for p in period.positions]
        told = own.instructed_mw - [p.scheduled_mw for p in period.positions]
        for n, position in enumerate(period.positions):
            left, cut, lmp = untaken[:, n], told[:, n], position.lmp or 0.0
            for block in entry.dear_bids.get(position.resource, ()):
                mwh = float(own.hours[:, n] @ (block.mw - left.clip(0.0, block.mw)))
                lost = (lmp - np.maximum(own.lmp[:, n], block.price)).clip(min=0.0) * cut.clip(0.0, block.mw)
                totals[position.resource] += mwh * (lmp - block.price) + float(own.hours[:, n] @ lost)
                left, cut = left - block.mw, cut - block.mw
    return totals


def refund_weights(refunded: Mapping[int, float], taken: Mapping[int, float]) -> dict[int | None, float]:
    """Each refund falls on the other loads, by the MWh that they took. Without any, on the operator: None."""
    whole = sum(taken.values())
    alone = {name for name in refunded if taken.keys() <= {name}}
    rates = {
        name: paid / (whole - taken.get(name, 0.0)) for name, paid in refunded.items() if name not in alone
    }
    rate = sum(rates.values())
    weights: dict[int | None, float] = {
        name: mwh * (rate - rates.get(name, 0.0)) for name, mwh in taken.items()
    }
    weights[None] = sum(refunded[name] for name in sorted(alone))
    return {name: weight for name, weight in weights.items() if weight > 0}
