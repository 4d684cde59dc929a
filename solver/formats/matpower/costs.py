"""A row of `gencost` as a convex cost curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from numpy import polyval

from hourahead.solver.formats.matpower.rows import Row

PIECEWISE, POLYNOMIAL = 1, 2
ROUNDING = 1e-3
"""How far above its convex hull a point may lie, as a share of the largest cost within the unit's range."""

Point = tuple[float, float]


@dataclass(frozen=True)
class Segment:
    """From `start` to `end` MW, the cost in $/h is `constant` + `price` × MW."""

    start: float
    end: float
    price: float
    constant: float

    def cost(self, mw: float) -> float:
        return self.constant + self.price * mw


@dataclass(frozen=True)
class Curve:
    """The first and last segments go on without end. `quadratic` × MW² comes on top."""

    segments: tuple[Segment, ...] = (Segment(-math.inf, math.inf, 0.0, 0.0),)
    quadratic: float = 0.0
    straightened: bool = False
    bent_outside: bool = False
    """A segment that the unit never reaches lies above its cost, and MATPOWER charges the highest of all."""

    def between(self, low: float, high: float) -> list[Segment]:
        """The segments cut to this range. A range of no width still has one."""
        reached = [s for s in self.segments if s.end > low and (s.start < high or s.start <= low)]
        return [Segment(max(s.start, low), min(s.end, high), s.price, s.constant) for s in reached]


def is_free(row: Row) -> bool:
    """Whether a row of costs, which need not be sound, is zero throughout."""
    model, _, _, count, *terms = row.cells
    costs = terms[1::2] if model == PIECEWISE else terms
    return not any(cost for n, cost in enumerate(costs) if n < count)


def read_curve(row: Row, low: float, high: float) -> Curve:
    """The cost from `low` to `high` MW. What it does elsewhere does not matter.

    Only the first NCOST terms or points count; the rest of the row is padding.
    """
    model, count = row["MODEL"], int(row.label("NCOST"))
    if model not in (PIECEWISE, POLYNOMIAL):
        raise row.refusal(f"MODEL must be 1 (piecewise linear) or 2 (polynomial), not {model:g}")
    size = 2 * count if model == PIECEWISE else count
    terms = row.cells[4 : 4 + size]
    if len(terms) != size:
        raise row.refusal(f"NCOST is {count}, which takes {size} numbers, but {len(row.cells) - 4} follow it")
    if not all(map(math.isfinite, terms)):
        raise row.refusal("a cost must be a finite number, not NaN or infinity")
    if model == PIECEWISE:
        return _piecewise(row, list(zip(terms[::2], terms[1::2], strict=True)), low, high)
    return _polynomial(row, terms, low, high)


def _line(price: float, constant: float) -> tuple[Segment]:
    return (Segment(-math.inf, math.inf, price, constant),)


def _polynomial(row: Row, terms: Sequence[float], low: float, high: float) -> Curve:
    *higher, quadratic, price, constant = 0.0, 0.0, 0.0, *terms
    if any(higher) and low == high:
        return Curve(_line(0.0, float(polyval(terms, low))))
    if any(higher):
        raise row.refusal("a cost of third or higher degree cannot be offered: make it piecewise linear")
    if quadratic >= 0:
        return Curve(_line(price, constant), quadratic)
    chord = _line(price + quadratic * (low + high), constant - quadratic * low * high)
    excess = -quadratic * (high - low) ** 2 / 4
    if excess > ROUNDING * max(abs(chord[0].cost(mw)) for mw in (low, high)):
        raise row.refusal(f"the cost is not convex: its quadratic term is {quadratic:g}")
    return Curve(chord, straightened=low < high)


def _piecewise(row: Row, points: list[Point], low: float, high: float) -> Curve:
    points = [point for n, point in enumerate(points) if not n or point != points[n - 1]]
    if not points or any(after[0] <= before[0] for before, after in pairwise(points)):
        raise row.refusal("a piecewise cost needs points (MW, $/h) whose MW rise")
    if len(points) == 1:
        return Curve(_line(0.0, points[0][1]))
    whole = _without_end([_through(left, right) for left, right in pairwise(points)])
    reached = Curve(whole).between(low, high)
    corners = [(mw, segment.cost(mw)) for segment in reached for mw in (segment.start, segment.end)]
    hull, scale = _lower_hull(reached), max(abs(cost) for _, cost in corners)
    excess, mw = max((cost - max(segment.cost(mw) for segment in hull), mw) for mw, cost in corners)
    noise = 1e-12 * max(scale, *(abs(cost) for _, cost in points))
    if excess > ROUNDING * scale + noise:
        raise row.refusal(f"the cost is not convex: its slope falls at {mw:g} MW, by more than rounding")
    overhang = max(segment.cost(mw) - cost for segment in whole for mw, cost in corners)
    return Curve(
        _without_end(hull), straightened=excess > noise, bent_outside=overhang > ROUNDING * scale + noise
    )


def _through(left: Point, right: Point) -> Segment:
    price = (right[1] - left[1]) / (right[0] - left[0])
    return Segment(left[0], right[0], price, left[1] - price * left[0])


def _without_end(segments: Sequence[Segment]) -> tuple[Segment, ...]:
    *before, last = replace(segments[0], start=-math.inf), *segments[1:]
    return (*before, replace(last, end=math.inf))


def _lower_hull(segments: Sequence[Segment]) -> list[Segment]:
    """Neighbours whose price does not rise are pooled at their mean price."""
    hull: list[Segment] = []
    for segment in segments:
        hull.append(segment)
        while len(hull) > 1 and hull[-1].price <= hull[-2].price:
            right, left = hull.pop(), hull.pop()
            share = (right.end - right.start) / (right.end - left.start)
            price = left.price + share * (right.price - left.price)
            hull.append(Segment(left.start, right.end, price, left.cost(left.start) - price * left.start))
    return hull
