"""Ratings, angle limits and interface limits, each as a range of its monitor's flow in MW."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, radians
from typing import Literal

import numpy as np

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.network.topology import Grid
from hourahead.solver.schema import Branch

LimitKind = Literal["rating", "angle", "interface"]
_Range = tuple[float, float]


@dataclass(frozen=True)
class Ranges:
    """`normal` and `emergency` have a row of lower and a row of upper ends. A hard limit's `price` is inf."""

    monitor: Ints
    kind: tuple[LimitKind, ...]
    normal: Floats
    emergency: Floats
    price: Floats

    @classmethod
    def of(cls, grid: Grid) -> "Ranges":
        rows = list(_ranges(grid))
        return cls(
            monitor=np.array([row[0] for row in rows], dtype=np.intp),
            kind=tuple(row[1] for row in rows),
            normal=np.array([row[2] for row in rows]).reshape(-1, 2).T,
            emergency=np.array([row[3] for row in rows]).reshape(-1, 2).T,
            price=np.array([_given(row[4], inf) for row in rows]),
        )


def _ranges(grid: Grid) -> Iterator[tuple[int, LimitKind, _Range, _Range, float | None]]:
    for n, branch in enumerate(grid.branches):
        if not branch.in_service:
            continue
        normal = _given(branch.rating_mw, inf)
        if (emergency := _given(branch.emergency_rating_mw, normal)) < inf:
            yield n, "rating", (-normal, normal), (-emergency, emergency), branch.overload_price
        if not branch.is_coupler and (branch.min_angle_deg is not None or branch.max_angle_deg is not None):
            ends = _angle_range_in_mw(branch, grid.mw_per_radian[n])
            yield n, "angle", ends, ends, None
    for n, interface in enumerate(grid.interfaces, len(grid.branches)):
        ends = _given(interface.min_mw, -inf), _given(interface.max_mw, inf)
        yield n, "interface", ends, ends, interface.overload_price


def _given(value: float | None, default: float) -> float:
    return default if value is None else value


def _angle_range_in_mw(branch: Branch, mw_per_radian: float) -> _Range:
    angles = _given(branch.min_angle_deg, -inf), _given(branch.max_angle_deg, inf)
    ends = [mw_per_radian * radians(angle - branch.shift_deg) for angle in angles]
    return min(ends), max(ends)
