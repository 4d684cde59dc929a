"""Running one job: claim it, watch its solve, publish. Celery and the embedded service both do this."""

import logging
import threading
import time
from contextlib import closing

from hourahead.app import logs
from hourahead.app.db.columns import decode
from hourahead.app.db.database import OUT_OF_REACH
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

log = logging.getLogger(__name__)


class Runner:
    def __init__(self, service: Service, solver: ProcessSolver, stopping: threading.Event) -> None:
        self._service = service
        self._solver = solver
        self._stopping = stopping

    def run(self, job_id: str) -> None:
        """Run the job if it is still queued. Whatever goes wrong, the worker lives on."""
        context = logs.job_id.set(job_id)
        try:
            with self._service.transaction() as session:
                claim = queue.claim(session, job_id, self._service.clock(), self._service.limits.lease_s)
            if claim is not None:
                log.info("job %s: started", job_id)
                self._attempt(claim)
        except OUT_OF_REACH:
            log.error("job %s: the database is out of reach; it runs again when that is back", job_id)
        except Exception:
            log.exception("job %s: interrupted; it runs again when its lease has expired", job_id)
        finally:
            logs.job_id.reset(context)

    def _attempt(self, claim: Claim) -> None:
        service = self._service
        try:
            result = self._result(claim)
            with service.transaction() as session:
                if result is None:
                    queue.release(session, claim)
                kept = result is not None and finish(session, claim, result, service.clock())
            log.info("job %s: %s", claim.job_id, "succeeded" if kept else "stopped")
        except OUT_OF_REACH:
            raise
        except CrashError as error:
            log.error("job %s: %s", claim.job_id, error)
            with service.transaction() as session:
                queue.retry(session, claim.holds(), str(error), service.clock())
        except Exception as error:
            foreseen = isinstance(error, SolveError)
            log.error("job %s: failed: %s", claim.job_id, error, exc_info=not foreseen)
            cause = str(error) if foreseen else "its result could not be published; the worker's log says why"
            with service.transaction() as session:
                queue.fail(session, claim.holds(), cause, service.clock())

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
                with self._service.transaction() as session:
                    alone = queue.drop_look_ahead(session, claim, str(error), self._service.clock())
            if alone is None:
                return None
            claim = alone
        limit = claim.options.time_limit_s
        return self._solve(claim, limit and 1.5 * limit + OVERRUN_S)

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
            with self._service.transaction() as session:
                return queue.renew(session, claim, progress)
        except OUT_OF_REACH:
            # The database may be back before the solve ends, and the token decides who publishes.
            log.warning(
                "job %s: its lease cannot be renewed while the database is out of reach", claim.job_id
            )
            return True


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
