"""The demo's course: open the market, then clear and dispatch it hour by hour, and settle it."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx
from rich.console import Console
from rich.padding import Padding

from app.api.server import serving_in_background
from app.db.database import Database
from app.db.schema import migrate
from app.demo import tables, world
from app.jobs.embedded import embedded_service
from app.keys import create_key
from app.service import wall_clock
from app.settings import Settings
from solver.errors import SolveError
from solver.schema import Case

MARKET = "/v1/markets/ieee118"
TRIP_MINUTE = 20


class Operator:
    """The few calls that the demo makes."""

    def __init__(self, http: httpx.Client) -> None:
        self._http = http

    def send(self, method: str, path: str, body: object) -> Any:
        return _answer(self._http.request(method, MARKET + path, json=body))

    def rows(self, path: str, **query: str) -> tables.Rows:
        rows: tables.Rows = _answer(self._http.get(MARKET + path, params={"limit": 10_000, **query}))["items"]
        return rows

    def solve(self, path: str, start: datetime) -> Any:
        job = self.send("POST", path, {"start": start.isoformat()})
        while job["status"] in ("queued", "running"):
            time.sleep(0.05)
            job = _answer(self._http.get(f"/v1/jobs/{job['id']}"))
        if job["status"] != "succeeded":
            raise SolveError(f"the job for {start:%H:%M} {job['status']}: {job['error']}")
        return job["summary"]


def _answer(response: httpx.Response) -> Any:
    if response.is_error:
        raise SolveError(f"{response.request.method} {response.url.path}: {response.json()['detail']}")
    return response.json()


def run_demo(hours: int) -> None:
    console, case = Console(highlight=False, markup=False), world.bundled_case()
    with temporary_service() as (address, key):
        headers = {"Authorization": f"Bearer {key}"}
        with httpx.Client(base_url=address, headers=headers, timeout=60, trust_env=False) as http:
            operator, system = Operator(http), case.system
            for request in world.opening_requests(case):
                operator.send(*request)
            console.print(
                f"Posted a market to {address}: {len(system.network.buses)} buses, "
                f"{len(system.resources)} resources,\n{len(case.forecast.periods[0].scenarios)} scenarios "
                f"and {len(system.contingencies)} contingencies. Each clearing looks "
                f"{world.HORIZON_PERIODS} hours ahead."
            )
            for hour in range(hours):
                _clear(operator, console, case.forecast.period_start(hour))
                _dispatch(operator, console, case, hour, with_trip=hour == (hours - 1) // 2)
            console.print("\nWho was paid what, in $ (negative: who paid)", style="bold")
            console.print(tables.money_table(operator.rows("/statements", by="owner")))


@contextmanager
def temporary_service() -> Iterator[tuple[str, str]]:
    """The address of an embedded service whose database is thrown away afterwards, and an operator's key."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="hourahead-")))
        # Constructed, so that the demo never reads the variables that point to a real database.
        database = stack.enter_context(closing(Database(Settings.model_construct(data_dir=folder).database)))
        migrate(database)
        with database.write() as session:
            key = create_key(session, "operator", "demo", wall_clock())
        yield stack.enter_context(serving_in_background(stack.enter_context(embedded_service(database)))), key


def _clear(operator: Operator, console: Console, start: datetime) -> None:
    console.print(f"\nHour from {start:%Y-%m-%d %H:%M} UTC", style="bold")
    began = time.monotonic()
    with console.status("Clearing"):
        summary = operator.solve("/clearings", start)
    proof = "" if summary["gap"] is None else f", within {summary['gap']:.2%} of the best"
    seconds = time.monotonic() - began
    console.print(f"  Cleared in {seconds:.0f} s: expected cost ${summary['expected_cost']:,.0f}{proof}")
    contracts, prices = (operator.rows(path, start=start.isoformat()) for path in ("/contracts", "/prices"))
    console.print(f"  Hour-ahead prices: {tables.price_range(prices)}")
    console.print(Padding(tables.contracts_table(contracts, prices), 1, expand=False))


def _dispatch(operator: Operator, console: Console, case: Case, hour: int, with_trip: bool) -> None:
    since = case.forecast.period_start(hour).isoformat()
    with console.status("Dispatching") as status:
        for start, mw in world.measurements(case, hour):
            status.update(f"Dispatching {start:%H:%M}")
            if with_trip and start.minute == TRIP_MINUTE:
                console.print(_trip(operator, case, start), style="bold red")
            operator.send("POST", "/telemetry", {"at": start.isoformat(), "mw": mw})
            operator.solve("/dispatches", start)
    console.print(f"  {tables.dispatch_summary(operator.rows('/dispatch', start=since))}")
    prices = operator.rows("/prices", stage="real_time", start=since)
    console.print(f"  Real-time prices: {tables.price_range(prices)}")


def _trip(operator: Operator, case: Case, start: datetime) -> str:
    """Lose the largest of the units whose loss the plan holds reserves for."""
    insured = {name for contingency in case.system.contingencies for name in contingency.resources}
    running = operator.rows("/dispatch", start=(start - world.INTERVAL).isoformat())
    unit = max((row for row in running if row["resource"] in insured), key=lambda row: row["mw"])
    operator.send(
        "POST", "/outages", {"id": "trip", "resources": [unit["resource"]], "start": start.isoformat()}
    )
    return f"  Forced outage at {start:%H:%M}: {unit['resource']} trips from {unit['mw']:.0f} MW"
