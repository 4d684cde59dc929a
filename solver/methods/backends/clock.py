"""The time that a solve has, and where it goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from math import inf
from threading import Event

_OVERTIME = 1.05


class OutOfTime(Exception):
    """The deadline passed, or the caller asked the solve to stop."""


class Clock:
    """Times are in seconds since the solve began. Once `stop` is set, only work in overtime goes on."""

    def __init__(self, limit: float | None = None, stop: Event | None = None) -> None:
        self._began, self._stop, self._heeds_stop = time.monotonic(), stop, True
        self.limit = self.deadline = inf if limit is None else limit
        self._latest = _OVERTIME * self.limit
        self.spent: dict[str, float] = defaultdict(float)

    @property
    def now(self) -> float:
        return time.monotonic() - self._began

    @property
    def can_stop(self) -> bool:
        return self._stop is not None

    @property
    def is_stopped(self) -> bool:
        return self._stop is not None and self._stop.is_set()

    @property
    def is_over(self) -> bool:
        return self.now >= self.deadline or (self._heeds_stop and self.is_stopped)

    def fork(self, in_overtime: bool = False) -> "Clock":
        """A clock for another thread: the same time and limit, but its own deadline and phases."""
        other = copy(self)
        other.spent = defaultdict(float)
        if in_overtime:
            other.deadline, other._heeds_stop = self._latest, False
        return other

    @contextmanager
    def share(self, part: float) -> Iterator[None]:
        """Work for a while as if the limit were this part of the time that is left."""
        before = self.limit
        self.limit = self.now + part * (before - self.now)
        try:
            with self.until(self.limit):
                yield
        finally:
            self.limit = before

    def left(self) -> float:
        """The time to the deadline, or OutOfTime."""
        left = self.deadline - self.now
        if left <= 0 or (self._heeds_stop and self.is_stopped):
            raise OutOfTime
        return left

    @contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """Work to another deadline for a while."""
        before, self.deadline = self.deadline, deadline
        try:
            yield
        finally:
            self.deadline = before

    @contextmanager
    def overtime(self, endless: bool = False) -> Iterator[None]:
        """For what no answer can do without. A share of the time does not move its deadline."""
        before, self._heeds_stop = self._heeds_stop, False
        try:
            with self.until(inf if endless else self._latest):
                yield
        finally:
            self._heeds_stop = before

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        began = self.now
        try:
            yield
        finally:
            self.spent[name] += self.now - began
