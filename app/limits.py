"""What the service refuses to take on. Each default is far above real use."""

import threading
import time
from collections.abc import Callable
from math import ceil

from pydantic import BaseModel, ConfigDict, Field

from hourahead.app.errors import TooManyError
from hourahead.solver.schema import Forecast, System
from hourahead.solver.schema.base import refuse

BURST_S = 10
"""A key that has been quiet may spend so many seconds' worth of requests at once."""


class Limits(BaseModel):
    model_config = ConfigDict(frozen=True)

    max_body_mb: float = Field(default=16, gt=0)
    max_states: int = Field(default=20_000, gt=0)
    max_live_studies: int = Field(default=20, gt=0)
    requests_per_s: float = Field(default=100, ge=1 / BURST_S)
    solver_memory_mb: int | None = Field(default=None, gt=0)
    lease_s: float = Field(default=30, ge=3)

    def check_states(self, system: System, forecast: Forecast, horizon: int, *place: str) -> None:
        """Refuse a forecast if some horizon has too many states: its scenarios, in every contingency."""
        counts = [len(period.scenarios) for period in forecast.periods]
        scenarios = max(sum(counts[t : t + horizon]) for t in range(max(len(counts) - horizon, 0) + 1))
        if (states := scenarios * (len(system.state_contingencies) + 1)) > self.max_states:
            why = f"with the contingencies they make {states} states in one case"
            refuse([((*place, "periods"), f"{why}; the limit is {self.max_states}")])


class Throttle:
    """A token bucket for each key, in this process."""

    def __init__(self, per_s: float, seconds: Callable[[], float] = time.monotonic) -> None:
        self._per_s, self._seconds = per_s, seconds
        self._buckets: dict[str, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def admit(self, key_id: str) -> None:
        with self._lock:
            now, full = self._seconds(), BURST_S * self._per_s
            tokens, then = self._buckets.get(key_id, (full, now))
            tokens = min(tokens + (now - then) * self._per_s, full)
            if tokens < 1:
                wait = ceil((1 - tokens) / self._per_s)
                raise TooManyError(f"a key may send {self._per_s:g} requests a second", retry_after_s=wait)
            self._buckets[key_id] = tokens - 1, now
