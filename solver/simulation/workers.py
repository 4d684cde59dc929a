"""The periods of independent runs, spread over processes that end with their parent."""

import os
import signal
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context
from multiprocessing.connection import Connection
from threading import Thread

from hourahead.solver.errors import SolveError
from hourahead.solver.simulation.replays import Replay, Step
from hourahead.solver.simulation.steps import next_step


def remaining_steps(replays: Mapping[int, Replay], jobs: int) -> Generator[tuple[int, int, Step], None, None]:
    """Each step as it is finished, after its replay's key and its own index."""
    waiting = {key: replay for key, replay in replays.items() if not replay.finished}
    if min(jobs, len(waiting)) > 1:
        yield from _in_parallel(waiting, min(jobs, len(waiting)))
        return
    for key, replay in waiting.items():
        while not replay.finished:
            step = next_step(replay)
            yield key, replay.done, step
            replay = replay.after(step)


def _in_parallel(replays: Mapping[int, Replay], jobs: int) -> Iterator[tuple[int, int, Step]]:
    context = get_context("spawn")  # HiGHS must not be forked after a solve
    watched, lifeline = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, context, _end_with, (watched,))
    running = {}
    try:
        for key, replay in replays.items():
            running[pool.submit(next_step, replay)] = key, replay
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                (key, replay), step = running.pop(future), future.result()
                if not (later := replay.after(step)).finished:
                    running[pool.submit(next_step, later)] = key, later
                yield key, replay.done, step
        pool.shutdown()
    except BrokenProcessPool:
        raise SolveError("a worker process was killed; if memory ran out, try fewer jobs") from None
    finally:
        lifeline.close()
        pool.shutdown(cancel_futures=True)
        watched.close()


def _end_with(lifeline: Connection) -> None:
    """A solve cannot be interrupted, so a thread ends the process once the parent lets go or dies."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=watch, daemon=True).start()
