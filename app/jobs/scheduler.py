"""The scheduler: one idempotent loop, of which any number of copies may run."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import select

from hourahead.app import idempotency
from hourahead.app.db.database import OUT_OF_REACH
from hourahead.app.db.tables import MarketHead
from hourahead.app.jobs import queue
from hourahead.app.market.clock.rounds import keep_clearing, keep_dispatching
from hourahead.app.market.stored.definition import lock_market
from hourahead.app.service import Service

TICK_S = 0.5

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


@contextmanager
def _contained(market_id: str) -> Iterator[None]:
    """One market's fault must not stop the others."""
    try:
        yield
    except OUT_OF_REACH as error:
        log.error("market %s: the database did not answer: %s", market_id, getattr(error, "orig", error))
    except Exception:
        log.exception("market %s: the scheduler's step failed", market_id)
