"""The long-running processes. SIGTERM or Ctrl-C stops each of them cleanly."""

import logging
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress

import typer

from hourahead.app.cli.startup import open_database
from hourahead.app.clock import CheckedClock, ClockError
from hourahead.app.db.tables import Stage
from hourahead.app.jobs.celery import CeleryBroker, work
from hourahead.app.jobs.embedded import embedded_service
from hourahead.app.jobs.lifetime import end_with_parent
from hourahead.app.jobs.scheduler import keep_schedule
from hourahead.app.logs import start_logging
from hourahead.app.service import Service
from hourahead.app.settings import Settings, read_settings
from hourahead.solver.errors import InputError, Problem

log = logging.getLogger(__name__)


def serve(host: str, port: int) -> None:
    # Imported here, since workers need not hold the web framework.
    from hourahead.app.api.server import address_of, api_server, collect_garbage_rarely, listen

    start_logging()
    settings = read_settings()
    with (
        listen(host, port) as listener,
        _on(settings) if settings.broker_url else _embedded(settings) as service,
    ):
        server = api_server(service)
        # Uvicorn raises the signal again once it has stopped, which must not cut the workers' shutdown short.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, server.handle_exit)
        log.info(
            "serving on %s, with the console at /console/ and documentation at /docs", address_of(listener)
        )
        collect_garbage_rarely()
        server.run([listener])


def scheduler() -> None:
    with _on(_with_broker()) as service:
        start_logging()
        stopping = _stop_signal()
        log.info("keeping the schedule")
        keep_schedule(service, stopping)


def worker(stages: Sequence[Stage], supervised: bool) -> None:
    if supervised:
        end_with_parent()
    settings = _with_broker()
    with _on(settings) as service:
        start_logging()
        if len(stages) == 1:
            with suppress(ClockError):
                service.check_clock()  # so that a jump before its first job is known for one
            log.info("working on the queue %s", stages[0])
            work(service, settings, stages[0])
        else:
            service.database.close()
            _supervise(stages)


def _supervise(stages: Sequence[Stage]) -> None:
    """One process for each queue, so that no job waits behind one of another kind. They stop together."""
    stopping = _stop_signal()
    command = [sys.executable, "-P", "-m", "hourahead.app.cli", "worker", "--supervised", "--queue"]
    with ExitStack() as stack:
        children = [
            stack.enter_context(
                subprocess.Popen([*command, stage], stdin=subprocess.PIPE, start_new_session=True)
            )
            for stage in stages
        ]
        while not stopping.wait(0.5) and all(child.poll() is None for child in children):
            pass
        for child in children:
            child.terminate()
        for child in children:
            child.wait()
    if not stopping.is_set():
        log.error("a queue's process has ended, so the others were stopped too")
        raise typer.Exit(1)


@contextmanager
def _embedded(settings: Settings) -> Iterator[Service]:
    clock = CheckedClock(settings.max_clock_skew_s)
    with open_database() as database, embedded_service(database, clock, settings) as service:
        yield service


@contextmanager
def _on(settings: Settings) -> Iterator[Service]:
    with open_database() as database, closing(CeleryBroker(settings)) as broker:
        yield Service(database, broker, CheckedClock(settings.max_clock_skew_s), settings)


def _with_broker() -> Settings:
    settings = read_settings()
    if settings.broker_url is None:
        why = "is not set; without a broker, `hourahead serve` solves and keeps the schedule itself"
        raise InputError([Problem("HOURAHEAD_BROKER_URL", why)])
    return settings


def _stop_signal() -> threading.Event:
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # A handler interrupts the main thread, which may hold the event's lock. Another thread can wait.
        signal.signal(number, lambda *_: threading.Thread(target=stopping.set).start())
    return stopping
