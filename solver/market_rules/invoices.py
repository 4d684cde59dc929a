"""An invoice's lines: one owner's day by resource and kind, and what has changed since the last invoice."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

from hourahead.solver.market_rules.settlement import KINDS, NOTHING, Cause, Line, total

_Key = tuple[str | None, str, Cause | None]


class Item(NamedTuple):
    """`adjustment` is `amount` less the amount on the invoice before."""

    resource: str | None
    kind: str
    cause: Cause | None
    mwh: Decimal | None
    amount: Decimal
    adjustment: Decimal


def items_of(lines: Iterable[Line], before: Sequence[Item] | None = None) -> list[Item]:
    """By resource, the operator last. A day's first invoice has nothing `before` it, and adjusts nothing."""
    billed = {(item.resource, item.kind, item.cause): item.amount for item in before or () if item.amount}
    groups: defaultdict[_Key, list[Line]] = defaultdict(list, {key: [] for key in billed})
    for line in lines:
        groups[line.resource, line.kind, line.cause].append(line)
    items = []
    for key in sorted(groups, key=_place):
        amount, mwh = total(groups[key]), [line.mwh for line in groups[key] if line.mwh is not None]
        adjustment = NOTHING if before is None else amount - billed.get(key, NOTHING)
        items.append(Item(*key, sum(mwh, Decimal()) if mwh else None, amount, adjustment))
    return items


def _place(key: _Key) -> tuple[bool, str, int, str]:
    resource, kind, cause = key
    return resource is None, resource or "", KINDS.index(kind), cause or ""
