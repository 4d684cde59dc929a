"""What every use case runs on: the database, the market's clock and the way to the workers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Protocol

from sqlalchemy.orm import Session

from hourahead.app.db.database import Database
from hourahead.app.db.tables import Job, Stage
from hourahead.app.limits import Limits

Clock = Callable[[], datetime]


def wall_clock() -> datetime:
    return datetime.now(UTC)


class Broker(Protocol):
    def send(self, job_id: str, stage: Stage) -> None:
        """Wake a worker. It never fails: the scheduler sends again what was lost."""

    def is_up(self) -> bool: ...


@dataclass(frozen=True)
class Service:
    database: Database
    broker: Broker
    clock: Clock = wall_clock
    limits: Limits = field(default_factory=Limits)

    @contextmanager
    def transaction(self) -> Iterator[Session]:
        """Commit, and only then tell the workers of the jobs that were announced."""
        with self.database.write() as session:
            yield session
        for job_id, stage in session.info.get("outbox", ()):
            self.broker.send(job_id, stage)


def announce(session: Session, job: Job) -> None:
    """Have a message sent for this job once the transaction has committed."""
    session.info.setdefault("outbox", []).append((job.id, job.stage))
