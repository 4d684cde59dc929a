"""A market on the clock while its processes and servers are killed at random.

    python -m benchmarks.soak [--kills 50] [--seed 1]

It starts a PostgreSQL and a Redis of its own. A client posts offers all the while, and retries each
under one Idempotency-Key. At the end, every accepted offer must be there once, and every period and
interval must be published once or be named as missed.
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

PERIOD, INTERVAL = timedelta(seconds=30), timedelta(seconds=15)
VICTIMS = ("api", "scheduler", "worker", "dispatcher", "solve", "redis", "postgres")


def open_market(cluster: Cluster) -> Api:
    api, minute = Api(cluster.http, cluster.key), timedelta(minutes=1)
    timing = {"period_minutes": PERIOD / minute, "dispatch_minutes": INTERVAL / minute, "gate_minutes": 0.5}
    api.put(examples.MARKET | timing | {"scheduled": True, "horizon_periods": 24})
    start = iso(datetime.now(UTC).replace(second=0, microsecond=0))
    periods = examples.FORECAST["periods"] * 240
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


def kill(cluster: Cluster, victim: str) -> bool:
    """False if there was nothing to kill."""
    if victim in ("redis", "postgres"):
        getattr(cluster, victim).crash()
    elif victim != "solve":
        cluster.end(victim)
    else:
        deadline = time.monotonic() + PERIOD.total_seconds()
        while time.monotonic() < deadline:
            with suppress(psutil.NoSuchProcess):
                for solve in (*cluster.solves("worker"), *cluster.solves("dispatcher")):
                    solve.kill()
                    return True
            time.sleep(0.02)
        return False
    return True


def audit(api: Api, stage: str, path: str, step: timedelta) -> list[str]:
    rows = api.rows(path, resource="gas", version="all")
    counts = Counter(datetime.fromisoformat(row["interval_start"]) for row in rows)
    spans = [span for span in api.rows("missed") if span["stage"] == stage]
    starts = [min(counts) + n * step for n in range((max(counts) - min(counts)) // step + 1)]
    missed = {t for t in starts if any(s["interval_start"] <= iso(t) < s["interval_end"] for s in spans)}
    fallbacks = sum(row["fallback"] for row in rows)
    print(f"{path}: {len(rows)} of {len(starts)} published, {fallbacks} by fallback, {len(missed)} missed")
    return [
        f"{path} of {iso(start)}: published {counts[start]} times, missed: {start in missed}"
        for start in starts
        if counts[start] + (start in missed) != 1
    ]


def soak(cluster: Cluster, kills: int, chance: random.Random) -> list[str]:
    cluster.commands["dispatcher"] = ["worker", "--queue", "real_time"]
    cluster.heal()
    api, accepted, stopping, done = open_market(cluster), [], threading.Event(), Counter()
    client = threading.Thread(target=keep_offering, args=(api, accepted, stopping))
    client.start()
    try:
        while done.total() < kills:
            time.sleep(chance.uniform(1, 8))
            victim = chance.choice(VICTIMS)
            # A process that is started while the database is down ends at once, so let all get going.
            if victim == "postgres":
                cluster.wait_for(lambda: all(cluster.log_of[p].stat().st_size for p in cluster.processes))
            done[victim] += kill(cluster, victim)
            cluster.heal()
        time.sleep(PERIOD.total_seconds())
        faults = [] if client.is_alive() else ["the client gave up"]
    finally:
        stopping.set()
        client.join()
    print(f"kills: {dict(done)}; offers accepted: {len(accepted)}")
    if [given["energy"][0]["price"] for given in api.rows("offers", resource="gas")][1:] != accepted:
        faults.append("the stored offers are not those that were accepted")
    faults += audit(api, "hour_ahead", "contracts", PERIOD) + audit(api, "real_time", "dispatch", INTERVAL)
    family = cluster.family()
    for name in list(cluster.named):
        cluster.end(name, kill=False)
    return faults + [f"process {process.pid} was left behind" for process in family if not is_gone(process)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, cluster_in(Path(folder)) as cluster:
        faults = soak(cluster, asked.kills, random.Random(asked.seed))
    print("\n".join(faults) or "Nothing was lost, and nothing was published twice.")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
