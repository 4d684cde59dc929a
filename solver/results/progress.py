"""What a solve says while it runs."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf

from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.results.document import checked_bound, relative_gap
from hourahead.solver.schema import Progress

HEARTBEAT_S = 2.5


class Reporter:
    """Keeps the best cost and bound that any thread has found, and tells one listener."""

    def __init__(self, clock: Clock, listener: Callable[[Progress], None] | None, is_ac: bool) -> None:
        self._clock, self._listener, self._is_ac = clock, listener, is_ac
        self._cost, self._bound, self._lock = inf, -inf, threading.Lock()
        self._last, self._told_at = ("building", inf, -inf), 0.0

    def forget(self) -> None:
        """Another problem is solved from now on."""
        self._cost, self._bound = inf, -inf

    def of_search(self, phase: str, cost: float, bound: float) -> None:
        with self._lock:
            self._cost, self._bound = min(self._cost, cost), max(self._bound, bound)
            # What the DC plan costs and proves does not hold on the AC network.
            self._tell(phase, *((inf, -inf) if self._is_ac else (self._cost, self._bound)))

    def of_ac(self, cost: float) -> None:
        with self._lock:
            self._tell("ac", cost, -inf)

    @contextmanager
    def heartbeat(self) -> Iterator[None]:
        """Repeat the last report while a long step has nothing new to say. Afterwards nothing is reported."""
        ended = threading.Event()

        def beat() -> None:
            while self._listener is not None and not ended.wait(HEARTBEAT_S):
                with self._lock:
                    if self._clock.now >= self._told_at + HEARTBEAT_S:
                        self._tell(*self._last)

        thread = threading.Thread(target=beat, name="heartbeat", daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
            with self._lock:
                self._listener = None

    def _tell(self, phase: str, cost: float, bound: float) -> None:
        self._last, self._told_at = (phase, cost, bound), self._clock.now
        if self._listener is not None:
            bound, _ = checked_bound(bound, cost)
            progress = Progress(
                phase=phase,
                elapsed_s=self._told_at,
                cost=cost if cost < inf else None,
                lower_bound=min(bound, cost) if bound > -inf else None,
                gap=relative_gap(cost, bound) if cost - bound < inf else None,
            )
            self._listener(progress)
