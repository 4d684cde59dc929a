"""A comparison as text: Markdown tables, aligned so that they read on a terminal too."""

from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter

from hourahead.solver.simulation.comparison import Comparison, Policy, Run, Totals

FIGURES = (
    ("realised cost ($)", "cost", 0),
    ("of which starts and stops ($)", "costs.switching", 0),
    ("of which reserves ($)", "costs.reserves", 0),
    ("end state ($)", "end_state", 0),
    ("valued cost ($)", "valued_cost", 0),
    ("paid by load ($)", "payments.by_load", 0),
    ("make-whole ($)", "payments.make_whole", 0),
    ("unserved energy (MWh)", "unserved_mwh", 1),
    ("surplus energy (MWh)", "surplus_mwh", 1),
    ("spilled wind (MWh)", "spilled_wind_mwh", 0),
    ("reserves bought (MW h)", "reserve_mwh", 0),
    ("out-of-band energy (MWh)", "out_of_band_mwh", 0),
    ("hour-ahead price ($/MWh)", "hour_ahead_price", 2),
    ("hour-ahead volatility ($/MWh)", "hour_ahead_volatility", 2),
    ("highest hour-ahead price ($/MWh)", "highest_price", 2),
    ("real-time price ($/MWh)", "real_time_price", 2),
    ("real-time volatility ($/MWh)", "real_time_volatility", 2),
    ("hour-ahead less real-time ($/MWh)", "price_spread", 2),
    ("starts between clearings", "ordered_starts", 0),
    ("failed clearings", "failed_clearings", 0),
    ("relaxed dispatches", "relaxed_dispatches", 0),
    ("mean gap (%)", "mean_gap", 2),
    ("largest gap (%)", "largest_gap", 2),
)
"""Of a policy's totals: the label, the field and the decimals."""


def figure_of(totals: Totals, field: str) -> float | None:
    """An older comparison has no payments in its totals."""
    if field.startswith("payments.") and totals.payments is None:
        return None
    value: float | None = attrgetter(field)(totals)
    return 100 * value if value is not None and field.endswith("gap") else value


def summary(comparison: Comparison) -> str:
    """A single run is also shown period by period."""
    tables = [_periods_table(comparison.runs[0])] if len(comparison.runs) == 1 else []
    tables.append(_totals_table(comparison.totals))
    if comparison.differences:
        rows = [
            [label, *(_number(own, 0) for own in amounts)] for label, amounts in difference_rows(comparison)
        ]
        header = ["valued cost ($)", "rolling", *(f"{policy} less it" for policy in comparison.differences)]
        tables.append(table(header, rows))
    return "\n\n".join(tables)


def difference_rows(comparison: Comparison) -> Iterator[tuple[str, list[float | None]]]:
    """This market's valued cost, and each policy's difference from it: by day, and then their mean."""
    days = [day for run in comparison.runs if run.policy == "rolling" for day in run.days]
    differences = comparison.differences.values()
    for n, day in enumerate(days):
        yield str(day.day), [day.totals.valued_cost, *(own.by_day[n] for own in differences)]
    if len(days) > 1:
        yield (
            "mean",
            [comparison.totals["rolling"].valued_cost / len(days), *(own.mean for own in differences)],
        )
        yield "95 % interval, from", [None, *(own.low for own in differences)]
        yield "95 % interval, to", [None, *(own.high for own in differences)]


def _totals_table(totals: Mapping[Policy, Totals]) -> str:
    rows = [
        [label, *(_number(figure_of(own, field), decimals) for own in totals.values())]
        for label, field, decimals in FIGURES
    ]
    return table(["", *totals], rows)


def _periods_table(run: Run) -> str:
    rows = [
        [
            f"{period.start:%Y-%m-%d %H:%M}",
            _number(period.price, 2),
            _number(sum(amount for _, amount in period.costs), 0),
            _number(sum(period.stored_mwh.values()), 1),
        ]
        for period in run.periods
    ]
    return table(["period (UTC)", "price ($/MWh)", "cost ($)", "stored after (MWh)"], rows)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The first column is text, and the others are numbers."""
    first, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    rule = ["-" * first, *("-" * (width - 1) + ":" for width in widths)]
    lines = ([row[0].ljust(first), *map(str.rjust, row[1:], widths)] for row in (header, rule, *rows))
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _number(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{value:z,.{decimals}f}"
