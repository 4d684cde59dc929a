"""The text of a `.m` file as tokens, without its comments and continuations."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from hourahead.solver.errors import InputError
from hourahead.solver.formats.matpower.values import at_line

_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]+)
    | (?P<continuation>\.\.\.[^\n]*\n?)
    | (?P<comment>[%#][^\n]*)
    | (?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
    | (?P<name>[A-Za-z][A-Za-z0-9_]*(?:\.[A-Za-z][A-Za-z0-9_]*)*)
    | (?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
    | (?P<mark>\.[*/^]|\n|.)""",
    re.VERBOSE,
)
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t]++(?=[;\n%\]])")
_BLOCK_MARK = re.compile(r"[^\S\n]*[%#]([{}])[^\S\n]*")
_PAIRS = {"(": ")", "[": "]", "{": "}"}
SEPARATORS = (";", ",", "\n")


class Token(NamedTuple):
    """`kind` is number, name, text, row or finish, or else the mark itself. `spaced`: a space precedes it."""

    kind: str
    text: str
    line: int
    spaced: bool = False
    numbers: tuple[float, ...] = ()


class Tokens:
    """A cursor, with the tokens after it in view."""

    def __init__(self, text: str) -> None:
        self._tokens = list(_scan(_without_block_comments(text)))
        self.position = 0

    @property
    def next(self) -> Token:
        return self._tokens[self.position]

    @property
    def after_next(self) -> Token:
        return self._tokens[min(self.position + 1, len(self._tokens) - 1)]

    def take(self) -> Token:
        token = self.next
        self.position += token.kind != "finish"
        return token

    def statement_end(self) -> int:
        """The position of the mark that ends the statement which begins here."""
        at, depth = self.position, 0
        while (kind := self._tokens[at].kind) != "finish" and (depth or kind not in SEPARATORS):
            depth += (kind in _PAIRS) - (kind in _PAIRS.values())
            at += 1
        return at

    def accept(self, *kinds: str) -> Token | None:
        return self.take() if self.next.kind in kinds else None

    def expect(self, kind: str) -> Token:
        if self.next.kind != kind:
            raise self.surprise()
        return self.take()

    def surprise(self) -> InputError:
        names = {"finish": "the end of the file", "\n": "the end of the line"}
        found = names.get(self.next.kind, f"{self.next.text!r:.40}")
        return at_line(self.next.line, f"{found} is not expected here: only data and arithmetic are read")


def _without_block_comments(text: str) -> str:
    lines, depth = re.split(r"\r\n?|\n", text), 0
    for n, line in enumerate(lines):
        mark = _BLOCK_MARK.fullmatch(line)
        if mark:
            depth = max(0, depth + (1 if mark[1] == "{" else -1))
        if mark or depth:
            lines[n] = ""
    return "\n".join(lines) + "\n"


def _scan(text: str) -> Iterator[Token]:
    at, line, spaced = 0, 1, False
    last = Token("\n", "", 0)
    opened: list[Token] = []
    while match := _TOKEN.match(text, at):
        row_may_start = opened and opened[-1].kind == "[" and last.kind in ("[", ";", "\n")
        if row_may_start and (row := _plain_row(text, at, line)):
            yield (last := row)
            at += len(row.text)
            continue
        kind, word = match.lastgroup or "", match[0]
        if word[0] == "'" and not spaced and last.kind in ("name", "number", ")", "]", "}", "'"):
            kind, word = "mark", "'"
        at += len(word)
        if kind in ("space", "continuation", "comment"):
            spaced = True
        else:
            yield (last := Token(word if kind == "mark" else kind, word, line, spaced))
            spaced = False
            _match_brackets(last, opened)
        line += word.endswith("\n")
    if opened:
        raise at_line(opened[-1].line, f"this {opened[-1].text!r} is never closed: is the file cut short?")
    yield Token("finish", "", line - 1)


def _plain_row(text: str, at: int, line: int) -> Token | None:
    """A whole row of plain numbers as one token, which makes large files quick to read."""
    if (match := _PLAIN_ROW.match(text, at)) and (words := match[0].split()):
        with suppress(ValueError):
            return Token("row", match[0], line, numbers=tuple(map(float, words)))
    return None


def _match_brackets(token: Token, opened: list[Token]) -> None:
    if token.kind in _PAIRS:
        opened.append(token)
    elif token.kind in _PAIRS.values() and (not opened or _PAIRS[opened.pop().kind] != token.kind):
        raise at_line(token.line, f"this {token.text!r} has no opening bracket to match it")
