"""What the sellers of reserves and ramps are paid for, and who needs that reserve."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.market_rules.caps import PRODUCTS
from hourahead.solver.market_rules.delivery import Period
from hourahead.solver.market_rules.following import TOLERANCE
from hourahead.solver.market_rules.records import Dispatch, Entry

_SILENT = 0.5
"""A generator that gives less than this share of its instruction cannot be counted on at all."""
_NOISE_MW = 1e-6


class Sale(NamedTuple):
    """`mwh` is the MW that were there, times their hours."""

    product: str
    mwh: float
    price: float


class Need(NamedTuple):
    """Who needs a reserve, and why. Without a `payer`, a branch is the operator's and all else the loads'."""

    cause: Literal["contingency", "branch", "forecast", "requirement", "shared"]
    contingency: str | None = None
    payer: str | None = None


def sales_in(period: Period, dispatches: Sequence[Dispatch], entry: Entry | None) -> dict[int, list[Sale]]:
    """By position, each product that it offered and sold. The period's `dispatches` come in order.

    A step that its own new prices brought about is sold at 0, so that make-whole still counts its cost.
    """
    sales, missing = defaultdict(list), _missing_mwh(period, dispatches)
    for n, position in enumerate(period.positions):
        if position.offer is None or position.contract is None:
            continue
        for name in PRODUCTS:
            if (product := getattr(position.offer, name)) and (
                mw := getattr(position.contract, f"{name}_mw")
            ):
                # A ramp is paid as offered: the rent of its limit is in the lmp already.
                price = getattr(position.contract, f"{name}_price") if name.startswith("reserve") else None
                if name == "reserve_offline":
                    mwh = mw * period.standby_hours(n)
                else:
                    mwh = mw * period.hours - float(missing[name][n])
                if name.startswith("ramp") and entry and (step := entry.own_steps.get(position.resource)):
                    own = min(max(step.mw if name == "ramp_up" else -step.mw, 0.0) * period.hours, mwh)
                    mwh -= own
                    if own > _NOISE_MW * period.hours and not step.is_forced:
                        sales[n].append(Sale(name, own, 0.0))
                if abs(mwh) > _NOISE_MW * period.hours:
                    sales[n].append(Sale(name, mwh, product.price if price is None else price))
    return sales


def _missing_mwh(period: Period, dispatches: Sequence[Dispatch]) -> dict[str, Floats]:
    """By product and position, what was sold and was not there: the part of a band that is out of reach."""
    own = period.deliveries

    def contracted(field: str) -> Floats:
        return np.array(
            [getattr(position.contract, field, 0.0) for position in period.positions], dtype=float
        )

    anchor, up, down = map(contracted, ("contract_mw", "reserve_up_mw", "reserve_down_mw"))
    lowest, highest = _reach(period, dispatches, anchor)
    is_unit = np.array([position.party.kind == "generator" for position in period.positions])
    opening = anchor * [position.was_on for position in period.positions]
    least = np.minimum(own.instructed_mw, np.vstack([opening, own.instructed_mw[:-1]]))
    is_silent = is_unit & (own.instructed_mw > _NOISE_MW) & (own.delivered_mw <= _SILENT * least + _NOISE_MW)
    is_away = own.out | ((contracted("on") > 0) & (~own.on | is_silent))
    there = {
        "reserve_up": np.minimum(highest, anchor + up) - anchor,
        "reserve_down": np.minimum(highest, anchor) - np.maximum(lowest, anchor - down),
    }
    missing = {}
    for name in ("reserve_up", "reserve_down", "ramp_up", "ramp_down"):
        sold = contracted(f"{name}_mw")
        short = np.where(is_away, sold, sold - np.maximum(there.get(name, sold), 0.0))
        missing[name] = own.over_time(np.where(short > _NOISE_MW, short, 0.0))
    return missing


def _reach(period: Period, dispatches: Sequence[Dispatch], anchor: Floats) -> tuple[Floats, Floats]:
    """By interval and position. One that was called into its band and fell short reaches what it gave.

    A resource has the whole interval to arrive, so its mean may lie halfway from the last instruction.
    """
    own = period.deliveries
    halfway = (own.instructed_mw + np.vstack([anchor, own.instructed_mw[:-1]])) / 2
    on_the_way = np.minimum(halfway, own.instructed_mw), np.maximum(halfway, own.instructed_mw)
    beyond = own.delivered_mw - own.delivered_mw.clip(*on_the_way)
    allowed = TOLERANCE * np.maximum(np.abs(own.instructed_mw), np.abs(anchor)) + _NOISE_MW
    called = own.instructed_mw - anchor
    lowest = np.where((called < -_NOISE_MW) & (beyond > allowed), own.delivered_mw, -np.inf)
    highest = np.where((called > _NOISE_MW) & (beyond < -allowed), own.delivered_mw, np.inf)
    index = {position.resource: n for n, position in enumerate(period.positions)}
    for i, dispatch in zip(np.flatnonzero(own.dispatched.any(axis=1)), dispatches, strict=False):
        for name, (low, high) in dispatch.reach_mw.items():
            n = index[name]
            lowest[i, n], highest[i, n] = max(lowest[i, n], low), min(highest[i, n], high)
    return lowest, np.minimum(highest, own.available_mw)


def needs_in(entry: Entry | None, payments: Mapping[tuple[str, str], float]) -> dict[Need, float]:
    """How the payments, by seller and product, fall on those who need them. In $."""
    needs: dict[Need, float] = defaultdict(float)
    scenarios: dict[tuple[str, bool], float] = defaultdict(float)
    for (seller, product), amount in payments.items():
        shares = [s for s in entry.reserve_shares.get(seller, ()) if s.product == product] if entry else []
        if not shares:
            needs[Need("shared")] += amount
        for share in shares:
            if share.cause == "forecast":
                scenarios[share.scenario or "", product == "reserve_down"] += amount * share.share
            else:
                needs[Need(share.cause, share.contingency, share.resource)] += amount * share.share
    for (scenario, is_down), amount in scenarios.items():
        assert entry is not None
        for need, part in _off_forecast(entry.deviations_mw.get(scenario, {}), is_down):
            needs[need] += amount * part
    return {need: amount for need, amount in needs.items() if amount > 0}


def _off_forecast(deviations: Mapping[str, float], is_down: bool) -> Iterator[tuple[Need, float]]:
    """Reserve up answers too little injection. Behind a full branch, the opposite can be what calls it."""
    harmful = {name: abs(mw) for name, mw in deviations.items() if (mw > 0) == is_down}
    weights = harmful or {name: abs(mw) for name, mw in deviations.items()}
    whole = sum(weights.values())
    if not whole:
        yield Need("shared"), 1.0
    for name, mw in weights.items():
        yield Need("forecast", payer=name), mw / whole
