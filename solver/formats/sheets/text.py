"""From bytes to text, and the quoting that keeps a cell's text from changing or running as a formula."""

import codecs
import json
import re
import unicodedata
from contextlib import suppress

from hourahead.solver.formats.imported import refusal

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = re.compile("[À-ÿŠšŽžŒœ€£§°²³µ·«»–—‘’“”„…\xa0]{1,2}")
_FORMULA = re.compile("'*[=+@\\-＝＋＠－]")
_FRAGILE = re.compile("[\x00-\x1f\x7f\ufeff\ufffe\uffff]|_x[0-9a-fA-F]{4}_|x005F_")
TOTAL = re.compile("(grand |sub)?totals?:?|sum:?", re.IGNORECASE)


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if b"\0" in content[:2] and content[:2] != b"\0\0":
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return None


def decode(content: bytes, encoding: str | None, source: str, notes: list[str]) -> str:
    """Unicode, or the given code page. Western text in a Windows code page is read with a note."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise refusal(source, "", "is a workbook or an archive, not CSV text")
    chosen = marked_encoding(content) or encoding
    try:
        return content.decode(chosen or "utf-8")
    except UnicodeError as error:
        offset = error.start if isinstance(error, UnicodeDecodeError) else 0
    if chosen is None and _looks_western(content):
        notes.append(f"{source} is not UTF-8 and was read as cp1252; if letters look wrong, give --encoding.")
        return content.decode("cp1252")
    line = len(content[: offset + 1].splitlines())
    cure = "save it as UTF-8, or name its code page with --encoding, such as cp1250, cp1251, gbk or cp932"
    raise refusal(source, f"line {line}", f"is not {chosen or 'UTF-8'} text: {cure}")


def _looks_western(content: bytes) -> bool:
    """Western languages have an accent here and there; other scripts come as runs of high bytes."""
    if not content.decode("utf-8", "ignore").isascii():
        return False
    runs = re.findall("[^\x00-\x7f]+", content.decode("cp1252", "replace"))
    lone_pair = re.search(rb"(?<![A-Za-z])[\xc0-\xff]{2}(?![A-Za-z])", content)
    return not lone_pair and all(map(_WESTERN.fullmatch, runs))


def unquote(cell: str) -> str:
    """The text that a cell stands for."""
    text = unicodedata.normalize("NFC", cell.strip())
    if text.startswith("'\""):
        with suppress(ValueError):
            return str(json.loads(text[1:]))
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def quote(text: str) -> str:
    """A cell that `unquote` reads as this text, and that no spreadsheet takes for a formula."""
    cell = f"'{text}" if _FORMULA.match(text) else text
    if text and unquote(cell) == text and not _FRAGILE.search(text) and not TOTAL.fullmatch(text):
        return cell
    literal = json.dumps(text, ensure_ascii=not unicodedata.is_normalized("NFC", text))
    return "'" + re.sub("(?<=[0-9a-fA-F]{4})_|[\x7f\ufeff\ufffe\uffff]", _escape, literal)


def _escape(match: re.Match[str]) -> str:
    return f"\\u{ord(match[0]):04x}"


def is_named(header: str, *names: str) -> bool:
    return plain_name(header) in map(plain_name, names)


def plain_name(name: str) -> str:
    """A name without what people vary in it: letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-\ufeff]+", "", unicodedata.normalize("NFKC", name)).casefold()
