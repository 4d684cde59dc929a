"""What tables of forecasts and series share: a column of times, and columns named after resources."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from itertools import pairwise

from hourahead.solver.formats.sheets.table import Row, Table
from hourahead.solver.formats.sheets.text import plain_name

TIME = ("start", "time", "timestamp", "datetime", "interval_start", "date")


def is_named(header: str, *names: str) -> bool:
    return plain_name(header) in map(plain_name, names)


class Names:
    """Ids as a header may spell them: in another letter case or with spaces, as long as only one fits."""

    def __init__(self, known: Collection[str]) -> None:
        self.known = set(known)
        self._alike: dict[str, list[str]] = {}
        for name in self.known:
            self._alike.setdefault(plain_name(name), []).append(name)

    def __call__(self, text: str) -> str:
        alike = self._alike.get(plain_name(text), [])
        return alike[0] if len(alike) == 1 and text not in self.known else text


def step_of(
    table: Table, column: int, first_rows: Mapping[datetime, Row], given: timedelta | None
) -> timedelta:
    """The length of a period: as given, or the shortest step. Every time must lie on its grid."""
    times = sorted(first_rows)
    if not times:
        raise table.header_refusal(None, "has no rows below its header")
    step = given or min((later - time for time, later in pairwise(times)), default=timedelta(hours=1))
    for time in times:
        if (time - times[0]) % step:
            cause = (
                f"does not fit periods of {step / timedelta(minutes=1):g} minutes from {times[0].isoformat()}"
            )
            raise first_rows[time].refusal(column, cause)
    return step


def refuse_gaps(column: int, first_rows: Mapping[datetime, Row], step: timedelta) -> None:
    for time, later in pairwise(sorted(first_rows)):
        if later - time != step:
            cause = f"there is a gap before this row: no row is for {(time + step).isoformat()}"
            raise first_rows[later].refusal(column, cause)
