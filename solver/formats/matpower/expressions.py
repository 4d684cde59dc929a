"""The arithmetic that case files use, worked out here. No code of the file's is ever run."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from hourahead.solver.formats.matpower.tokens import Token, Tokens
from hourahead.solver.formats.matpower.values import (
    Field,
    Floats,
    Matrix,
    Unreadable,
    Value,
    at_line,
    check_size,
)

_CONSTANTS = {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "pi": math.pi}
_CONSTANTS |= {"true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_FILLS = {"zeros": 0.0, "ones": 1.0}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}

Indices = NDArray[np.intp]


class Expressions:
    """Reads one expression at a time, with MATLAB's precedence."""

    def __init__(self, tokens: Tokens, variables: Mapping[str, Field]) -> None:
        self.tokens, self.variables = tokens, variables
        self._ends: list[int] = []

    def value(self, listed: bool = False) -> Value:
        """`listed`: directly inside brackets, where a space parts two elements."""
        parts, line = [self._sum(listed)], self.tokens.next.line
        while len(parts) < 3 and self.tokens.accept(":"):
            parts.append(self._sum(listed))
        if len(parts) == 1:
            return parts[0]
        first, *middle, last = (scalar(part, line) for part in parts)
        step = middle[0] if middle else 1.0
        count = max((last - first) / step + 1 + 1e-10, 0) if step else 0
        check_size(count, line)
        return Matrix.of(first + step * np.arange(int(count)))

    def indices(self, cells: Floats, may_append: bool = False) -> tuple[Indices, Indices]:
        """`(row, column)`, each as positions counted from 0. `may_append`: rows may follow the last one."""
        line = self.tokens.expect("(").line
        rows = self._index(cells.shape[0], may_append)
        if not self.tokens.accept(","):
            raise at_line(line, "two indices are expected, as in (row, column)")
        found = rows, self._index(cells.shape[1])
        self.tokens.expect(")")
        check_size(len(found[0]) * len(found[1]), line)
        return found

    def _index(self, size: int, may_append: bool = False) -> Indices:
        line = self.tokens.next.line
        if self.tokens.accept(":"):
            return np.arange(size)
        self._ends.append(size)
        try:
            wanted = numbers(self.value(), line).ravel(order="F")
        finally:
            self._ends.pop()
        if may_append:
            size += len(np.unique(wanted[wanted > size]))
        if not np.isin(wanted, np.arange(1, size + 1)).all():
            raise at_line(line, f"an index here must be a whole number from 1 to {size}")
        return wanted.astype(np.intp) - 1

    def _sum(self, listed: bool) -> Value:
        value = self._product(listed)
        while self.tokens.next.kind in ("+", "-"):
            if listed and self.tokens.next.spaced and not self.tokens.after_next.spaced:
                break  # [1 -2] has two elements
            value = _apply(value, self.tokens.take(), self._product(listed))
        return value

    def _product(self, listed: bool) -> Value:
        value = self._signed(self._power, listed)
        while operator := self.tokens.accept("*", "/", ".*", "./"):
            value = _apply(value, operator, self._signed(self._power, listed))
        return value

    def _signed(self, operand: Callable[[bool], Value], listed: bool) -> Value:
        if sign := self.tokens.accept("+", "-"):
            cells = numbers(self._signed(operand, listed), sign.line)
            return Matrix(-cells if sign.kind == "-" else cells)
        return operand(listed)

    def _power(self, listed: bool) -> Value:
        value = self._operand(listed)
        while operator := self.tokens.accept("^", ".^", "'"):
            if operator.kind != "'":
                value = _apply(value, operator, self._signed(self._operand, listed))
            elif not isinstance(value, list):
                value = Matrix(numbers(value, operator.line).T)
        return value

    def _operand(self, listed: bool) -> Value:
        if token := self.tokens.accept("number"):
            if self.tokens.next.kind in ("name", "number") and not self.tokens.next.spaced:
                raise at_line(token.line, f"{token.text + self.tokens.next.text!r:.40} is not a number")
            return Matrix.of(float(token.text.lower().replace("d", "e")))
        if token := self.tokens.accept("text"):
            return token.text[1:-1].replace(2 * token.text[0], token.text[0])
        if token := self.tokens.accept("name"):
            return self._named(
                token, self.tokens.next.kind == "(" and not (listed and self.tokens.next.spaced)
            )
        if self.tokens.accept("["):
            return self._matrix()
        if self.tokens.accept("{"):
            return self._list()
        self.tokens.expect("(")
        value = self.value()
        self.tokens.expect(")")
        return value

    def _named(self, token: Token, called: bool) -> Value:
        name = token.text
        if name in self.variables:
            if not called:
                return self.variables[name].value
            cells = numbers(self.variables[name].value, token.line)
            return Matrix(cells[np.ix_(*self.indices(cells))])
        if name == "end" and self._ends:
            return Matrix.of(self._ends[-1])
        if name in _CONSTANTS and not called:
            return Matrix.of(_CONSTANTS[name])
        if called and (name in _FUNCTIONS or name in _FILLS):
            return self._call(token)
        cure = "The file is never run: load it in MATPOWER, write it with savecase, and import that"
        raise at_line(token.line, f"{name!r:.60} is not data or arithmetic that can be read. {cure}")

    def _call(self, function: Token) -> Matrix:
        self.tokens.expect("(")
        first = self.value()
        if function.text in _FUNCTIONS:
            cells = _FUNCTIONS[function.text](numbers(first, function.line))
        else:
            second = self.value() if self.tokens.accept(",") else first
            height, width = (max(scalar(size, function.line), 0) for size in (first, second))
            check_size((height + 1) * (width + 1), function.line)
            cells = np.full((int(height), int(width)), _FILLS[function.text])
        self.tokens.expect(")")
        return Matrix(cells)

    def _list(self) -> Value:
        items = []
        while not self.tokens.accept("}"):
            if not self.tokens.accept(",", ";", "\n"):
                items.append(self.value(listed=True))
        return items

    def _matrix(self) -> Matrix:
        rows: list[Sequence[float]] = []
        lines: list[int] = []
        size = 0
        while not self.tokens.accept("]"):
            line = self.tokens.next.line
            if self.tokens.accept(";", "\n"):
                continue
            plain = self.tokens.accept("row")
            added = [plain.numbers] if plain else self._side_by_side()
            check_size(size := size + sum(map(len, added)), line)
            rows += added
            lines += [line] * len(added)
        if not rows:
            return Matrix(np.zeros((0, 0)))
        width = Counter(map(len, rows)).most_common(1)[0][0]
        for row, line in zip(rows, lines, strict=True):
            if len(row) != width:
                raise at_line(line, f"this row has {len(row)} numbers, where others have {width}")
        return Matrix(np.array(rows), lines)

    def _side_by_side(self) -> list[Sequence[float]]:
        parts, line, size = [], self.tokens.next.line, 0
        while self.tokens.next.kind not in (";", "\n", "]"):
            cells = numbers(self.value(listed=True), line)
            check_size(size := size + cells.size, line)
            parts += [cells] if cells.size else []
            self.tokens.accept(",")
        if len({len(part) for part in parts}) > 1:
            raise at_line(line, "matrices that stand side by side must have as many rows")
        return list(np.hstack(parts).tolist()) if parts else []


def numbers(value: Value, line: int) -> Floats:
    if isinstance(value, Unreadable):
        raise value.error
    if not isinstance(value, Matrix):
        raise at_line(line, "a text or a list stands where numbers are expected")
    return value.cells


def scalar(value: Value, line: int) -> float:
    cells = numbers(value, line)
    if cells.size != 1:
        raise at_line(line, f"a single number is expected, not {cells.size}")
    return float(cells[0, 0])


def _apply(left: Value, operator: Token, right: Value) -> Matrix:
    a, b = numbers(left, operator.line), numbers(right, operator.line)
    by_element = {"*": a.size == 1 or b.size == 1, "/": b.size == 1, "^": a.size == b.size == 1}
    if not by_element.get(operator.kind, a.shape == b.shape or a.size == 1 or b.size == 1):
        shapes = f"{a.shape[0]}×{a.shape[1]} {operator.text} {b.shape[0]}×{b.shape[1]}"
        raise at_line(operator.line, f"{shapes}: only arithmetic element by element is read")
    return Matrix(_OPERATORS[operator.kind[-1]](a, b))
