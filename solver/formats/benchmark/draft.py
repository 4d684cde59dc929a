"""A case as it is put together from a benchmark's file, with the notes on it."""

from collections.abc import Collection, Sequence
from datetime import UTC, datetime, timedelta
from difflib import get_close_matches
from itertools import groupby
from pathlib import Path
from typing import Any

from hourahead.solver.errors import InputError
from hourahead.solver.formats.benchmark.records import Record
from hourahead.solver.formats.imported import WARNING, Imported, Origins, refusal, some
from hourahead.solver.schema import Case
from hourahead.solver.schema.base import Place, pointer_to

START = datetime(2026, 1, 1, tzinfo=UTC)
Data = dict[str, Any]


def stated(**fields: Any) -> Data:
    return {name: value for name, value in fields.items() if value is not None}


class Draft:
    """`place` is always one in the file. The case's own refusals are led back to it."""

    def __init__(self, source: str | None, periods: int, minutes: float = 60, scenario: str = "base") -> None:
        self.source, self._minutes, self._scenario = source, minutes, scenario
        self.rules: Data = {}
        self.state: dict[str, Data] = {}
        self.required_mw: Sequence[float] = ()
        self.parts: dict[str, list[Data]] = {name: [] for name in _POINTERS}
        self._mw: list[dict[str, float]] = [{} for _ in range(periods)]
        self._origins, self._notes = Origins(), dict[str, list[str]]()

    def refusal(self, place: Place, cause: str) -> InputError:
        return refusal(self.source, pointer_to(place), cause)

    def note(self, sentence: str, *names: str) -> None:
        """One sentence serves all the names that it is said of."""
        self._notes.setdefault(sentence, []).extend(names)

    def warn(self, sentence: str, *names: str) -> None:
        self.note(WARNING + sentence, *names)

    def note_strangers(self, record: Record) -> None:
        for text in dict.fromkeys(record.strangers(_with_nearest)):
            self.warn("these keys are not known, and are left out", text)

    def add(self, part: str, place: Place, **fields: Any) -> None:
        self._origins.add(f"{_POINTERS[part]}/{len(self.parts[part])}", pointer_to(place))
        self.parts[part].append(stated(**fields))

    def set_state(self, name: str, place: Place, **fields: Any) -> None:
        self._origins.add(pointer_to(("state", name)), pointer_to(place))
        self.state[name] = stated(**fields)

    def add_offers(self, name: str, place: Place, by_period: Sequence[Data]) -> None:
        """One offer for each run of periods with the same terms."""
        first = 0
        for terms, run in groupby(by_period):
            last = first + len(list(run))
            span = self._time(first) if first else None, self._time(last) if last < len(by_period) else None
            self.add("offers", place, resource=name, start=span[0], end=span[1], **terms)
            first = last

    def add_load(self, name: str, bus: str, place: Place, mw: Sequence[float], **fields: Any) -> None:
        self.add("resources", place, id=name, kind="load", bus=bus, mw=max(mw, key=abs), **fields)
        self._forecast(name, mw)

    def add_profiled(
        self,
        name: str,
        bus: str,
        place: Place,
        least: Sequence[float],
        most: Sequence[float],
        prices: Sequence[float],
    ) -> None:
        """A unit that is always on, between two series."""
        size, terms = max(most), []
        for t, (low, high) in enumerate(zip(least, most, strict=True)):
            if low > high:
                raise self.refusal(
                    place, f"its minimum {low:g} is above its maximum {high:g} in period {t + 1}"
                )
        # The forecast caps a minimum too, so a unit that must be taken whole needs only one offer.
        for low, price in zip(
            [size] * len(most) if tuple(least) == tuple(most) else least, prices, strict=True
        ):
            energy = [{"mw": size, "price": price}]
            terms.append(stated(commitment="must_run", min_mw=low or None, energy=energy))
        self.add("resources", place, id=name, kind="generator", bus=bus, max_mw=size)
        self.add_offers(name, place, terms)
        self._forecast(name, most)

    def _forecast(self, name: str, values: Sequence[float]) -> None:
        if len(set(values)) > 1:
            for period, mw in zip(self._mw, values, strict=True):
                period[name] = mw

    def _time(self, t: int) -> datetime:
        return START + t * timedelta(minutes=self._minutes)

    def imported(self) -> Imported:
        periods: list[Data] = [{"scenarios": [{"id": self._scenario, "mw": mw}]} for mw in self._mw]
        for period, mw in zip(periods, self.required_mw, strict=False):
            period["requirements"] = [{"up_mw": mw}]
        parts = self.parts
        system = {name: parts[name] for name in ("resources", "contingencies")} | {"rules": self.rules}
        data = stated(
            name=self.source
            and Path(self.source)
            .name.removesuffix(".gz")
            .removesuffix(".json")
            .encode(errors="replace")
            .decode(),
            system={"network": {name: parts[name] for name in ("buses", "branches")}, **system},
            offers=parts["offers"],
            forecast={"start": START, "period_minutes": self._minutes, "periods": periods},
            state=self.state,
        )
        with self._origins.named(self.source):
            case = Case.parse(data)
        self.note(f"Assumed: the file has no date, so its first period begins at {START:%Y-%m-%d %H:%M} UTC")
        told = ((text, list(dict.fromkeys(names))) for text, names in self._notes.items())
        return Imported(
            case, tuple(f"{text}: {some(names)}." if names else f"{text}." for text, names in told)
        )


_POINTERS = {
    "buses": "/system/network/buses",
    "branches": "/system/network/branches",
    "resources": "/system/resources",
    "contingencies": "/system/contingencies",
    "offers": "/offers",
}


def _with_nearest(key: str, known: list[str]) -> str:
    nearest = get_close_matches(key[:128], known, n=1, cutoff=0.8)
    return f"{key!r:.80}" + (f" (did you mean {nearest[0]!r}?)" if nearest else "")


def unused_id(wanted: str, taken: Collection[str]) -> str:
    while wanted in taken:
        wanted += "_"
    return wanted
