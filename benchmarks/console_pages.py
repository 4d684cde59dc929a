"""How long the console's pages take on a large market, from navigation until every chart is drawn.

    hourahead solve CASE --out RESULT
    python -m benchmarks.console_pages CASE RESULT

RESULT is published as the market's first clearing, and one interval is dispatched. The plan's other
periods are then published too, as fallbacks, to fill a day, and at last its intervals. `status` is what an
open page Now fetches every few seconds. Each page is loaded with no plan or sum in the server's memory, in a
new browser profile: `first` after signing in, and `uncached` with only a cookie, as if the browser's cache
had been emptied. `again` is the median of three repeats.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from playwright.sync_api import Browser
from sqlalchemy import insert, literal, select

from hourahead import Case, Result, read_case, read_result
from hourahead.app.api.server import collect_garbage_rarely
from hourahead.app.db.database import Database
from hourahead.app.db.schema import migrate
from hourahead.app.db.tables import Publication, PublishedDispatch, PublishedPrice
from hourahead.app.jobs import queue
from hourahead.app.jobs.solver_process import ProcessSolver
from hourahead.app.market.clock.publishing import finish, publish_period
from hourahead.app.market.queries import overview, totals
from hourahead.app.market.stored import plan_cache
from hourahead.app.market.stored.definition import lock_market
from hourahead.app.market.stored.gates import close_gates
from hourahead.app.settings import Settings
from hourahead.solver.market_rules.calendar import starts_between
from tests.console.browsing import Visitor, chromium
from tests.service.rig import Rig

REPEATS = 3
PAGES = ("now", "plan", "prices", "history", "why", "participant", "statement", "operate")


@contextmanager
def empty_service() -> Iterator[Rig]:
    with (
        TemporaryDirectory() as folder,
        closing(Database(Settings.model_construct(data_dir=Path(folder)).database)) as database,
    ):
        migrate(database)
        with closing(ProcessSolver()) as solver, closing(Rig(database, solver)) as rig:
            yield rig


def publish_first(rig: Rig, case: Case, result: Result) -> str:
    api, data = rig.operator, case.to_data()
    start = data["forecast"]["start"]
    api.put({"system": data["system"], "horizon_periods": len(result.periods), "scheduled": False})
    api.post("offers", {"offers": data["offers"]})
    api.post("forecasts", data["forecast"])
    api.post("telemetry", {"at": start, "state": data.get("state", {})})
    api.post("clearings", {"start": start}, 202)
    with rig.service.transaction() as session:
        claim = queue.claim(session, rig.messages.pop(), rig.now, rig.service.limits.lease_s)
        assert claim is not None
        finish(session, claim, result, rig.now)
    rig.run("dispatches", start)
    return claim.job_id


def publish_rest(rig: Rig, job: str, case: Case, result: Result) -> None:
    """As the scheduler's fallbacks would, but without reading the stored result again for each."""
    with rig.service.transaction() as session:
        market = lock_market(session, "m")
        for period in result.periods[1:]:
            fallback = Publication(job_id=job, fallback=True, published_at=rig.now)
            publish_period(market, fallback, case, result, period.start)
            close_gates(market, period.start)


def repeat_dispatch(rig: Rig, last_period: datetime) -> int:
    """Copy the dispatch's rows into every later interval. The last is solved, since Now reads its plan."""
    with rig.service.transaction() as session:
        market = lock_market(session, "m")
        first, step = overview.latest(market, "real_time"), market.rules.interval
        assert first is not None
        kept = {own.name: getattr(first, own.name) for own in list(Publication.__table__.columns)[1:]}
        starts = starts_between(first.end, last_period + market.rules.period - step, step, "UTC")
        for start in starts:
            session.add(copy := Publication(**kept | {"start": start, "end": start + step}))
            session.flush()
            for table in (PublishedPrice, PublishedDispatch):
                columns = table.__table__.columns
                rows = select(literal(copy.number), *list(columns)[1:]).where(
                    table.publication == first.number
                )
                session.execute(insert(table).from_select(columns.keys(), rows))
    rig.run("dispatches", (starts[-1] + step).isoformat())
    return len(starts) + 2


def load(visitor: Visitor, page: str) -> float:
    """In seconds. What a page fetches afterwards, the statement or the grid, is timed by itself."""
    began = time.perf_counter()
    response = visitor.page.goto(f"{visitor.address}/console/markets/m/{page}")
    visitor.page.wait_for_function("() => !document.querySelector('.chart') || document.body.dataset.drawn")
    seconds = time.perf_counter() - began
    visitor.settle()
    if response.status != 200 or visitor.faults:
        raise SystemExit(f"{page} failed: {response.status} {visitor.faults}")
    return seconds


@contextmanager
def newcomer(browser: Browser, rig: Rig, signs_in: bool) -> Iterator[Visitor]:
    address = str(rig.http.base_url).rstrip("/")
    visitor = Visitor(browser, address)
    with closing(visitor.context):
        if signs_in:
            visitor.sign_in(rig.operator.key)
        else:
            visitor.context.add_cookies(
                [{"name": "hourahead_key", "value": rig.operator.key, "url": address}]
            )
            visitor.page.goto(f"{address}/console/markets")
        plan_cache.forget()
        totals.forget()
        yield visitor


def measure(browser: Browser, rig: Rig, label: str, pages: Sequence[str] = PAGES) -> None:
    print(f"{label:<28}{'first':>10}{'uncached':>10}{'again':>10}")
    for page in pages:
        with newcomer(browser, rig, signs_in=True) as visitor:
            first, *later = (load(visitor, page) for _ in range(1 + REPEATS))
        with newcomer(browser, rig, signs_in=False) as visitor:
            uncached = load(visitor, page)
        print(f"  {page:<26}{first:>10.2f}{uncached:>10.2f}{median(later):>10.2f}", flush=True)


def measure_signing_in(browser: Browser, rig: Rig) -> None:
    began = time.perf_counter()
    with newcomer(browser, rig, signs_in=True):
        print(f"a new profile signs in, and starts Plotly: {time.perf_counter() - began:.2f}")


def main(case_file: str, result_file: str) -> None:
    case, result = read_case(case_file), read_result(result_file)
    print(f"{len(case.system.network.buses)} buses, {len(case.system.resources)} resources; in seconds")
    with empty_service() as rig, chromium() as browser:
        job = publish_first(rig, case, result)
        collect_garbage_rarely()  # as `hourahead serve` does
        measure_signing_in(browser, rig)
        measure(browser, rig, "one period published")
        publish_rest(rig, job, case, result)
        measure(browser, rig, f"{len(result.periods)} periods published")
        count = repeat_dispatch(rig, result.periods[-1].start)
        measure(browser, rig, f"{count} intervals published", ("now", "status", "grid"))


if __name__ == "__main__":
    main(*sys.argv[1:])
