"""The time, and whether it can be trusted. What a wrong clock closes, publishes or bills stays so."""

import sys
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from hourahead.app.db.columns import DatabaseSeconds
from hourahead.app.errors import UnavailableError

SETTLE_S = 300.0
"""A jump of the database's own clock is believed once it has lasted so long."""

Clock = Callable[[], datetime]


def wall_clock() -> datetime:
    return datetime.now(UTC)


def steady_seconds() -> float:
    """Nobody can set this clock, and it goes on while the machine sleeps."""
    return time.clock_gettime(time.CLOCK_BOOTTIME if sys.platform == "linux" else time.CLOCK_MONOTONIC)


class ClockError(UnavailableError):
    pass


class JumpError(ClockError):
    """It is the database's clock that is in doubt."""


class CheckedClock:
    """The wall clock, compared with the database's.

    On one machine the two jump together, so the database's is in turn compared with the time that has passed.
    """

    def __init__(self, most_skew_s: float) -> None:
        self._most = most_skew_s
        self._lock = threading.Lock()
        self._offset: float | None = None  # from the steady clock to the database's
        self._jumped_at: float | None = None
        self._strayed = (-1.0, 0.0)  # when a reading was last wrong, and by how much

    def __call__(self) -> datetime:
        before, now, after = steady_seconds(), wall_clock(), steady_seconds()
        if self._offset is not None:
            skew = _beyond(now.timestamp() - self._offset, before, after)
            if abs(skew) > self._most:
                self._strayed = after, skew
        return now

    def trusted_time(self) -> datetime:
        """The database's time, without a jump that is not yet believed."""
        if self._offset is None:
            return wall_clock()
        return datetime.fromtimestamp(steady_seconds() + self._offset, UTC)

    def check(self, session: Session) -> float:
        """Raise a ClockError unless the clocks agree. The answer is for `confirm`."""
        before = steady_seconds()
        theirs = session.execute(select(DatabaseSeconds())).scalar_one()
        after = steady_seconds()
        with self._lock:
            jump = 0.0 if self._offset is None else _beyond(theirs - self._offset, before, after)
            if abs(jump) > self._most:
                self._jumped_at = self._jumped_at or after
                if (left := self._jumped_at + SETTLE_S - after) > 0:
                    raise JumpError(
                        f"the database's clock has jumped by {jump:+.0f} s, so nothing is changed "
                        f"until it is put back, or for {left:.0f} s more"
                    )
            self._jumped_at = None
            # A slow answer says only that the time lay between question and answer.
            self._offset = theirs - (before + after) / 2 if self._offset is None else self._offset + jump
        self()
        self.confirm(after)
        return after

    def confirm(self, since: float) -> None:
        """Raise a ClockError if any reading since the check was wrong, even a single one."""
        when, skew = self._strayed
        if when >= since:
            raise ClockError(
                f"this process's clock is {abs(skew):.0f} s {'ahead of' if skew > 0 else 'behind'} "
                "the database's"
            )


def _beyond(value: float, low: float, high: float) -> float:
    return value - min(max(value, low), high)
