"""A market on the clock while its processes are killed, its connections cut and its clocks set wrong.

    python -m benchmarks.soak [--faults 50] [--seed 1]

It starts a PostgreSQL and a Redis of its own. A client posts offers all the while, and retries each
under one Idempotency-Key. At the end, every accepted offer must be there once, and every period and
interval must be published once or be named as missed. Each fault follows within a second of the
first offer that is accepted after the last one, while jobs and leases are still recovering.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil

from hourahead.app.api import examples
from tests.faults.cluster import Cluster, cluster_in, is_gone
from tests.service.rig import Api, iso, offer

PERIOD, INTERVAL = timedelta(seconds=12), timedelta(seconds=6)
PROCESSES = ("api", "scheduler", "worker", "dispatcher")
FAULTS = (*PROCESSES, "solve", "redis", "postgres", "drop", "cut", "freeze", "clock", "all clocks")
EXCUSES = ("deadline passed", "came too late", "attempts)", "time limit")
"""The only reasons for which a job may fail."""


def open_market(cluster: Cluster) -> Api:
    api, minute = Api(cluster.http, cluster.key), timedelta(minutes=1)
    timing = {"period_minutes": PERIOD / minute, "dispatch_minutes": INTERVAL / minute}
    timing |= {"gate_minutes": PERIOD / minute, "look_ahead_minutes": 1}
    api.put(examples.MARKET | timing | {"scheduled": True, "horizon_periods": 12})
    start = iso(datetime.now(UTC).replace(second=0, microsecond=0))
    periods = examples.FORECAST["periods"] * 450
    api.post("forecasts", {"start": start, "period_minutes": PERIOD / minute, "periods": periods})
    api.post("offers", examples.OFFERS)
    return api


def keep_offering(api: Api, accepted: list[float], stopping: threading.Event) -> None:
    """The request that is under way at the end is seen through, or it might be stored but not counted."""
    while not stopping.wait(0.2):
        price = 46 + len(accepted) / 1000
        for _ in range(600):
            with suppress(httpx.TransportError):
                headers = {"Idempotency-Key": str(price)}
                status = api.send("POST", "offers", {"offers": [offer("gas", price)]}, headers).status_code
                if status == 201:
                    accepted.append(price)
                    break
                if status != 503:
                    raise RuntimeError(f"an offer was answered with {status}")
            time.sleep(0.2)


def harm(cluster: Cluster, fault: str, chance: random.Random) -> None:
    if fault in PROCESSES:
        cluster.end(fault)
    elif fault in ("redis", "postgres"):
        getattr(cluster, fault).crash()
    elif fault == "solve":
        with suppress(psutil.NoSuchProcess):  # its deadline came first
            cluster.hold_solve(lambda: None)[1].kill()
    elif fault == "drop":
        cluster.to_postgres.drop()
        cluster.to_redis.drop()
    elif fault == "cut":  # a job's publishing or an offer, before its commit or before the answer to that
        cluster.to_postgres.traps.append((chance.choice([b"succeeded", b"energy"]), chance.random() < 0.5))
        cluster.wait_for(lambda: not cluster.to_postgres.traps)
    elif fault == "freeze":
        with cluster.to_postgres.frozen():
            time.sleep(chance.uniform(1, 8))
    elif fault == "all clocks":
        cluster.set_all_clocks(datetime.now(UTC) + timedelta(hours=chance.choice([-8, 8])))
        time.sleep(chance.uniform(1, 2))
        cluster.set_all_clocks(None)
    else:
        with cluster.wrong_clock(chance.choice(PROCESSES), chance.choice([-8, 8, 24 * 365]) * 3600):
            time.sleep(chance.uniform(1, 2))


def audit(api: Api, stage: str, path: str, step: timedelta) -> list[str]:
    rows = api.rows(path, resource="gas", version="all")
    counts = Counter(datetime.fromisoformat(row["interval_start"]) for row in rows)
    spans = [span for span in api.rows("missed") if span["stage"] == stage]
    starts = [min(counts) + n * step for n in range((max(counts) - min(counts)) // step + 1)]
    missed = {t for t in starts if any(s["interval_start"] <= iso(t) < s["interval_end"] for s in spans)}
    fallbacks = sum(row["fallback"] for row in rows)
    print(f"{path}: {len(rows)} of {len(starts)} published, {fallbacks} by fallback, {len(missed)} missed")
    now = datetime.now(UTC)
    faults = [] if now - 2 * PERIOD < max(counts) < now + 2 * PERIOD else [f"{path} ends at {max(counts)}"]
    faults += [f"{span} is missed ahead of time" for span in spans if span["interval_end"] > iso(now + step)]
    return faults + [
        f"{path} of {iso(start)}: published {counts[start]} times, missed: {start in missed}"
        for start in starts
        if counts[start] + (start in missed) != 1
    ]


def soak(cluster: Cluster, count: int, chance: random.Random) -> list[str]:
    cluster.commands["dispatcher"] = ["worker", "--queue", "real_time"]
    cluster.heal()
    api, accepted, stopping, done = open_market(cluster), [], threading.Event(), Counter()
    client = threading.Thread(target=keep_offering, args=(api, accepted, stopping))
    client.start()
    try:
        while done.total() < count and client.is_alive():
            time.sleep(chance.random())
            harm(cluster, fault := chance.choice(FAULTS), chance)
            done[fault] += 1
            cluster.heal()
            before = len(accepted)
            while len(accepted) == before and client.is_alive():
                time.sleep(0.05)
        time.sleep(2 * PERIOD.total_seconds())
        faults = [] if client.is_alive() else ["the client gave up"]
    finally:
        stopping.set()
        client.join()
    print(f"faults: {dict(done)}; offers accepted: {len(accepted)}")
    if [given["energy"][0]["price"] for given in api.rows("offers", resource="gas")][1:] != accepted:
        faults.append("the stored offers are not those that were accepted")
    faults += audit(api, "hour_ahead", "contracts", PERIOD) + audit(api, "real_time", "dispatch", INTERVAL)
    errors = Counter(job["error"] for job in api.rows("jobs", status="failed"))
    print(f"failed jobs: {dict(errors)}")
    faults += [f"a job failed: {error}" for error in errors if not any(word in error for word in EXCUSES)]
    family = cluster.family()
    for name in list(cluster.named):
        cluster.end(name, kill=False)
    return faults + [f"process {process.pid} was left behind" for process in family if not is_gone(process)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", "--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, cluster_in(Path(folder)) as cluster:
        faults = soak(cluster, asked.faults, random.Random(asked.seed))
    print("\n".join(faults) or "Nothing was lost, and nothing was published twice.")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
