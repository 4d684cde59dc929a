"""A benchmark's cost curves and start categories, as the fields of an offer."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

from hourahead.solver.formats.benchmark.draft import Data, Draft, stated
from hourahead.solver.schema.base import Place

Point = tuple[float, float]
"""An output in MW, and what an hour at it costs."""

SAME_MW = 1e-6


def rising_points(draft: Draft, place: Place, points: Sequence[Point]) -> list[Point]:
    """Without a point that only repeats the output before it."""
    kept = [points[0]]
    for mw, cost in points[1:]:
        if mw < kept[-1][0] - SAME_MW:
            raise draft.refusal(place, f"the outputs must rise, but {mw:g} MW follows {kept[-1][0]:g}")
        if mw > kept[-1][0] + SAME_MW:
            kept.append((mw, cost))
    return kept


def slopes(points: Sequence[Point]) -> list[float]:
    return [(dearer - cost) / (more - mw) for (mw, cost), (more, dearer) in pairwise(points)]


def is_convex(points: Sequence[Point]) -> bool:
    return all(later > price - 1e-5 for price, later in pairwise(slopes(points)))


def energy_terms(draft: Draft, place: Place, points: Sequence[Point]) -> Data:
    """Blocks from 0 MW and a no-load cost that meet every point. A price that would fall is raised."""
    (least, cost), prices = points[0], list(accumulate(slopes(points), max))
    edges = [0.0, *(mw for mw, _ in points[1:])]
    no_load = cost - least * prices[0] if prices else cost
    if least > 0 and (not prices or max(cost, no_load) < 0):
        # One output has no slope, and a cost below 0 can only be that of energy.
        edges, prices, no_load = [0.0, least, *edges[1:]], [cost / least, *prices], 0.0
    elif no_load < 0 > cost:
        raise draft.refusal(place, f"its cost at 0 MW is {cost:g}, but must not be below 0")
    blocks = [
        {"mw": high - low, "price": price} for (low, high), price in zip(pairwise(edges), prices, strict=True)
    ]
    return stated(energy=blocks or [{"mw": 0.0, "price": 0.0}], no_load=no_load or None)


def start_terms(categories: Sequence[tuple[float, float]]) -> Data:
    """From the hours off and the cost of each category. The first holds from the moment of the stop."""
    rises = pairwise(categories)
    tiers = [{"off_h": off_h, "cost": cost} for (_, before), (off_h, cost) in rises if cost != before]
    return stated(startup=categories[0][1] or None, startup_after=tiers or None)
