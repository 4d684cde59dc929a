"""What a MATPOWER file can hold: matrices that remember their lines, texts, and lists of either."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hourahead.solver.errors import InputError
from hourahead.solver.formats.imported import refusal

Floats = NDArray[np.float64]

MOST_CELLS = 20_000_000
"""Ten times the largest published matrix. It stops a short file from filling the memory."""


@dataclass(frozen=True, eq=False)
class Matrix:
    """`lines` has the line of each row, where the rows were written out in a text file."""

    cells: Floats
    lines: Sequence[int] = ()

    @classmethod
    def of(cls, cells: ArrayLike) -> "Matrix":
        return cls(np.atleast_2d(np.asarray(cells, dtype=float)))


@dataclass(frozen=True)
class Unreadable:
    """In place of a field that could not be worked out. Whatever needs the field raises `error`."""

    error: InputError


Value = Matrix | str | list["Value"] | Unreadable


@dataclass(frozen=True)
class Field:
    """A value and the line that set it. A `.mat` file has no lines."""

    value: Value
    line: int | None = None


def at_line(line: int, cause: str) -> InputError:
    return refusal(None, f"line {line}", cause)


def check_size(cells: float, line: int) -> None:
    if not cells <= MOST_CELLS:
        raise at_line(line, f"this makes a matrix of more than {MOST_CELLS:,} numbers")
