"""A row of `gencost` as a convex cost curve."""

import math
from dataclasses import dataclass
from itertools import pairwise

from hourahead.solver.formats.matpower.rows import Row

PIECEWISE, POLYNOMIAL = 1, 2
ROUNDING = 1e-3
"""How far above its convex hull a point may lie, as a share of the curve's largest cost."""

Point = tuple[float, float]


@dataclass(frozen=True)
class Segment:
    """From `start` to `end` MW, the cost in $/h is `constant` + `price` × MW."""

    start: float
    end: float
    price: float
    constant: float


@dataclass(frozen=True)
class Curve:
    """The first and last segments go on without end. `quadratic` × MW² comes on top."""

    segments: tuple[Segment, ...] = (Segment(-math.inf, math.inf, 0.0, 0.0),)
    quadratic: float = 0.0
    straightened: bool = False

    def between(self, low: float, high: float) -> list[Segment]:
        """The segments cut to this range. A range of no width still has one."""
        reached = [s for s in self.segments if s.end > low and (s.start < high or s.start <= low)]
        return [Segment(max(s.start, low), min(s.end, high), s.price, s.constant) for s in reached]


def read_curve(row: Row) -> Curve:
    """Only the first NCOST terms or points count; the rest of the row is padding."""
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
        return _piecewise(row, list(zip(terms[::2], terms[1::2], strict=True)))
    *higher, quadratic, price, constant = 0.0, 0.0, 0.0, *terms
    if any(higher):
        raise row.refusal("a cost of third or higher degree cannot be offered: make it piecewise linear")
    if quadratic < 0:
        raise row.refusal(f"the cost is not convex: its quadratic term is {quadratic:g}")
    return Curve((Segment(-math.inf, math.inf, price, constant),), quadratic)


def _piecewise(row: Row, points: list[Point]) -> Curve:
    points = [point for n, point in enumerate(points) if not n or point != points[n - 1]]
    if not points or any(after[0] <= before[0] for before, after in pairwise(points)):
        raise row.refusal("a piecewise cost needs points (MW, $/h) whose MW rise")
    if len(points) == 1:
        return Curve((Segment(-math.inf, math.inf, 0.0, points[0][1]),))
    hull = _lower_hull(points)
    edges = [-math.inf, *(mw for mw, _ in hull[1:-1]), math.inf]
    segments = tuple(
        Segment(start, end, _slope(left, right), left[1] - _slope(left, right) * left[0])
        for (start, end), (left, right) in zip(pairwise(edges), pairwise(hull), strict=True)
    )
    scale = max(abs(cost) for _, cost in points)
    excess, mw = max((cost - max(s.constant + s.price * mw for s in segments), mw) for mw, cost in points)
    if excess > ROUNDING * scale:
        raise row.refusal(f"the cost is not convex: its slope falls at {mw:g} MW, by more than rounding")
    return Curve(segments, straightened=excess > 1e-12 * scale)


def _slope(left: Point, right: Point) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def _lower_hull(points: list[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-1], point) <= _slope(hull[-2], hull[-1]):
            hull.pop()
        hull.append(point)
    return hull
