"""What the demo prints, from the API's rows."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from statistics import fmean
from typing import Any

from rich import box
from rich.table import Table

from hourahead.solver.market_rules.caps import PRODUCTS

Rows = Sequence[dict[str, Any]]

SHOWN_CONTRACTS = 6
_SUMS = {
    "hour-ahead": ("hour_ahead_energy",),
    "real-time": ("real_time_energy",),
    "reserves": (*PRODUCTS, "reserve_charge"),
    "make-whole": ("make_whole", "make_whole_charge"),
    "total": ("total",),
}


def contracts_table(contracts: Rows, prices: Rows) -> Table:
    lmp = {row["location"]: f"{row['lmp']:.2f}" for row in prices}
    largest = sorted(contracts, key=lambda row: -row["expected_mw"])[:SHOWN_CONTRACTS]
    rows = (
        (
            row["resource"],
            row["owner"],
            f"{row['expected_mw']:.1f}",
            _band(row),
            lmp.get(row["location"], "-"),
        )
        for row in largest
    )
    return _table((f"largest of {len(contracts)} contracts", "owner", "MW", "band, MW", "$/MWh"), rows)


def _band(row: dict[str, Any]) -> str:
    anchor = row["contract_mw"]
    return f"{anchor - row['reserve_down_mw']:.1f} to {anchor + row['reserve_up_mw']:.1f}"


def price_range(prices: Rows) -> str:
    if not (values := [row["lmp"] for row in prices]):
        return "none"
    return f"{min(values):.2f} to {max(values):.2f} $/MWh, mean {fmean(values):.2f}"


def dispatch_summary(rows: Rows) -> str:
    count = len({row["interval_start"] for row in rows})
    strayed = {row["resource"] for row in rows if abs(row["out_of_band_mw"]) > 0.01}
    shed = sum(row["unserved_mw"] or 0 for row in rows) / count
    return f"{count} dispatches: {len(strayed)} resources left their bands, {abs(shed):.1f} MWh of load shed"


def order_line(order: dict[str, Any]) -> str:
    issued, start = (datetime.fromisoformat(order[name]) for name in ("issued_at", "start"))
    return f"At {issued:%H:%M} the dispatch ordered {order['resource']} to start at {start:%H:%M}"


def money_table(statements: Rows) -> Table:
    sums: defaultdict[str, dict[str, Decimal]] = defaultdict(lambda: dict.fromkeys(_SUMS, Decimal()))
    for statement in statements:
        for heading, kinds in _SUMS.items():
            sums[statement["owner"] or "Operator"][heading] += sum(Decimal(statement[k]) for k in kinds)
    rows = [(owner, *(f"{amount:,.2f}" for amount in own.values())) for owner, own in sums.items()]
    everyone = sum((own["total"] for own in sums.values()), Decimal())
    table = _table(("owner", *_SUMS), rows)
    table.caption = " The operator's total holds the congestion rent and the imbalance."
    table.caption_justify = "left"
    table.add_section()
    table.add_row("all", *[""] * (len(_SUMS) - 1), f"{everyone:,.2f}")
    return table


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(box=box.SIMPLE, collapse_padding=True, show_edge=False)
    for n, heading in enumerate(headings):
        table.add_column(heading, justify="left" if n == 0 or heading == "owner" else "right", no_wrap=True)
    for row in rows:
        table.add_row(*row)
    return table
