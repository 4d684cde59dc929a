"""The options that settle what a file leaves ambiguous."""

import codecs
import re
from collections.abc import Iterator
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from hourahead.solver.schema.base import Document, Fault

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["day-first", "month-first"]
RepeatedHour = Literal["first", "second", "in-order"]
HourConvention = Literal["beginning", "ending"]

OPTION = re.compile(r"--(encoding|decimal|date-order|timezone|repeated-hour|hour-convention)\b")
"""How a refusal names the option that settles it."""


class Spelling(Document):
    """What is left unset is worked out from the file, or the file is refused."""

    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    repeated_hour: RepeatedHour | None = None
    hour_convention: HourConvention | None = None

    def faults(self) -> Iterator[Fault]:
        if not _is_code_page(self.encoding or "utf-8"):
            yield ("encoding",), f"unknown encoding {self.encoding!r}: give one such as utf-8 or cp1252"
        try:
            ZoneInfo(self.timezone or "UTC")
        except (ZoneInfoNotFoundError, ValueError, OSError):
            yield ("timezone",), f"unknown time zone {self.timezone!r}: give one such as Europe/Oslo or UTC"


def _is_code_page(name: str) -> bool:
    """Python also has codecs for escapes and host names, in which no file is saved."""
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return codecs.lookup(name).name not in ("idna", "punycode", "unicode-escape", "raw-unicode-escape")
