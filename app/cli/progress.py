"""A solve's progress, for a terminal."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from hourahead.solver.schema import Progress

_QUIET_S = 5.0
_LONGEST_S, _BEFORE_S, _GLANCE_S = 8.0, 2.0, 0.25


class ProgressLines:
    """Prints a line to standard error for each new phase, and every few seconds within one."""

    def __init__(self) -> None:
        self._last: Progress | None = None
        self._printed_at = time.monotonic()

    def __call__(self, progress: Progress) -> None:
        last = self._last
        if last and last.phase == progress.phase and progress.elapsed_s < last.elapsed_s + _QUIET_S:
            return
        self._last = progress
        self._print(f"{progress.elapsed_s:7.1f} s  {progress.phase:<12}{_figures(progress)}".rstrip())

    @contextmanager
    def during(self, work: str) -> Iterator[None]:
        """For work outside the solve, which is named only after a silence."""
        ended = threading.Event()

        def beat() -> None:
            while not ended.wait(_GLANCE_S):
                self._name(work, _LONGEST_S)

        # Making a large document's JSON stops every other thread for seconds.
        self._name(work, _BEFORE_S)
        thread = threading.Thread(target=beat, name="heartbeat", daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def _name(self, work: str, after_s: float) -> None:
        if time.monotonic() >= self._printed_at + after_s:
            self._print(f"{'':11}{work}")

    def _print(self, line: str) -> None:
        self._printed_at = time.monotonic()
        print(line, file=sys.stderr)


def _figures(progress: Progress) -> str:
    cost = "" if progress.cost is None else f"  cost {progress.cost:,.2f}"
    bound = "" if progress.lower_bound is None else f"  bound {progress.lower_bound:,.2f}"
    return cost + bound + ("" if progress.gap is None else f"  gap {progress.gap:.3%}")
