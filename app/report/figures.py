"""Plotly figures as plain data. Series differ by pattern, dash or shape, and never by colour alone."""

import html
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hourahead.app.report.panels import Calendar, Figure, clock, day_name, moment

# Okabe and Ito's palette, which readers with any kind of colour blindness can tell apart.
BLUE, ORANGE, GREEN, PURPLE, SKY, RED, YELLOW = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#f0e442",
)
INK, GREY, FAINT, BAND = "#1b2430", "#6b7683", "#e4e8ed", "rgba(0,114,178,0.16)"
COLOURS = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY, GREY)
DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
PATTERNS = ("", "/", ".", "\\", "x", "-", "|", "+")
PRICE_SCALE = "Viridis"
MOST_TICKS = 5

Trace = dict[str, Any]


def text(name: str) -> str:
    """Plotly reads tags and links in any label, so a user's name must be escaped for it."""
    return html.escape(name, quote=False)


def numbers(values: ArrayLike, decimals: int = 4) -> list[Any]:
    """As JSON can hold them: NaN becomes a gap."""
    array = np.asarray(values, dtype=float).round(decimals) + 0.0
    found = array.astype(object)
    found[np.isnan(array)] = None
    listed: list[Any] = found.tolist()
    return listed


def figure(
    traces: Iterable[Trace], x: dict[str, Any], y: dict[str, Any], height: int = 320, **layout: Any
) -> Figure:
    """Margins grow as labels need, but each time Plotly draws again, so the first ones nearly always do."""
    data = list(traces)
    top = 54 if layout.get("showlegend", len(data) > 1) else 24
    axis = {"gridcolor": FAINT, "zerolinecolor": GREY, "automargin": True, "separatethousands": True}
    return {
        "data": data,
        "layout": {
            "height": height,
            "margin": {"l": 80, "r": 30, "t": top, "b": 56} | layout.pop("margin", {}),
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
            "legend": {
                "orientation": "h",
                "x": 0,
                "y": 1,
                "xref": "container",
                "yref": "container",
                "yanchor": "top",
                "traceorder": "normal",
            },
            "hovermode": "closest",
            "dragmode": False,
            "xaxis": axis | x,
            "yaxis": axis | {"ticklabelstandoff": 4} | y,
            **layout,
        },
    }


def titled(title: str, **axis: Any) -> dict[str, Any]:
    return {"title": {"text": title, "standoff": 8}, "exponentformat": "none", **axis}


def stroke(n: int) -> dict[str, Any]:
    return {"color": COLOURS[n % len(COLOURS)], "dash": DASHES[n % len(DASHES)], "width": 2}


def filling(n: int, colour: str) -> dict[str, Any]:
    shape = PATTERNS[n % len(PATTERNS)]
    pattern = {"shape": shape, "fgcolor": "white", "bgcolor": colour, "solidity": 0.15, "size": 7}
    return {"color": colour, "pattern": pattern}


class Timeline:
    """An axis of hours since its start. Plotly knows no time zones, and would fold a repeated hour."""

    def __init__(self, start: datetime, end: datetime, step: timedelta, calendar: Calendar) -> None:
        self.start, self.end, self.step, self.calendar = start, end, step, calendar

    def at(self, time: datetime) -> float:
        return (time - self.start) / timedelta(hours=1)

    def axis(self) -> dict[str, Any]:
        count = round((self.end - self.start) / self.step)
        wanted = -(-count // MOST_TICKS)
        every = next((n for n in (1, 2, 3, 4, 6, 8, 12) if n >= wanted), 24 * -(-wanted // 24))
        ticks = [self.start + n * self.step for n in range(0, count + 1, every)]
        days = [day_name(tick, self.calendar) for tick in ticks]
        labels = [
            clock(tick, self.calendar) + (f"<br>{day}" if day != before else "")
            for tick, day, before in zip(ticks, days, [None, *days], strict=False)
        ]
        span = [0, self.at(self.end)]
        places = [self.at(tick) for tick in ticks]
        level = {"tickangle": 0, "ticklabeloverflow": "allow", "ticklabelstandoff": 4, "zeroline": False}
        return {"range": span, "tickvals": places, "ticktext": labels} | level

    def middles(self, starts: Sequence[datetime]) -> list[float]:
        return [self.at(start + self.step / 2) for start in starts]

    def labels(self, times: Iterable[datetime]) -> list[str]:
        return [moment(time, self.calendar) for time in times]

    def trace(self, name: str, times: Sequence[datetime], values: ArrayLike, unit: str, **own: Any) -> Trace:
        """A value at each time."""
        return {
            "type": "scatter",
            "mode": "lines",
            "name": text(name),
            "x": [self.at(time) for time in times],
            "y": numbers(values),
            "customdata": self.labels(times),
            "hovertemplate": f"%{{fullData.name}}<br>%{{customdata}}: %{{y:,.2f}} {unit}<extra></extra>",
            **own,
        }

    def bars(self, name: str, starts: Sequence[datetime], values: ArrayLike, unit: str, **own: Any) -> Trace:
        width = 0.9 * self.at(self.start + self.step)
        bars = self.trace(name, starts, values, unit, type="bar", x=self.middles(starts), width=width, **own)
        del bars["mode"]
        return bars

    def steps(
        self,
        name: str,
        rows: Iterable[tuple[datetime, datetime, float | None]],
        unit: str,
        line: dict[str, Any],
    ) -> Trace:
        """A value that holds over each span. The line breaks where a span is missing."""
        points: list[tuple[datetime, float | None]] = []
        reached = None
        for start, end, value in rows:
            if reached is not None and reached != start:
                points += [(reached, points[-1][1]), (reached, None)]
            points.append((start, value))
            reached = end
        if reached is not None:
            points.append((reached, points[-1][1]))
        values = [np.nan if value is None else value for _, value in points]
        return self.trace(name, [time for time, _ in points], values, unit, line=line | {"shape": "hv"})

    def outline(self, start: datetime, end: datetime, label: str, colour: str = INK) -> dict[str, Any]:
        """Layout that frames a span, and names it above."""
        frame = {"type": "rect", "x0": self.at(start), "x1": self.at(end), "y0": 0, "y1": 1, "yref": "paper"}
        side = "left" if self.at(start) < 0.7 * self.at(self.end) else "right"
        name = {"text": label, "x": frame["x0" if side == "left" else "x1"], "y": 1, "yref": "paper"}
        return {
            "shapes": [frame | {"line": {"color": colour, "width": 2}}],
            "annotations": [name | {"showarrow": False, "xanchor": side, "yanchor": "bottom"}],
        }
