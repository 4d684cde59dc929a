"""A comparison as text: Markdown tables, aligned so that they read on a terminal too."""

from collections.abc import Mapping, Sequence

from hourahead.solver.simulation.comparison import Comparison, Policy, Run, Totals

_ROWS = (
    ("realised cost ($)", "cost", 0),
    ("unserved energy (MWh)", "unserved_mwh", 1),
    ("surplus energy (MWh)", "surplus_mwh", 1),
    ("spilled wind (MWh)", "spilled_wind_mwh", 0),
    ("reserves bought (MW h)", "reserve_mwh", 0),
    ("out-of-band energy (MWh)", "out_of_band_mwh", 0),
    ("hour-ahead price ($/MWh)", "hour_ahead_price", 2),
    ("  its standard deviation", "hour_ahead_volatility", 2),
    ("real-time price ($/MWh)", "real_time_price", 2),
    ("  its standard deviation", "real_time_volatility", 2),
    ("starts between clearings", "ordered_starts", 0),
    ("failed clearings", "failed_clearings", 0),
    ("relaxed dispatches", "relaxed_dispatches", 0),
)


def summary(comparison: Comparison) -> str:
    """A single run is also shown period by period."""
    totals = totals_table(comparison.totals)
    return f"{_periods_table(comparison.runs[0])}\n\n{totals}" if len(comparison.runs) == 1 else totals


def totals_table(totals: Mapping[Policy, Totals]) -> str:
    rows = [
        [label, *(_number(getattr(own, field), decimals) for own in totals.values())]
        for label, field, decimals in _ROWS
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
    return "none" if value is None else f"{value:z,.{decimals}f}"
