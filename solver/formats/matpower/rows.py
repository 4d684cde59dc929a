"""The rows of a case's matrices, read by column name."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hourahead.solver.errors import InputError
from hourahead.solver.formats.imported import refusal
from hourahead.solver.formats.matpower.values import Field, Matrix
from hourahead.solver.schema.base import LARGEST


@dataclass(frozen=True, slots=True)
class Row:
    """`number` counts from 1, as MATPOWER does. An optional column that is absent holds 0."""

    matrix: str
    number: int
    line: int | None
    cells: Sequence[float]
    columns: Mapping[str, int]

    @property
    def place(self) -> str:
        return f"{f'line {self.line}, ' if self.line else ''}{self.matrix} row {self.number}"

    def refusal(self, cause: str) -> InputError:
        return refusal(None, self.place, cause)

    def raw(self, column: str) -> float:
        """It may be NaN."""
        index = self.columns[column]
        return self.cells[index] if index < len(self.cells) else 0.0

    def __getitem__(self, column: str) -> float:
        if math.isnan(value := self.raw(column)):
            raise self.refusal(f"{column} is NaN")
        return value

    def label(self, column: str) -> str:
        if not self[column].is_integer():
            raise self.refusal(f"{column} must be a whole number, not {self[column]:g}")
        return str(int(self[column]))

    def limit(self, column: str) -> float | None:
        """None for a limit that is infinite, or as good as."""
        return self[column] if abs(self[column]) < LARGEST else None


def place_of(field: Field, name: str) -> str:
    return f"line {field.line}, {name}" if field.line else name


def rows_of(fields: Mapping[str, Field], name: str, required: str, optional: str = "") -> list[Row]:
    """The rows of a matrix, which must have the required columns. An absent matrix has none."""
    if name not in fields:
        return []
    field = fields[name]
    if not isinstance(field.value, Matrix):
        raise refusal(None, place_of(field, name), "must be a matrix of real numbers")
    cells, least = field.value.cells, len(required.split())
    if cells.size and cells.shape[1] < least:
        cause = f"has {cells.shape[1]} columns, but needs {least}: {required}"
        raise refusal(None, place_of(field, name), cause)
    columns = {column: n for n, column in enumerate(f"{required} {optional}".split())}
    lines: Sequence[int | None] = field.value.lines or [field.line] * len(cells)
    return [Row(name, n + 1, lines[n], row, columns) for n, row in enumerate(cells.tolist()) if row]
