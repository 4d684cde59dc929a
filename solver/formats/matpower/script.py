"""The statements of a `.m` file. Each one is applied, or refused with its line.

The refusal of one that only sets a field waits until that field is needed.
"""

import numpy as np

from hourahead.solver.errors import InputError
from hourahead.solver.formats.matpower.columns import INDEX_FUNCTIONS
from hourahead.solver.formats.matpower.expressions import Expressions, numbers, scalar
from hourahead.solver.formats.matpower.tokens import SEPARATORS, Token, Tokens
from hourahead.solver.formats.matpower.values import Field, Matrix, Unreadable, at_line, check_size

_ENDS = ("end", "endif", "endfunction")
_BLOCKS = ("if", "for", "while", "switch", "try", "parfor")


def read_script(text: str) -> dict[str, Field]:
    """The fields of the case that the text describes, by name, such as `bus` or `reserves.zones`."""
    script = _Script(Tokens(text))
    try:
        with np.errstate(all="ignore"):
            outputs = script.read()
    except RecursionError:
        raise at_line(script.tokens.next.line, "is nested too deeply") from None
    prefix = f"{outputs[0] if len(outputs) == 1 else 'mpc'}."
    fields = {
        name[len(prefix) :]: field for name, field in script.variables.items() if name.startswith(prefix)
    }
    # The first version of the format returns each matrix by itself.
    return fields or {
        name: field for name, field in script.variables.items() if name in outputs or not outputs
    }


class _Script:
    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.variables: dict[str, Field] = {}
        self.expressions = Expressions(tokens, self.variables)

    def read(self) -> list[str]:
        """Apply the statements of the first function, and return the names of its outputs."""
        self._skip_separators()
        outputs = self._header() if self.tokens.next.text == "function" else []
        stop = self._statements()
        self._skip_separators()
        after = self.tokens.next
        if stop.text == "else" or (stop.text in _ENDS and after.text not in ("", "function")):
            raise at_line(stop.line, f"this {stop.text!r} has no 'if'")
        return outputs

    def _skip_separators(self) -> None:
        while self.tokens.accept(*SEPARATORS):
            pass

    def _header(self) -> list[str]:
        self.tokens.take()
        outputs = self._names() if self.tokens.accept("[") else [self.tokens.expect("name").text]
        while not self.tokens.accept("\n", ";", "finish"):
            self.tokens.take()
        return outputs

    def _names(self) -> list[str]:
        names = []
        while not self.tokens.accept("]"):
            names.append((self.tokens.accept("~") or self.tokens.expect("name")).text)
            self.tokens.accept(",")
        return names

    def _statements(self) -> Token:
        """Apply statements up to the word that ends their block, and return that word."""
        while True:
            self._skip_separators()
            token = self.tokens.next
            if token.text in (*_ENDS, "else", "return", "function", ""):
                return self.tokens.take()
            if token.text == "if":
                if (stop := self._choice()).text == "return":
                    return stop
            elif token.kind == "name" and "." in token.text:
                self._set_field(token)
            else:
                self._statement()

    def _set_field(self, target: Token) -> None:
        end = self.tokens.statement_end()
        try:
            self._statement()
        except InputError as error:
            self.tokens.position = end
            for part in [name for name in self.variables if name.startswith(f"{target.text}.")]:
                del self.variables[part]
            self.variables[target.text] = Field(Unreadable(error), target.line)

    def _choice(self) -> Token:
        line = self.tokens.take().line
        holds = scalar(self.expressions.value(), line)
        if self.tokens.next.kind not in SEPARATORS:
            raise self.tokens.surprise()
        stop = self._statements() if holds else self._skip_block()
        if stop.text == "else":
            stop = self._skip_block() if holds else self._statements()
        if stop.text not in (*_ENDS, "return"):
            raise at_line(line, "this 'if' must have an 'end', and no 'elseif'")
        return stop

    def _skip_block(self) -> Token:
        blocks = brackets = 0
        while (token := self.tokens.take()).kind != "finish":
            brackets += (token.kind in ("(", "[", "{")) - (token.kind in (")", "]", "}"))
            if brackets:
                continue
            if not blocks and token.text in (*_ENDS, "else", "elseif"):
                break
            blocks += (token.text in _BLOCKS) - (token.text in _ENDS)
        return token

    def _statement(self) -> None:
        if opening := self.tokens.accept("["):
            self._name_columns(opening.line)
        else:
            self._assign(self.tokens.expect("name"))
        if self.tokens.next.kind not in (*SEPARATORS, "finish"):
            raise self.tokens.surprise()

    def _assign(self, target: Token) -> None:
        if target.text == "define_constants":
            for columns in INDEX_FUNCTIONS.values():
                self.variables |= {name: Field(Matrix.of(n), target.line) for name, n in columns.items()}
        elif self.tokens.accept("="):
            if any(name.startswith(f"{target.text}.") for name in self.variables):
                raise at_line(target.line, f"this replaces all of {target.text}, which cannot be followed")
            if self.tokens.next.text == "struct" and "struct" not in self.variables:
                self._begin_struct(target)
                return
            value = self.expressions.value()
            if isinstance(value, Unreadable):
                raise value.error
            self.variables[target.text] = Field(value, target.line)
        elif self.tokens.next.kind == "(" and target.text in self.variables:
            self._change(target)
        else:
            cure = "The file is never run: load it in MATPOWER, write it with savecase, and import that"
            raise at_line(target.line, f"{target.text!r:.60} does not begin an assignment of data. {cure}")

    def _begin_struct(self, target: Token) -> None:
        """`struct`, `struct()` or `struct('name', value, ...)`."""
        self.tokens.take()
        self.variables.pop(target.text, None)
        if not self.tokens.accept("("):
            return
        while not self.tokens.accept(")"):
            name = self.tokens.expect("text")
            self.tokens.expect(",")
            self.variables[f"{target.text}.{name.text[1:-1]}"] = Field(self.expressions.value(), name.line)
            self.tokens.accept(",")

    def _name_columns(self, line: int) -> None:
        names = self._names()
        self.tokens.expect("=")
        function = self.tokens.expect("name").text
        if len(names) > len(INDEX_FUNCTIONS.get(function, ())):
            raise at_line(line, f"{function!r:.60} is not known to give these {len(names)} values")
        if self.tokens.accept("("):
            self.tokens.expect(")")
        for name, column in zip(names, INDEX_FUNCTIONS.get(function, {}).values(), strict=False):
            self.variables[name] = Field(Matrix.of(column), line)

    def _change(self, target: Token) -> None:
        """`matrix(rows, columns) = ...`, where `[]` deletes whole rows, and `end + 1` adds one."""
        old = self.variables[target.text]
        cells = numbers(old.value, target.line).copy()
        lines = old.value.lines if isinstance(old.value, Matrix) else ()
        rows, columns = self.expressions.indices(cells, may_append=True)
        self.tokens.expect("=")
        new, shape = numbers(self.expressions.value(), target.line), (len(rows), len(columns))
        if added := int(rows.max(initial=len(cells) - 1)) + 1 - len(cells):
            if len(columns) < cells.shape[1]:
                raise at_line(target.line, "a new row needs all its columns, as in (end + 1, :)")
            check_size((len(cells) + added) * cells.shape[1], target.line)
            cells = np.pad(cells, ((0, added), (0, 0)))
            lines = [*lines, *[target.line] * added] if lines else ()
        if new.shape == (0, 0) and len(columns) == cells.shape[1] and not added:
            cells = np.delete(cells, rows, axis=0)
            lines = np.delete(lines, rows).tolist() if lines else ()
        elif new.size == 1 or new.shape == shape or (1 in shape and new.shape == shape[::-1]):
            cells[np.ix_(rows, columns)] = new if new.size == 1 else new.reshape(shape)
        else:
            raise at_line(
                target.line, f"{new.shape[0]}×{new.shape[1]} numbers do not fit {shape[0]}×{shape[1]}"
            )
        self.variables[target.text] = Field(Matrix(cells, lines), old.line)
