"""Settlement lines, added up for each market day."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Literal

from hourahead.solver.market_rules.settlement import KINDS, NOTHING, Line


@dataclass(frozen=True)
class Statement:
    """`party` is the resource or the owner. It is None for the operator, and for a whole day."""

    day: date
    party: str | None
    amounts: Mapping[str, Decimal]
    total: Decimal
    estimated: bool
    provisional: bool


def statements(lines: Iterable[Line], by: Literal["resource", "owner", "day"]) -> list[Statement]:
    """By day, then party, the operator last. Resources that have no owner count as the operator's."""
    groups: defaultdict[tuple[date, str | None], list[Line]] = defaultdict(list)
    for line in lines:
        groups[line.day, None if by == "day" else getattr(line, by)].append(line)
    made = [_statement(day, party, own) for (day, party), own in groups.items()]
    return sorted(made, key=lambda statement: (statement.day, statement.party is None, statement.party or ""))


def _statement(day: date, party: str | None, lines: list[Line]) -> Statement:
    sums: dict[str, Decimal] = {}
    for line in lines:
        sums[line.kind] = sums.get(line.kind, NOTHING) + line.amount
    amounts = {kind: sums[kind] for kind in KINDS if kind in sums}
    estimated, provisional = any(line.estimated for line in lines), any(line.provisional for line in lines)
    return Statement(day, party, amounts, sum(sums.values(), NOTHING), estimated, provisional)
