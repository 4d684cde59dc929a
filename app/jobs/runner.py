"""Running one job: claim it, watch its solve, publish. Celery and the embedded service both do this."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing
from contextvars import copy_context
from typing import TypeVar

from sqlalchemy.orm import Session

from hourahead.app import logs
from hourahead.app.db.columns import decode
from hourahead.app.db.database import OUT_OF_REACH, cause_of, is_locked_out
from hourahead.app.jobs import queue
from hourahead.app.jobs.queue import Claim
from hourahead.app.jobs.solver_process import CrashError, ProcessSolver
from hourahead.app.market.clock.publishing import finish
from hourahead.app.service import Service
from hourahead.solver.errors import SolveError
from hourahead.solver.schema import Case, Progress, Result

SHOWN_STATES = 5
RENEW_S = 1.0
OVERRUN_S = 60.0
"""Solvers overrun their time limit. Half of it again and this much later, the process is killed."""
AHEAD_SHARE, AHEAD_LEAST_S, AHEAD_MOST_S = 0.75, 5.0, 120.0
"""A dispatch that looks ahead is killed after this part of its limit, which leaves time for its interval."""
RETRY_S, KEEP_S = 0.25, 900.0
"""While the database cannot take the end of a solve, it is offered this often, and for so long."""
LOCKED_OUT_S = 3.0
"""After so long a result waits for its locked market in a thread, and the worker takes its next job."""

AnswerT = TypeVar("AnswerT")

log = logging.getLogger(__name__)


class _OutOfShareError(Exception):
    """The solve found no plan in its share of the time, but there is more."""


class _LockedOutError(Exception):
    pass


class Runner:
    def __init__(self, service: Service, solver: ProcessSolver, stopping: threading.Event) -> None:
        self._given = self._service = service
        self._solver = solver
        self._stopping = stopping

    def run(self, job_id: str) -> None:
        """Run the job if it is still queued. Whatever goes wrong, the worker lives on."""
        context = logs.job_id.set(job_id)
        try:
            _survive(job_id, lambda: self._claim_and_solve(job_id))
        finally:
            logs.job_id.reset(context)

    def _claim_and_solve(self, job_id: str) -> None:
        service = self._service = self._given.on_trusted_time()
        with service.transaction() as session:
            claim = queue.claim(session, job_id, service.clock(), service.limits.lease_s)
        if claim is None:
            return None
        log.info("job %s: started", job_id)
        try:
            result = self._result(claim)
        except (CrashError, _OutOfShareError) as error:
            log.error("job %s: %s", job_id, cause := str(error))
            self._insist(claim, lambda session: queue.retry(session, claim.holds(), cause, service.clock()))
        except Exception as error:
            self._fail(claim, error)
        else:
            if result is not None:
                return self._publish(claim, result, LOCKED_OUT_S)
            with service.transaction() as session:
                queue.release(session, claim)
            log.info("job %s: stopped", job_id)

    def _publish(self, claim: Claim, result: Result, locked_out_s: float) -> None:
        def publish(session: Session) -> bool:
            return finish(session, claim, result, self._service.clock()) or queue.has_succeeded(
                session, claim
            )

        try:
            is_kept = self._insist(claim, publish, locked_out_s)
            log.info("job %s: %s", claim.job_id, "succeeded" if is_kept else "stopped")
        except _LockedOutError:
            later = (_survive, claim.job_id, lambda: self._publish(claim, result, KEEP_S))
            threading.Thread(target=copy_context().run, args=later, daemon=True).start()
        except Exception as error:
            self._fail(claim, error)

    def _fail(self, claim: Claim, error: Exception) -> None:
        if isinstance(error, OUT_OF_REACH):
            raise error
        foreseen = isinstance(error, SolveError)
        log.error("job %s: failed: %s", claim.job_id, error, exc_info=not foreseen)
        cause = str(error) if foreseen else "its result could not be published; the worker's log says why"
        self._insist(claim, lambda session: queue.fail(session, claim.holds(), cause, self._service.clock()))

    def _insist(
        self, claim: Claim, change: Callable[[Session], AnswerT], locked_out_s: float = KEEP_S
    ) -> AnswerT | None:
        """Repeat a change until it is committed. The claim makes it act once. None if that is void."""
        began, said = time.monotonic(), ""
        while True:
            try:
                with self._service.transaction(lock_wait_s=RENEW_S) as session:
                    return change(session)
            except OUT_OF_REACH as error:
                waited = time.monotonic() - began
                if waited > KEEP_S or (said and self._stopping.is_set()):
                    raise
                if said != type(error).__name__:
                    said = type(error).__name__
                    log.warning("job %s: its end waits to be stored: %s", claim.job_id, cause_of(error))
                if not self._renew(claim, None) and is_locked_out(error):
                    return None
                if is_locked_out(error) and waited > locked_out_s:
                    raise _LockedOutError from None
            time.sleep(RETRY_S)

    def _result(self, claim: Claim) -> Result | None:
        """None if the claim became void or the worker is shutting down."""
        if _looks_ahead(claim):
            limit = claim.options.time_limit_s
            try:
                return self._solve(
                    claim, limit and min(max(AHEAD_SHARE * limit, AHEAD_LEAST_S), AHEAD_MOST_S)
                )
            except (CrashError, SolveError) as error:
                log.warning("job %s: solving again without its look-ahead: %s", claim.job_id, error)
                cause, clock = str(error), self._service.clock
            alone = self._insist(claim, lambda session: queue.drop_look_ahead(session, claim, cause, clock()))
            if alone is None:
                return None
            claim = alone
        limit, began = claim.options.time_limit_s, time.monotonic()
        try:
            return self._solve(claim, limit and 1.5 * limit + OVERRUN_S)
        except SolveError as error:
            if claim.is_shared and limit and time.monotonic() - began >= limit:
                raise _OutOfShareError(f"with other jobs waiting, it had {limit:.0f} s: {error}") from None
            raise

    def _solve(self, claim: Claim, patience_s: float | None) -> Result | None:
        started = renewed = time.monotonic()
        limit = claim.options.time_limit_s
        progress: Progress | None = None
        with closing(self._solver.solve(claim.case, claim.options)) as events:
            for event in events:
                if isinstance(event, Result):
                    self._renew(claim, progress)
                    return _sound(event, limit)
                progress = event or progress
                now = time.monotonic()
                if self._stopping.is_set():
                    break
                if patience_s is not None and now - started > patience_s:
                    raise SolveError(
                        f"the solver was killed after {patience_s:g} s, with a time limit of {limit:g} s"
                    )
                if now - renewed >= RENEW_S:
                    renewed = now
                    if not self._renew(claim, progress):
                        break
        return None

    def _renew(self, claim: Claim, progress: Progress | None) -> bool:
        try:
            with self._service.transaction(lock_wait_s=RENEW_S) as session:
                return queue.renew(session, claim, progress)
        except OUT_OF_REACH:
            # The database may be back before the solve ends, and the token decides who publishes.
            log.warning(
                "job %s: its lease cannot be renewed while the database is out of reach", claim.job_id
            )
            return True


def _survive(job_id: str, work: Callable[[], None]) -> None:
    try:
        work()
    except OUT_OF_REACH as error:
        log.error(
            "job %s: the database is out of reach; it runs again when that is back: %s",
            job_id,
            cause_of(error),
        )
    except Exception:
        log.exception("job %s: interrupted; it runs again when its lease has expired", job_id)


def _looks_ahead(claim: Claim) -> bool:
    if claim.stage != "real_time" or not claim.options.look_ahead:
        return False
    look_ahead = decode(Case, claim.case).look_ahead
    return look_ahead is not None and bool(look_ahead.steps)


def _sound(result: Result, limit: float | None) -> Result:
    """A plan that the AC network cannot carry is a failure, whatever its cost."""
    if not result.unsolved:
        return result
    names = [
        f"{state.start.isoformat()}, scenario {state.scenario!r}"
        + (f", contingency {state.contingency!r}" if state.contingency else "")
        for state in result.unsolved[:SHOWN_STATES]
    ]
    is_late = limit is not None and result.timings.get("total", 0.0) >= limit
    raise SolveError(
        ("the time limit ran out, and " if is_late else "")
        + f"{len(result.unsolved)} AC states have no power flow that fits the plan: {'; '.join(names)}"
    )
