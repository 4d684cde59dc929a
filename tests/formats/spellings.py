"""Tables saved again in the ways that people and spreadsheets save them."""

import csv
import io
import re
from datetime import datetime
from zoneinfo import ZoneInfo

from hourahead.solver.formats import Spelling

_TIME = re.compile(r"\d{4}-\d\d-\d\dT.*")
_NUMBER = re.compile(r"-?\d+\.\d+(e.*)?")


def as_csv(rows, encoding="utf-8", **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue().encode(encoding)


def _each(rows, change, pattern=None):
    return [
        [change(cell) if not pattern or pattern.fullmatch(cell) else cell for cell in row] for row in rows
    ]


def _times(layout, zone):
    def local(cell):
        return datetime.fromisoformat(cell).astimezone(ZoneInfo(zone)).strftime(layout)

    return lambda rows: as_csv(_each(rows, local, _TIME))


def _decimal_commas(rows):
    return _each(rows, lambda cell: cell.replace(".", ","), _NUMBER)


def _other_case(rows):
    words = _each(rows[1:], str.upper, re.compile("true|false|must_run|unavailable"))
    return as_csv([[name.upper().replace("_", " ") for name in rows[0]], *words])


SPELLINGS = {
    "no byte-order mark": (as_csv, {}),
    "byte-order mark": (lambda rows: as_csv(rows, "utf-8-sig"), {}),
    "UTF-16 with tabs": (lambda rows: as_csv(rows, "utf-16", delimiter="\t"), {}),
    "Western code page": (lambda rows: as_csv(rows, "cp1252"), {}),
    "named code page": (lambda rows: as_csv(rows, "cp850"), {"encoding": "cp850"}),
    "semicolons and decimal commas": (lambda rows: as_csv(_decimal_commas(rows), delimiter=";"), {}),
    "quoted decimal commas": (lambda rows: as_csv(_decimal_commas(rows)), {}),
    "other letter case": (_other_case, {}),
    "spaces": (lambda rows: as_csv(_each(rows, " {} ".format)), {}),
    "a title": (lambda rows: as_csv([["Winter study, draft; v2"], [], *rows]), {}),
    "empty rows": (lambda rows: as_csv([line for row in rows for line in (row, [], [""] * len(row))]), {}),
    "an empty first column": (lambda rows: as_csv([["", *row, ""] for row in rows]), {}),
    "dotted dates": (_times("%d.%m.%Y %H:%M", "Europe/Oslo"), {"timezone": "Europe/Oslo"}),
    "American dates": (
        _times("%m/%d/%y %I:%M %p", "America/Chicago"),
        {"timezone": "America/Chicago", "date_order": "month-first"},
    ),
    "named months": (_times("%d %b %Y %H:%M:%S %z", "Asia/Kolkata"), {}),
}


def respell(folder, name):
    """Save every table of the folder in this spelling, and return the options that it needs."""
    save, options = SPELLINGS[name]
    for file in folder.iterdir():
        with file.open(encoding="utf-8-sig", newline="") as lines:
            rows = list(csv.reader(lines))
        file.write_bytes(save(rows))
    return Spelling(**options)


def comparable(case):
    """Tables list resources by kind, and write no `null` in `locked` and no empty map of probabilities."""
    data = case.model_dump()
    data["system"]["resources"] = sorted(data["system"]["resources"], key=lambda resource: resource["id"])
    for state in data["state"].values():
        state["locked"] = {n: on for n, on in enumerate(state["locked"]) if on is not None}
    for period in data["forecast"]["periods"]:
        for scenario in period["scenarios"]:
            scenario["probability"] = scenario["probability"] or 0
    return data
