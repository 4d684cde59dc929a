"""Who is paid what for a market day. Amounts are decimals to the cent, and a day's sum to exactly zero."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Literal, NamedTuple

import numpy as np

from hourahead.solver.market_rules.calendar import day_span
from hourahead.solver.market_rules.caps import PRODUCTS
from hourahead.solver.market_rules.delivery import Period, Position, added_up, periods
from hourahead.solver.market_rules.make_whole import Sales, shortfalls
from hourahead.solver.market_rules.records import Entry, History
from hourahead.solver.market_rules.refunds import refund_weights, refunds
from hourahead.solver.market_rules.reserve_pay import needs_in, sales_in
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.market_rules.surplus import rent_and_imbalance
from hourahead.solver.market_rules.telemetry import Outputs, outputs_of

KINDS = (
    "hour_ahead_energy",
    "real_time_energy",
    *PRODUCTS,
    "reserve_charge",
    "make_whole",
    "make_whole_charge",
    "congestion_rent",
    "imbalance",
)
Cause = Literal["contingency", "branch", "forecast", "requirement", "shared", "commitment", "bid"]
NOTHING = Decimal("0.00")
_RANKS = {kind: n for n, kind in enumerate(KINDS)}
_MICRO = Decimal("0.000001")
_WIDE = Context(prec=60, rounding=ROUND_HALF_UP)


class Line(NamedTuple):
    """`amount` is positive when paid to the resource. The operator's lines have no resource.

    For a reserve or a ramp, `mwh` is its MW times the hours. A charge has a `cause`.
    """

    day: date
    start: datetime
    end: datetime
    resource: str | None
    owner: str | None
    kind: str
    mwh: Decimal | None
    price: Decimal | None
    amount: Decimal
    estimated: bool
    provisional: bool
    cause: Cause | None = None
    contingency: str | None = None


class _Account(NamedTuple):
    """A resource over some periods: its last position, and the energy that it delivered."""

    last: Position
    mwh: float
    estimated: bool
    span: tuple[int, int]
    """The periods in which it had this owner: the first, and the one after the last."""


def settle_day(
    market: Market, day: date, history: History, now: datetime, outputs: Outputs | None = None
) -> list[Line]:
    """Settle all that has been published for the day: by time, then resource, the operator last.

    `outputs`, if given, stands for the history's telemetry.
    """
    start, end = day_span(day, market.timezone)
    blank = Line(day, start, end, None, None, "congestion_rent", None, None, NOTHING, False, now < end)
    outputs = outputs_of(history.telemetry) if outputs is None else outputs
    published = periods(market, history, outputs, start, end)
    dispatches = sorted(history.dispatches, key=lambda dispatch: dispatch.start)
    sales = [
        sales_in(p, [own for own in dispatches if p.start <= own.start < p.end], history.entry_at(p.start))
        for p in published
    ]
    lines = [
        line
        for period, sold in zip(published, sales, strict=True)
        for line in _period_lines(blank, period, market, sold, history.entry_at(period.start))
    ]
    accounts = _accounts(published)
    short, refunded = _owed(published, sales, history, accounts)
    lines += _make_whole_lines(blank, accounts, short)
    lines += _refund_lines(blank, accounts, refunded)
    return sorted(lines, key=lambda x: (x.start, x.resource is None, x.resource or "", _RANKS[x.kind]))


def _period_lines(day: Line, period: Period, market: Market, sales: Sales, entry: Entry | None) -> list[Line]:
    blank = day._replace(start=period.start, end=period.end)
    energy = [*_hour_ahead_lines(blank, period), *_real_time_lines(blank, period)]
    reserves = [
        _traded(blank, period.positions[n], name, mwh * price, mwh)
        for n, sold in sales.items()
        for name, mwh, price in sold
        if price or not _is_own_step(entry, period.positions[n], name)
    ]
    joint = _joint_contingencies(market, period)
    charges = [
        line._replace(contingency=None) if line.resource and line.contingency in joint else line
        for line in _reserve_charges(blank._replace(kind="reserve_charge"), period, entry, reserves)
    ]
    return [*energy, *reserves, *charges, *_surplus_lines(blank, period, market, energy, charges)]


def _is_own_step(entry: Entry | None, position: Position, product: str) -> bool:
    return product.startswith("ramp") and entry is not None and position.resource in entry.own_steps


def _joint_contingencies(market: Market, period: Period) -> set[str]:
    """Their ids may tell one owner of another's resource."""
    owners = {position.resource: position.party.owner for position in period.positions}
    return {own.id for own in market.system.contingencies if len(set(map(owners.get, own.resources))) > 1}


def _reserve_charges(
    blank: Line, period: Period, entry: Entry | None, paid: Sequence[Line]
) -> Iterator[Line]:
    """One line for each payer and cause."""
    needs = needs_in(entry, {(line.resource or "", line.kind): float(line.amount) for line in paid})
    if not needs:
        return
    positions = {position.resource: position for position in period.positions}
    for need, owed in zip(needs, shares(total(paid), list(needs.values())), strict=True):
        if not owed:
            continue
        own = blank._replace(cause=need.cause, contingency=need.contingency)
        if need.payer is not None:
            yield _line(own, positions[need.payer], own.kind, None, None, -owed)
        elif need.cause == "branch":
            yield own._replace(amount=-owed)
        else:
            yield from _charges(own, own.kind, [own._replace(amount=owed)], _accounts([period]))


def _surplus_lines(
    blank: Line, period: Period, market: Market, energy: Sequence[Line], charges: Sequence[Line]
) -> list[Line]:
    """Where the loads get the surplus, the operator keeps as much of the rent as it is charged."""
    rent, imbalance = rent_and_imbalance(period, NOTHING - total(energy))
    blank = blank._replace(estimated=any(line.estimated for line in energy))
    own = [
        blank._replace(kind="congestion_rent", amount=rent),
        blank._replace(kind="imbalance", amount=imbalance),
    ]
    accounts = _accounts([period]) if market.surplus_to == "load" else []
    if any(account.last.party.kind == "load" and account.mwh < -1e-6 for account in accounts):
        kept = NOTHING - total(line for line in charges if line.resource is None)
        passed = [own[0]._replace(amount=kept - rent), own[1]._replace(amount=-imbalance)]
        own = [own[0]._replace(amount=kept)]
        own += (share for line in passed for share in _charges(blank, line.kind, [line], accounts))
    return [line for line in own if line.amount or line.kind == "congestion_rent"]


def _hour_ahead_lines(blank: Line, period: Period) -> Iterator[Line]:
    for position in period.positions:
        if position.contract is not None and (lmp := position.lmp) is not None:
            mwh = position.scheduled_mw * period.hours
            yield _line(blank, position, "hour_ahead_energy", _decimal(mwh), _decimal(lmp), _cents(mwh * lmp))


def _real_time_lines(blank: Line, period: Period) -> Iterator[Line]:
    own = period.deliveries
    steps = (own.delivered_mw - [position.scheduled_mw for position in period.positions]) * own.hours
    amount, mwh, estimated = added_up(steps * own.lmp).tolist(), added_up(steps).tolist(), period.estimated
    for n in np.flatnonzero((own.dispatched | own.measured).any(axis=0)).tolist():
        yield _traded(blank, period.positions[n], "real_time_energy", amount[n], mwh[n], bool(estimated[n]))


def _owed(
    day: Sequence[Period], sales: Sequence[Sales], history: History, accounts: Sequence[_Account]
) -> tuple[list[float], list[float]]:
    """By account: a generator's make-whole, and a load's refund. Each owner has its own part of the day."""
    spans = defaultdict[tuple[int, int], list[int]](list)
    for n, account in enumerate(accounts):
        spans[account.span].append(n)
    short, refunded = [0.0] * len(accounts), [0.0] * len(accounts)
    for (first, last), members in spans.items():
        names = {accounts[n].last.resource: n for n in members}
        units = [name for name, n in names.items() if accounts[n].last.party.kind == "generator"]
        found = (
            shortfalls(day[first:last], sales[first:last], history, units),
            refunds(day[first:last], history),
        )
        for name, n in names.items():
            short[n], refunded[n] = (own.get(name, 0.0) for own in found)
    return short, refunded


def _make_whole_lines(blank: Line, accounts: Sequence[_Account], owed: Sequence[float]) -> list[Line]:
    payments = _made_whole(blank, accounts, owed)
    return [*payments, *_charges(blank._replace(cause="commitment"), "make_whole_charge", payments, accounts)]


def _refund_lines(blank: Line, accounts: Sequence[_Account], owed: Sequence[float]) -> list[Line]:
    lines = _made_whole(blank, accounts, owed)
    loads = {n: own for n, own in enumerate(accounts) if own.last.party.kind == "load" and own.mwh < -1e-6}
    refunded = {n: paid for n, amount in enumerate(owed) if (paid := float(_cents(amount)))}
    weights = refund_weights(refunded, {name: -own.mwh for name, own in loads.items()})
    estimated = any(line.estimated for line in lines) or any(own.estimated for own in loads.values())
    charge = blank._replace(kind="make_whole_charge", cause="bid", estimated=estimated)
    for name, share in zip(weights, shares(total(lines), list(weights.values())), strict=True):
        if name is None:
            lines.append(charge._replace(amount=NOTHING - share))
        else:
            lines.append(
                _traded(charge, loads[name].last, charge.kind, -float(share), loads[name].mwh, estimated)
            )
    return lines


def _made_whole(blank: Line, accounts: Sequence[_Account], owed: Sequence[float]) -> list[Line]:
    lines = (
        _line(blank, own.last, "make_whole", None, None, _cents(amount), own.estimated)
        for own, amount in zip(accounts, owed, strict=True)
        if amount
    )
    return [line for line in lines if line.amount]


def _accounts(span: Sequence[Period]) -> list[_Account]:
    """In the order in which the resources first appear. One that is sold gets another."""
    last: list[Position] = []
    spans: list[tuple[int, int]] = []
    index: dict[str, int] = {}
    members = []
    for t, period in enumerate(span):
        for position in period.positions:
            n = index.get(position.resource)
            if n is None or last[n].party.owner != position.party.owner:
                if n is not None:
                    spans[n] = spans[n][0], t
                index[position.resource] = len(last)
                last.append(position)
                spans.append((0 if n is None else t, len(span)))
            last[index[position.resource]] = position
        members.append(np.array([index[position.resource] for position in period.positions]))
    mwh, estimated = np.zeros(len(last)), np.zeros(len(last), dtype=bool)
    for period, own in zip(span, members, strict=True):
        mwh[own] = period.deliveries.over_time(period.deliveries.delivered_mw, mwh[own])
        estimated[own] |= period.estimated
    return list(map(_Account, last, mwh.tolist(), estimated.tolist(), spans))


def _charges(blank: Line, kind: str, payments: Sequence[Line], accounts: Sequence[_Account]) -> list[Line]:
    """The payments, shared among the loads by the energy that they took. Without any, the operator pays."""
    owed = total(payments)
    if not owed:
        return []
    loads = [own for own in accounts if own.last.party.kind == "load" and own.mwh < -1e-6]
    estimated = any(line.estimated for line in payments) or any(own.estimated for own in loads)
    if not loads:
        return [blank._replace(kind=kind, amount=-owed, estimated=estimated)]
    taken = [-own.mwh for own in loads]
    price = _decimal(float(owed) / sum(taken))
    return [
        _line(blank, own.last, kind, _decimal(own.mwh), price, NOTHING - share, estimated)
        for own, share in zip(loads, shares(owed, taken), strict=True)
    ]


def shares(amount: Decimal, weights: Sequence[float]) -> list[Decimal]:
    """Split an amount exactly. The odd cents go to the largest remainders."""
    ratios = [weight.as_integer_ratio() for weight in weights]
    scale = max((below for _, below in ratios), default=1)  # all are powers of two
    units = [above * (scale // below) for above, below in ratios]
    cents, whole = int(amount * 100), sum(units)
    parts = [divmod(cents * own, whole) for own in units]
    odd = cents - sum(part for part, _ in parts)
    lucky = set(sorted(range(len(parts)), key=lambda n: -parts[n][1])[:odd])
    return [Decimal(part + (n in lucky)).scaleb(-2) for n, (part, _) in enumerate(parts)]


def total(lines: Iterable[Line]) -> Decimal:
    return sum((line.amount for line in lines), NOTHING)


def _traded(
    blank: Line, position: Position, kind: str, amount: float, mwh: float, estimated: bool = False
) -> Line:
    """At its mean price."""
    shown = _decimal(mwh)
    price = _decimal(amount / mwh) if shown else None
    return _line(blank, position, kind, shown, price, _cents(amount), estimated)


def _line(
    blank: Line,
    position: Position,
    kind: str,
    mwh: Decimal | None,
    price: Decimal | None,
    amount: Decimal,
    estimated: bool = False,
) -> Line:
    own = position.resource, position.party.owner, kind, mwh, price, amount, estimated
    return Line(blank.day, blank.start, blank.end, *own, blank.provisional, blank.cause, blank.contingency)


def _cents(value: float) -> Decimal:
    return _WIDE.quantize(_decimal(value), NOTHING) + NOTHING


def _decimal(value: float) -> Decimal:
    """To six places, so that a solver's noise never decides which way half a cent goes. Never -0."""
    return _WIDE.plus(_WIDE.quantize(Decimal(value), _MICRO))
