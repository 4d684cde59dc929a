"""The workers and the scheduler as threads of `hourahead serve`, for when there is no broker."""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from queue import SimpleQueue

from hourahead.app.clock import Clock, wall_clock
from hourahead.app.db.database import Database
from hourahead.app.db.tables import STAGES, Stage
from hourahead.app.jobs.runner import Runner
from hourahead.app.jobs.scheduler import keep_schedule
from hourahead.app.jobs.solver_process import ProcessSolver
from hourahead.app.limits import Limits
from hourahead.app.service import Service


class LocalBroker:
    def __init__(self) -> None:
        self.queues: dict[Stage, SimpleQueue[str]] = {stage: SimpleQueue() for stage in STAGES}

    def send(self, job_id: str, stage: Stage) -> None:
        self.queues[stage].put(job_id)

    def is_up(self) -> bool:
        return True


@contextmanager
def embedded_service(
    database: Database, clock: Clock = wall_clock, limits: Limits | None = None
) -> Iterator[Service]:
    """A service with one worker for each queue and a scheduler. On leaving, running jobs are handed back."""
    broker, stopping = LocalBroker(), threading.Event()
    service = Service(database, broker, clock, limits or Limits())
    threads = [threading.Thread(target=keep_schedule, args=(service, stopping), name="scheduler")]
    for stage, messages in broker.queues.items():
        threads.append(threading.Thread(target=_work, args=(service, stage, messages, stopping), name=stage))
    for thread in threads:
        thread.start()
    try:
        yield service
    finally:
        stopping.set()
        for messages in broker.queues.values():
            messages.put("")
        for thread in threads:
            thread.join()


def _work(service: Service, stage: Stage, messages: SimpleQueue[str], stopping: threading.Event) -> None:
    with closing(ProcessSolver(service.limits.solver_memory_mb)) as solver:
        runner = Runner(service, solver, stopping)
        while True:
            if stage != "study":  # a study can wait for the imports, and many services never run one
                solver.stand_by()
            job_id = messages.get()
            if stopping.is_set():
                return
            runner.run(job_id)
