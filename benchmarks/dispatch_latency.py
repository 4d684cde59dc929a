"""How long a dispatch of the 118-bus market takes, from its request to its published rows.

    python benchmarks/dispatch_latency.py

The embedded service clears two hours and dispatches the first with nothing else to do. It dispatches
the second while it solves a stage-1 case of 24 periods.
"""

import time
from statistics import median

from hourahead.app.demo import world
from hourahead.app.demo.run import MARKET, temporary_service
from hourahead.client import Client
from hourahead.solver.schema import Case


def dispatch_hour(client: Client, case: Case, hour: int, label: str) -> None:
    market, solves, waits = client.market(MARKET), [], []
    for start, mw in world.measurements(case, hour):
        market.post("telemetry", {"at": start, "mw": mw})
        began = time.perf_counter()
        summary = client.wait(market.dispatch(start)).summary
        if not list(market.rows("dispatch", start=start)):
            raise SystemExit("a dispatch published no rows")
        waits.append(time.perf_counter() - began)
        solves.append(summary["timings"]["total"])
    for name, seconds in (("solve", solves), ("request to rows", waits)):
        print(f"{label:<20}{name:<18}median {median(seconds):.2f} s, worst {max(seconds):.2f} s")


def main() -> None:
    case = world.bundled_case()
    with temporary_service() as (address, key), Client(address, key) as client:
        market = client.market(MARKET)
        world.open_market(market, case)
        client.wait(market.clear(case.forecast.start))
        dispatch_hour(client, case, 0, "alone")
        client.wait(market.clear(case.forecast.period_start(1)))
        study = client.study(case, gap=0)
        while (study := client.job(study)).progress is None and study.status in ("queued", "running"):
            time.sleep(0.1)
        dispatch_hour(client, case, 1, "beside stage 1")
        if client.job(study).status != "running":
            raise SystemExit("the stage-1 solve ended too early for the figures to count")


if __name__ == "__main__":
    main()
