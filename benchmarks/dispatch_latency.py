"""How long a dispatch of the 118-bus market takes, from its request to its published rows.

    python benchmarks/dispatch_latency.py

The embedded service clears two hours and dispatches the first with nothing else to do. It dispatches
the second while it solves a stage-1 case of 24 periods.
"""

import time
from statistics import median

import httpx

from app.demo import world
from app.demo.run import Operator, temporary_service
from solver.schema import Case


def dispatch_hour(operator: Operator, case: Case, hour: int, label: str) -> None:
    solves, waits = [], []
    for start, mw in world.measurements(case, hour):
        operator.send("POST", "/telemetry", {"at": start.isoformat(), "mw": mw})
        began = time.perf_counter()
        summary = operator.solve("/dispatches", start)
        if not operator.rows("/dispatch", start=start.isoformat()):
            raise SystemExit("a dispatch published no rows")
        waits.append(time.perf_counter() - began)
        solves.append(summary["timings"]["total"])
    for name, seconds in (("solve", solves), ("request to rows", waits)):
        print(f"{label:<20}{name:<18}median {median(seconds):.2f} s, worst {max(seconds):.2f} s")


def main() -> None:
    case = world.bundled_case()
    with temporary_service() as (address, key):
        headers = {"Authorization": f"Bearer {key}"}
        with httpx.Client(base_url=address, headers=headers, timeout=60, trust_env=False) as http:
            operator = Operator(http)
            for request in world.opening_requests(case):
                operator.send(*request)
            operator.solve("/clearings", case.forecast.start)
            dispatch_hour(operator, case, 0, "alone")
            operator.solve("/clearings", case.forecast.period_start(1))
            study = http.post("/v1/studies", params={"gap": 0}, json=case.to_data()).headers["location"]
            while (job := http.get(study).json())["progress"] is None and job["finished_at"] is None:
                time.sleep(0.1)
            dispatch_hour(operator, case, 1, "beside stage 1")
            if http.get(study).json()["status"] != "running":
                raise SystemExit("the stage-1 solve ended too early for the figures to count")


if __name__ == "__main__":
    main()
