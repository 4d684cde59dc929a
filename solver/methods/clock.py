"""The time that a solve has, and where it goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf


class OutOfTime(Exception):
    """The deadline passed."""


class Clock:
    """Times are in seconds since the solve began."""

    def __init__(self, limit: float | None = None) -> None:
        self._began = time.monotonic()
        self.limit = self.deadline = inf if limit is None else limit
        self.spent: dict[str, float] = defaultdict(float)

    @property
    def now(self) -> float:
        return time.monotonic() - self._began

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
