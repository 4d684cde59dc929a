"""The scheduler: one idempotent loop, of which any number of copies may run."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import select

from hourahead.app import idempotency
from hourahead.app.db.database import OUT_OF_REACH
from hourahead.app.db.tables import MarketHead
from hourahead.app.jobs import queue
from hourahead.app.market.clock.invoicing import claim_day, draft_invoices, issue
from hourahead.app.market.clock.rounds import keep_clearing, keep_dispatching
from hourahead.app.market.stored.definition import lock_market, read_market
from hourahead.app.service import Service

TICK_S = 0.5
INVOICING_S = 2.0
"""After so long, a round invoices one day of each market at most: a backlog must not stop the clock."""

log = logging.getLogger(__name__)


def keep_schedule(service: Service, stopping: threading.Event) -> None:
    while not stopping.is_set():
        try:
            tick(service)
        except OUT_OF_REACH as error:
            log.error("the database is out of reach: %s", getattr(error, "orig", error))
            stopping.wait(4 * TICK_S)
        except Exception:
            log.exception("the scheduler's round failed")
        stopping.wait(TICK_S)


def tick(service: Service) -> None:
    """Do all that is due now. Contracts come before the dispatch that runs under them."""
    with service.database.read() as session:
        markets = session.scalars(select(MarketHead.id).where(MarketHead.scheduled)).all()
    for market_id in markets:
        for step in (keep_clearing, keep_dispatching):
            with _contained(market_id), service.transaction() as session:
                step(lock_market(session, market_id), service.clock())
    with service.transaction() as session:
        queue.recover(session, service.clock(), service.limits.lease_s)
    with service.transaction() as session:
        idempotency.forget_old(session, service.clock())
    until = time.monotonic() + INVOICING_S
    for market_id in markets:
        with _contained(market_id):
            while _invoice_a_day(service, market_id) and time.monotonic() < until:
                pass


def _invoice_a_day(service: Service, market_id: str) -> bool:
    """False if none is due. Two schedulers may draft the same day, but only one stores it."""
    with service.transaction() as session:
        day = claim_day(lock_market(session, market_id), service.clock())
    if day is None:
        return False
    try:
        with service.database.read() as session:
            draft = draft_invoices(read_market(session, market_id), day, service.clock())
    except OUT_OF_REACH:
        raise
    except Exception:
        log.exception("market %s: %s cannot be settled, so its invoices wait", market_id, day)
        return True
    if draft.version == 1:
        with service.transaction() as session:
            issue(lock_market(session, market_id), draft, service.clock())
    return True


@contextmanager
def _contained(market_id: str) -> Iterator[None]:
    """One market's fault must not stop the others."""
    try:
        yield
    except OUT_OF_REACH as error:
        log.error("market %s: the database did not answer: %s", market_id, getattr(error, "orig", error))
    except Exception:
        log.exception("market %s: the scheduler's step failed", market_id)
