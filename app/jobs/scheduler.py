"""The scheduler: one idempotent loop, of which any number of copies may run."""

import logging
import threading
import time
from collections.abc import Container, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress

from sqlalchemy import select

from hourahead.app import idempotency
from hourahead.app.clock import ClockError
from hourahead.app.db.database import OUT_OF_REACH, cause_of, is_locked_out
from hourahead.app.db.tables import MarketHead
from hourahead.app.jobs import queue
from hourahead.app.market.clock.invoicing import claim_day, draft_invoices, issue
from hourahead.app.market.clock.rounds import keep_clearing, keep_dispatching
from hourahead.app.market.stored.definition import lock_market, read_market
from hourahead.app.service import Outbox, Service

TICK_S = 0.5
INVOICING_S = 2.0
"""After so long, a round invoices one day of each market at most: a backlog must not stop the clock."""
GLANCE_S, QUEUEING_S = 0.1, 5.0
"""How long a round waits for a market's lock, and how long a thread then does, beside the next rounds."""
QUEUEING_THREADS = 4

log = logging.getLogger(__name__)


def keep_schedule(service: Service, stopping: threading.Event) -> None:
    # What kept the scheduler from the database kept the workers from renewing, so they get time for that.
    grace_s = service.limits.lease_s / 3
    calm_from = time.monotonic() + grace_s
    queueing: dict[str, Future[None]] = {}
    threads = ThreadPoolExecutor(QUEUEING_THREADS, "scheduler")
    while not stopping.is_set():
        queueing = {market_id: turn for market_id, turn in queueing.items() if not turn.done()}
        try:
            for market_id in tick(service, queueing, expiring=time.monotonic() >= calm_from):
                queueing[market_id] = threads.submit(_queue_for, service, market_id)
        except (*OUT_OF_REACH, ClockError) as error:
            if not isinstance(error, ClockError):  # the service has said that
                log.error("the database is out of reach: %s", cause_of(error))
            stopping.wait(TICK_S)
            calm_from = time.monotonic() + TICK_S + grace_s
        except Exception:
            log.exception("the scheduler's round failed")
        stopping.wait(TICK_S)
    threads.shutdown(cancel_futures=True)


def tick(service: Service, skipping: Container[str] = (), expiring: bool = True) -> list[str]:
    """Do all that is due now, and name the markets that were locked."""
    with service.database.read() as session:
        markets = session.scalars(select(MarketHead.id).where(MarketHead.scheduled)).all()
    locked: list[str] = []
    # The workers hear of a gate's jobs together, so that the first to start knows how many are behind it.
    held: Outbox = []
    try:
        for market_id in markets:
            if market_id not in skipping and not _keep_market(service, market_id, GLANCE_S, held):
                locked.append(market_id)
    finally:
        service.send(held)
    with service.transaction() as session:
        if expiring:
            queue.expire_leases(session, service.clock(), service.limits.lease_s)
        queue.recover(session, service.clock(), service.limits.lease_s)
    with _contained("old idempotency keys"), service.transaction(GLANCE_S) as session:
        idempotency.forget_old(session, service.clock())
    until = time.monotonic() + INVOICING_S
    for market_id in markets:
        if market_id not in skipping and market_id not in locked:
            with _contained(f"market {market_id}"):
                while _invoice_a_day(service, market_id, GLANCE_S) and time.monotonic() < until:
                    pass
    return locked


def _keep_market(service: Service, market_id: str, wait_s: float, held: Outbox | None = None) -> bool:
    """False if it was locked. Contracts come before the dispatch that runs under them."""
    for step in (keep_clearing, keep_dispatching):
        with _contained(f"market {market_id}") as lockouts, service.transaction(wait_s, held) as session:
            step(lock_market(session, market_id), service.clock())
        if lockouts:
            return False
    return True


def _queue_for(service: Service, market_id: str) -> None:
    """A busy market is never free at a glance, but has a turn for whoever waits."""
    with suppress(ClockError), _contained(f"market {market_id}"):
        if _keep_market(service, market_id, QUEUEING_S):
            _invoice_a_day(service, market_id, QUEUEING_S)
        else:
            log.error("market %s: its clock stands, since another transaction keeps it locked", market_id)


def _invoice_a_day(service: Service, market_id: str, wait_s: float) -> bool:
    """False if none is due. Two schedulers may draft the same day, but only one stores it."""
    with service.transaction(wait_s) as session:
        day = claim_day(lock_market(session, market_id), now := service.clock())
    if day is None:
        return False
    try:
        with service.database.read() as session:
            draft = draft_invoices(read_market(session, market_id), day, now)
    except OUT_OF_REACH:
        raise
    except Exception:
        log.exception("market %s: %s cannot be settled, so its invoices wait", market_id, day)
        return True
    if draft.version == 1:
        with service.transaction(QUEUEING_S) as session:
            issue(lock_market(session, market_id), draft, service.clock())
    return True


@contextmanager
def _contained(what: str) -> Iterator[list[Exception]]:
    """One market's fault must not stop the others. The list gets the error if a lock was the cause."""
    lockouts: list[Exception] = []
    try:
        yield lockouts
    except ClockError:
        raise
    except OUT_OF_REACH as error:
        if is_locked_out(error):
            lockouts.append(error)
        else:
            log.error("%s: the database did not answer: %s", what, cause_of(error))
    except Exception:
        log.exception("%s: the scheduler's step failed", what)
