"""MW over evenly spaced periods, by resource."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.schema import Forecast

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Series:
    """`mw[t, n]` is the mean of `names[n]` over period t. NaN is a gap."""

    start: datetime
    step: timedelta
    names: tuple[str, ...]
    mw: Floats

    def __post_init__(self) -> None:
        self.mw.flags.writeable = False

    @classmethod
    def of(cls, start: datetime, step: timedelta, columns: Mapping[str, Sequence[float | None]]) -> Self:
        return cls(start, step, tuple(columns), np.array(list(columns.values()), dtype=float).T)

    def __len__(self) -> int:
        return len(self.mw)

    @property
    def end(self) -> datetime:
        return self.start + len(self) * self.step

    def at(self, time: datetime) -> dict[str, float]:
        """The values of the period that holds this time."""
        first = self.start + (time - self.start) // self.step * self.step
        return dict(zip(self.names, self.between(first, first + self.step).mw[0].tolist(), strict=True))

    def between(self, start: datetime, end: datetime) -> "Series":
        """The periods from `start` to `end`, which must be edges of periods that the series has."""
        wanted = f"{start.isoformat()} to {end.isoformat()}"
        if not self.start <= start <= end <= self.end:
            held = f"{self.start.isoformat()} to {self.end.isoformat()}"
            raise InputError([Problem("", f"the series runs from {held}, and does not cover {wanted}")])
        if (start - self.start) % self.step or (end - start) % self.step:
            raise InputError([Problem("", f"{wanted} does not fit the series' periods of {self.step}")])
        rows = slice((start - self.start) // self.step, (end - self.start) // self.step)
        return Series(start, self.step, self.names, self.mw[rows])

    def before(self, time: datetime) -> "Series":
        """The periods that have ended by this time."""
        return Series(self.start, self.step, self.names, self.mw[: max(0, (time - self.start) // self.step)])

    def select(self, names: Sequence[str]) -> "Series":
        index = {name: n for n, name in enumerate(self.names)}
        return Series(self.start, self.step, tuple(names), self.mw[:, [index[name] for name in names]])

    def averaged(self, step: timedelta) -> "Series":
        """Means over longer periods. What is left over at the end is dropped."""
        if step % self.step:
            raise InputError([Problem("", f"periods of {self.step} do not add up to periods of {step}")])
        size = step // self.step
        whole = self.mw[: len(self) // size * size]
        return Series(self.start, step, self.names, whole.reshape(-1, size, len(self.names)).mean(axis=1))

    def to_forecast(self) -> Forecast:
        """A forecast with one scenario a period."""
        periods = [
            {"scenarios": [{"id": "forecast", "mw": dict(zip(self.names, row, strict=True))}]}
            for row in self.mw.tolist()
        ]
        minutes = self.step / timedelta(minutes=1)
        return Forecast.parse({"start": self.start, "period_minutes": minutes, "periods": periods})
