"""Markets on the clock that share one gate and two clearing workers.

    python -m benchmarks.shared_gate [--markets 10] [--workers 2] [--window 120] [--horizon 4] [--gap 0]

Each is the demo's 118-bus market, with hourly periods and `--window` seconds from its gate to its fallback.
With a gap of 0 a solve takes all the time that it is given, so the last market gets a plan only if the first
ones leave it time. It starts a PostgreSQL and a Redis of its own, and sets all clocks to the gate.
"""

import argparse
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

from hourahead.app.demo.world import bundled_case
from hourahead.app.market.stored.gates import FALLBACK_LEAD
from tests.faults.cluster import Cluster, cluster_in
from tests.service.rig import Api, iso


def run(cluster: Cluster, asked: argparse.Namespace) -> bool:
    case = bundled_case()
    data, first, start = case.to_data(), case.forecast.start, case.forecast.period_start(1)
    lead = FALLBACK_LEAD + timedelta(seconds=asked.window)
    market = {"system": data["system"], "horizon_periods": asked.horizon}
    market |= {"gate_minutes": lead / timedelta(minutes=1)}
    cluster.environment |= {"HOURAHEAD_LEASE_S": "30", "HOURAHEAD_MAX_CLOCK_SKEW_S": "1e10"}
    cluster.commands |= {f"worker {n}": cluster.commands["worker"] for n in range(1, asked.workers)}
    cluster.set_all_clocks(first)
    cluster.heal()

    # The hour before gives each market a plan to fall back on, and with that its deadline.
    apis, jobs = [Api(cluster.http, cluster.key, f"m{n}") for n in range(asked.markets)], []
    for api in apis:
        api.put(market | {"scheduled": False, "gap": 0.1})
        api.post("offers", {"offers": data["offers"]})
        api.post("forecasts", data["forecast"])
        api.post("telemetry", {"at": iso(first), "state": data["state"]})
        jobs.append(api.post("clearings", {"start": iso(first)}, 202))
    for api, job in zip(apis, jobs, strict=True):
        assert cluster.wait_for_end(api, job)["status"] == "succeeded"
        api.put(market | {"scheduled": True, "gap": asked.gap}, 200)

    cluster.set_all_clocks(start - lead)
    for api in apis:
        cluster.wait_for(lambda api=api: api.rows("prices", start=iso(start)), asked.window + 60, pause_s=1)
    return all([report(api, start, start - lead) for api in apis])  # noqa: C419 - each is printed


def report(api: Api, start: datetime, gate: datetime) -> bool:
    (job,) = api.rows("jobs", stage="hour_ahead", start=iso(start))
    if any(row["fallback"] for row in api.rows("contracts", start=iso(start))):
        print(f"{api.market}: FALLBACK after {job['attempts']} attempts: {job['error']}")
        return False
    ended, gap = (datetime.fromisoformat(job["finished_at"]) - gate).total_seconds(), job["summary"]["gap"]
    print(
        f"{api.market}: cleared {ended:.0f} s after the gate, in attempt {job['attempts']}, with a limit of "
        f"{job['options']['time_limit_s']:.1f} s and a gap of {'none' if gap is None else f'{gap:.2%}'}"
    )
    return datetime.fromisoformat(job["finished_at"]) < start - FALLBACK_LEAD


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"markets": 10, "workers": 2, "window": 120, "horizon": 4, "gap": 0.0}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, cluster_in(Path(folder)) as cluster:
        is_met = run(cluster, asked)
    print(
        "Every market got a cleared plan in time." if is_met else "Some market got no cleared plan in time."
    )
    sys.exit(not is_met)


if __name__ == "__main__":
    main()
