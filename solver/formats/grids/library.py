"""What powerio makes of a file, and what it says that it left out."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from hourahead.solver.errors import InputError
from hourahead.solver.formats.imported import WARNING, refusal
from hourahead.solver.formats.packed import read_unpacked
from hourahead.solver.formats.sheets.text import marked_encoding

Part = dict[str, Any]

_HARMLESS = re.compile(r"PSS/E (OWNER|ZONE|INTER-AREA TRANSFER|AREA|MULTI-SECTION LINE|SUBSTATION)\b")
"""Sections that hold nothing electrical."""
_OF_NO_EFFECT = ("FIELD_UNMAPPED", "RETAINED_SOURCE_ONLY")
_LONGEST_NOTE = 240


class Parsed(NamedTuple):
    """`network` is the library's object, and `tables` the same as data, in MW, per unit and degrees."""

    network: Any
    tables: Part
    notes: list[str]


def text_of(path: Path) -> str:
    """Beyond ASCII there are only names, so a wrong code page changes no number."""
    content = read_unpacked(path)
    try:
        text = content.decode(marked_encoding(content) or "utf-8")
    except UnicodeError:
        text = content.decode(marked_encoding(content) or "cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def needs_extra(source: Path) -> InputError:
    return refusal(source, "", "this format needs the extra `formats`: pip install 'hourahead[formats]'")


def parse(text: str, form: str, source: Path) -> Parsed:
    try:
        import powerio
    except ImportError:
        raise needs_extra(source) from None
    try:
        module = powerio.parse(text.encode(), format=form)
    except (ValueError, OSError, RuntimeError) as error:
        raise refusal(source, _place(error, text), re.sub(r"^[A-Z_.]+: ", "", str(error))) from None
    if not isinstance(module.value, powerio.BalancedNetwork):
        raise refusal(source, "", "holds no transmission grid")
    document = json.loads(powerio.serialize(module).text or "")
    return Parsed(module.value, document["value"]["data"], list(_notes(module.diagnostics)))


def _place(error: Exception, text: str) -> str:
    """The library quotes a bad field of a RAW file, but does not say where it is."""
    if not (quoted := re.search(r'field \d+ "(.+?)"|unknown bus (\d+)', str(error))):
        return ""
    field = re.compile(rf"(^|[,\s]){re.escape(quoted[1] or quoted[2])}($|[,\s/])")
    lines = [n for n, line in enumerate(text.split("\n"), 1) if field.search(line)]
    return f"line {' or '.join(map(str, lines[:3]))}" if 0 < len(lines) <= 3 else ""


def _notes(diagnostics: list[Any]) -> Iterator[str]:
    """Each section that is not read, and the first finding of every other kind."""
    found: defaultdict[str, list[str]] = defaultdict(list)
    for own in diagnostics:
        if own.severity == "remark" or own.code.endswith(_OF_NO_EFFECT) or _HARMLESS.match(own.message):
            continue
        if own.code.endswith("UNSUPPORTED"):
            found[own.code + own.message[:24]].append(
                f"{WARNING}left out: {own.message.partition(': preserved')[0]}"
            )
        else:
            found[own.code].append(f"The reader says: {own.message}")
    for first, *rest in found.values():
        shown = first if len(first) <= _LONGEST_NOTE else f"{first[:_LONGEST_NOTE]}…"
        yield f"{shown} (and {len(rest)} like it)." if rest else f"{shown}."
