"""The time that a solve has, and where it goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from math import inf

_OVERTIME = 1.05


class OutOfTime(Exception):
    """The deadline passed."""


class Clock:
    """Times are in seconds since the solve began."""

    def __init__(self, limit: float | None = None) -> None:
        self._began = time.monotonic()
        self.limit = self.deadline = inf if limit is None else limit
        self.overtime = _OVERTIME * self.limit
        """The latest moment for a first plan. A share of the time does not move it."""
        self.spent: dict[str, float] = defaultdict(float)

    @property
    def now(self) -> float:
        return time.monotonic() - self._began

    def fork(self) -> "Clock":
        """A clock for another thread: the same time and limit, but its own deadline and phases."""
        other = copy(self)
        other.spent = defaultdict(float)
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
        if left <= 0:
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
    def phase(self, name: str) -> Iterator[None]:
        began = self.now
        try:
            yield
        finally:
            self.spent[name] += self.now - began
