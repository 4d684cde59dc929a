"""Who is paid what for a market day. Amounts are decimals to the cent, and a day's sum to exactly zero."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import ROUND_HALF_UP, Context, Decimal
from fractions import Fraction

from solver.market.calendar import day_span
from solver.market.delivery import Position, positions
from solver.market.make_whole import products_sold, shortfall
from solver.market.offers import PRODUCTS
from solver.market.records import History
from solver.market.settings import Market

KINDS = (
    "hour_ahead_energy",
    "real_time_energy",
    *PRODUCTS,
    "reserve_charge",
    "make_whole",
    "make_whole_charge",
    "congestion_rent",
)
NOTHING = Decimal("0.00")
_MICRO = Decimal("0.000001")
_WIDE = Context(prec=60, rounding=ROUND_HALF_UP)


@dataclass(frozen=True)
class Line:
    """`amount` is positive when paid to the resource. The operator's lines have no resource.

    For a reserve or a ramp, `mwh` is its MW times the hours.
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


def settle_day(market: Market, day: date, history: History, now: datetime) -> list[Line]:
    """Settle all that has been published for the day: by time, then resource, the operator last."""
    start, end = day_span(day, market.timezone)
    blank = Line(day, start, end, None, None, "congestion_rent", None, None, NOTHING, False, now < end)
    lines: list[Line] = []
    by_resource: defaultdict[str, list[Position]] = defaultdict(list)
    for period in positions(market, history, start, end):
        lines += _period_lines(replace(blank, start=period[0].start, end=period[0].end), period)
        for position in period:
            by_resource[position.resource].append(position)
    lines += _make_whole_lines(blank, list(by_resource.values()))
    return sorted(lines, key=lambda x: (x.start, x.resource is None, x.resource or "", KINDS.index(x.kind)))


def _period_lines(blank: Line, period: Sequence[Position]) -> list[Line]:
    energy = [line for position in period for line in _energy_lines(blank, position)]
    reserves = [
        _line(blank, [position], name, mw * position.hours * price, mw * position.hours)
        for position in period
        for name, mw, price in products_sold(position)
        if abs(mw) > 1e-6
    ]
    charges = _charges(blank, "reserve_charge", reserves, [[position] for position in period])
    rent = replace(blank, amount=NOTHING - total(energy), estimated=any(line.estimated for line in energy))
    return [*energy, *reserves, *charges, rent]


def _energy_lines(blank: Line, position: Position) -> Iterator[Line]:
    scheduled = position.scheduled_mw
    if position.contract is not None and position.lmp is not None:
        mwh = scheduled * position.hours
        line = _line(blank, [position], "hour_ahead_energy", mwh * position.lmp, mwh)
        yield replace(line, price=_decimal(position.lmp))
    if any(delivery.dispatched or delivery.measured for delivery in position.deliveries):
        steps = [((d.delivered_mw - scheduled) * d.hours, d.lmp or 0.0) for d in position.deliveries]
        amount, mwh = sum(mwh * lmp for mwh, lmp in steps), sum(mwh for mwh, _ in steps)
        yield _line(blank, [position], "real_time_energy", amount, mwh, position.estimated)


def _make_whole_lines(blank: Line, resources: Sequence[Sequence[Position]]) -> list[Line]:
    lines = [
        _line(blank, day, "make_whole", shortfall(day), None, any(position.estimated for position in day))
        for day in resources
        if day[-1].party.kind == "generator"
    ]
    payments = [line for line in lines if line.amount]
    return [*payments, *_charges(blank, "make_whole_charge", payments, resources)]


def _charges(
    blank: Line, kind: str, payments: Sequence[Line], resources: Sequence[Sequence[Position]]
) -> list[Line]:
    """The payments, shared among the loads by the energy that they took. Without any, the operator pays."""
    owed = total(payments)
    if not owed:
        return []
    taken = [
        (own, -sum(delivery.delivered_mw * delivery.hours for p in own for delivery in p.deliveries))
        for own in resources
        if own[-1].party.kind == "load"
    ]
    taken = [(own, mwh) for own, mwh in taken if mwh > 1e-6]
    estimated = any(line.estimated for line in payments) or any(p.estimated for own, _ in taken for p in own)
    if not taken:
        return [replace(blank, kind=kind, amount=-owed, estimated=estimated)]
    price = _decimal(float(owed) / sum(mwh for _, mwh in taken))
    return [
        replace(_line(blank, own, kind, 0.0, -mwh, estimated), price=price, amount=NOTHING - share)
        for (own, mwh), share in zip(taken, shares(owed, [mwh for _, mwh in taken]), strict=True)
    ]


def shares(amount: Decimal, weights: Sequence[float]) -> list[Decimal]:
    """Split an amount exactly. The odd cents go to the largest remainders."""
    cents, whole = int(amount * 100), sum(map(Fraction, weights))
    parts = [divmod(cents * Fraction(weight), whole) for weight in weights]
    odd = cents - sum(part for part, _ in parts)
    lucky = set(sorted(range(len(parts)), key=lambda n: -parts[n][1])[:odd])
    return [Decimal(part + (n in lucky)).scaleb(-2) for n, (part, _) in enumerate(parts)]


def total(lines: Iterable[Line]) -> Decimal:
    return sum((line.amount for line in lines), NOTHING)


def _line(
    blank: Line, own: Sequence[Position], kind: str, amount: float, mwh: float | None, estimated: bool = False
) -> Line:
    return replace(
        blank,
        resource=own[-1].resource,
        owner=own[-1].party.owner,
        kind=kind,
        mwh=None if mwh is None else _decimal(mwh),
        price=_decimal(amount / mwh) if mwh and _decimal(mwh) else None,
        amount=_decimal(amount).quantize(NOTHING, context=_WIDE) + NOTHING,
        estimated=estimated,
    )


def _decimal(value: float) -> Decimal:
    """To six places, so that a solver's noise never decides which way half a cent goes. Never -0."""
    return _WIDE.plus(Decimal(value).quantize(_MICRO, context=_WIDE))
