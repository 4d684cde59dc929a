"""What every use case runs on: the database, the market's clock and the way to the workers."""

import logging
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Protocol

from sqlalchemy import select
from sqlalchemy.orm import Session

from hourahead.app.clock import CheckedClock, Clock, ClockError
from hourahead.app.clock import wall_clock as wall_clock
from hourahead.app.db.database import Database
from hourahead.app.db.tables import AuditEvent, Job, Stage
from hourahead.app.limits import Limits

WRONG_CLOCK = "wrong_clock"
REPORT_S = 60.0
"""A process whose clock is wrong says so this often in the audit trail, where other processes can see it."""

Outbox = list[tuple[str, Stage]]

log = logging.getLogger(__name__)


class Broker(Protocol):
    def send(self, job_id: str, stage: Stage) -> None:
        """Wake a worker. It never fails: the scheduler sends again what was lost."""

    def is_up(self) -> bool: ...


@dataclass
class Service:
    database: Database
    broker: Broker
    clock: Clock = wall_clock
    limits: Limits = field(default_factory=Limits)
    _quiet_until: dict[type[ClockError], float] = field(default_factory=dict, init=False)

    @contextmanager
    def transaction(self, lock_wait_s: float | None = None, held: Outbox | None = None) -> Iterator[Session]:
        """Commit, and only then tell the workers of the jobs that were announced, or add them to `held`."""
        with self._reporting(), self.database.write(lock_wait_s) as session, self._on_time(session):
            yield session
        if held is None:
            self.send(session.info.get("outbox", []))
        else:
            held += session.info.get("outbox", [])

    def send(self, outbox: Outbox) -> None:
        for job_id, stage in outbox:
            self.broker.send(job_id, stage)

    def check_clock(self) -> None:
        with self._reporting(), self.database.read() as session, self._on_time(session):
            pass

    def on_trusted_time(self) -> "Service":
        """For work that closes no gate, and so can go on by the database's clock while this one is wrong."""
        if not isinstance(self.clock, CheckedClock):
            return self
        with suppress(ClockError):
            self.check_clock()
        return replace(self, clock=self.clock.trusted_time)

    @contextmanager
    def _on_time(self, session: Session) -> Iterator[None]:
        if not isinstance(self.clock, CheckedClock):
            yield
            return
        since = self.clock.check(session)
        try:
            yield
        finally:
            self.clock.confirm(since)  # also after a refusal, which a wrong time may have caused

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
            self._quiet_until.clear()
        except ClockError as error:
            is_due = time.monotonic() >= self._quiet_until.get(type(error), 0.0)
            if is_due and isinstance(self.clock, CheckedClock):
                self._quiet_until[type(error)] = time.monotonic() + REPORT_S
                log.error("%s", error)
                detail = {"process": f"{os.getpid()}@{socket.gethostname()}", "cause": error.detail}
                with self.database.write() as session:
                    session.add(AuditEvent(at=self.clock.trusted_time(), action=WRONG_CLOCK, detail=detail))
            raise


def wrong_clocks(session: Session, now: datetime) -> dict[str, str]:
    """The processes that have lately reported a wrong clock, each with its last cause."""
    since = now - timedelta(seconds=2 * REPORT_S)
    reports = select(AuditEvent.detail).where(AuditEvent.action == WRONG_CLOCK, AuditEvent.at > since)
    return {own["process"]: own["cause"] for own in session.scalars(reports.order_by(AuditEvent.at))}


def announce(session: Session, job: Job) -> None:
    """Have a message sent for this job once the transaction has committed."""
    session.info.setdefault("outbox", []).append((job.id, job.stage))
