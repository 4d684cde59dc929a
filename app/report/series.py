"""Values that hold over spans of time, as a panel with a line for each series."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from statistics import fmean
from typing import Any

from hourahead.app.report.figures import Timeline, figure, stroke, titled
from hourahead.app.report.panels import Calendar, Panel, Table

_MINUTE, _HOUR = timedelta(minutes=1), timedelta(hours=1)


@dataclass(frozen=True)
class Series:
    """`spans` come in order, each with its start, end and value. One that is not drawn is in the table."""

    name: str
    spans: Sequence[tuple[datetime, datetime, float | None]]
    line: dict[str, Any] | None = None
    is_drawn: bool = True

    @property
    def values(self) -> list[float]:
        return [value for _, _, value in self.spans if value is not None]


def series_panel(
    name: str,
    title: str,
    note: str,
    series: Sequence[Series],
    unit: str,
    calendar: Calendar,
    *,
    wide: bool = False,
    most_drawn: int | None = None,
    from_zero: bool = True,
) -> Panel:
    known = [own for own in series if own.values]
    if not known:
        return Panel(name, title, "Nothing is published for this time yet.", wide=wide)
    drawn = [own for own in known if own.is_drawn]
    if most_drawn is not None and len(drawn) > most_drawn:
        ranked, half = sorted(drawn, key=lambda own: -fmean(own.values)), most_drawn // 2
        drawn = ranked[:half] + ranked[-half:]
        note += f" The {half} highest and the {half} lowest are drawn. The numbers have all."
    start, end = min(own.spans[0][0] for own in known), max(own.spans[-1][1] for own in known)
    step = min(until - since for own in known for since, until, _ in own.spans[:1])
    # Telemetry comes at any second, and labels with seconds run into each other.
    start, step = start.replace(second=0, microsecond=0), max(step // _MINUTE, 1) * _MINUTE
    if end - start > _HOUR > step:
        # Ticks then fall on whole hours.
        start, step = start - timedelta(minutes=start.astimezone(calendar.zone).minute), _HOUR
    time = Timeline(start, end, step, calendar)
    traces = [time.steps(own.name, own.spans, unit, own.line or stroke(n)) for n, own in enumerate(drawn)]
    chart = figure(
        traces, time.axis(), titled(unit, rangemode="tozero" if from_zero else "normal"), showlegend=True
    )
    return Panel(name, title, note.strip(), chart, _table(known, unit), wide=wide)


def _table(series: Sequence[Series], unit: str) -> Table:
    """A row for each time at which a span begins, with what holds then."""

    def column(own: Series) -> list[float | None]:
        found, n = list[float | None](), 0
        for time in times:
            while n < len(own.spans) and own.spans[n][1] <= time:
                n += 1
            found.append(own.spans[n][2] if n < len(own.spans) and own.spans[n][0] <= time else None)
        return found

    times = sorted({start for own in series for start, _, _ in own.spans})
    columns = ("from", *(f"{own.name} ({unit})" for own in series))
    return Table(columns, zip(times, *map(column, series), strict=True))
