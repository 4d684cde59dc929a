"""What the energy lines leave over: the rent of price differences, and the imbalance."""

from decimal import Decimal

import numpy as np

from hourahead.solver.arrays import Flags, Floats
from hourahead.solver.market_rules.delivery import Period

_HALF_A_CENT = 0.005


def rent_and_imbalance(period: Period, surplus: Decimal) -> tuple[Decimal, Decimal]:
    """Split a period's surplus. The odd cents of rounding are rent only if all the rest of it is."""
    own, positions = period.deliveries, period.positions
    scheduled = np.array([[position.scheduled_mw for position in positions]])
    ahead = np.array([[position.lmp for position in positions]], dtype=float)
    contracted = np.broadcast_to(scheduled, own.lmp.shape)
    terms: list[tuple[Floats, Floats, Flags, Floats | float]] = [
        (scheduled, np.nan_to_num(ahead), ~np.isnan(ahead), period.hours),
        (own.instructed_mw, own.lmp, own.priced, own.hours[:, 0]),
        (contracted, own.lmp, own.priced, -own.hours[:, 0]),
    ]
    rent, imbalance = 0.0, -float(((own.delivered_mw - own.instructed_mw) * own.lmp * own.hours).sum())
    for mw, lmp, priced, hours in terms:
        unmatched = 0.0 if period.has_losses else _unmatched_value(mw, lmp, priced)
        rent += float(((unmatched - (mw * lmp).sum(axis=1)) * hours).sum())
        imbalance -= float(np.sum(unmatched * hours))
    if abs(rent) < _HALF_A_CENT:
        return Decimal("0.00"), surplus
    rounded = surplus if abs(imbalance) < _HALF_A_CENT else Decimal(f"{rent:.2f}")
    return rounded, surplus - rounded


def _unmatched_value(mw: Floats, lmp: Floats, priced: Flags) -> Floats:
    """In $/h, of power that flows nowhere. Too much lies at the lowest price, a lack at the highest."""
    priced = priced & (mw != 0)
    net = np.where(priced, mw, 0.0).sum(axis=1)
    lowest, highest = np.where(priced, lmp, np.inf).min(axis=1), np.where(priced, lmp, -np.inf).max(axis=1)
    return np.asarray(net * np.where(priced.any(axis=1), np.where(net > 0, lowest, highest), 0.0))
