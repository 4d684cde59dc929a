"""Price queries on PostgreSQL with a year of the 118-bus market stored: 12.4 million real-time prices.

    python -m benchmarks.price_queries

It starts a PostgreSQL and a Redis of its own, which need 2 GB of disk. The rows are written by SQL and
their prices are random, since solving a year would take a day.
"""

import random
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path
from statistics import median, quantiles

import psycopg

from hourahead.app.demo import world
from hourahead.solver.schema import Case
from tests.faults.cluster import Cluster, cluster_in
from tests.service.rig import Api, iso

YEAR_H, QUERIES, CLIENTS, CLIENT_QUERIES = 8760, 300, 50, 20

_FILL = """
WITH published AS (
    INSERT INTO publications
        (market_id, stage, start, "end", version, fallback, job_id, horizon_end, record, published_at)
    SELECT 'm', 'real_time', t, t + interval '5 min', 1, false, %(job)s, t + interval '5 min', '', t
    FROM generate_series(%(start)s, %(end)s - interval '5 min', interval '5 min') AS t
    RETURNING number
)
INSERT INTO prices
SELECT number, bus, 30 + random(), 30 + random(), random(), 0 FROM published, unnest(%(buses)s::text[]) AS bus
"""


def fill(cluster: Cluster, case: Case, job: str, first: int, last: int) -> None:
    start, end = (case.forecast.start + timedelta(hours=hours) for hours in (first, last))
    buses = [bus.id for bus in case.system.network.buses]
    with psycopg.connect(cluster.postgres.url, autocommit=True) as connection:
        connection.execute("SET session_replication_role = replica")  # no foreign-key checks while loading
        connection.execute(_FILL, {"job": job, "start": start, "end": end, "buses": buses})
        connection.execute("VACUUM ANALYZE")
        connection.execute("CHECKPOINT")


def an_hour(api: Api, case: Case, hour: int) -> float:
    start = case.forecast.start + timedelta(hours=hour)
    query = {
        "stage": "real_time",
        "start": iso(start),
        "end": iso(start + timedelta(hours=1)),
        "limit": 10_000,
    }
    began = time.perf_counter()
    response = api.send("GET", "prices", params=query)
    seconds = time.perf_counter() - began
    if response.status_code != 200 or response.content.count(b'"lmp"') != 12 * 118:
        raise SystemExit(f"a query failed with {response.status_code}: {response.text[:200]}")
    return seconds


def time_hours(cluster: Cluster, api: Api, case: Case, hours: int) -> None:
    chance, server = random.Random(hours), cluster.named["api"]
    before = sum(server.cpu_times()[:2])
    times = [1000 * an_hour(api, case, chance.randrange(hours)) for _ in range(QUERIES)]
    cpu = 1000 * (sum(server.cpu_times()[:2]) - before) / QUERIES
    figures = (
        f"median {median(times):.0f} ms, p95 {quantiles(times, n=20)[-1]:.0f} ms, API's CPU {cpu:.0f} ms"
    )
    print(f"{hours * 12 * 118:>11,} prices stored, one hour of them: {figures}", flush=True)


def stream(cluster: Cluster, api: Api, case: Case, days: int) -> None:
    query = {"stage": "real_time", "end": iso(case.forecast.start + timedelta(days=days)), "format": "csv"}
    headers, server = {"Authorization": f"Bearer {api.key}"}, cluster.named["api"]
    rows, most, began = -1, 0, time.perf_counter()
    with api.http.stream("GET", "/v1/markets/m/prices", params=query, headers=headers) as response:
        for chunk in response.iter_bytes():
            rows, most = rows + chunk.count(b"\n"), max(most, server.memory_info().rss)
    seconds = time.perf_counter() - began
    print(
        f"CSV of {days} days: {rows:,} rows in {seconds:.0f} s, API at most {most / 1e6:.0f} MB", flush=True
    )


def crowd(cluster: Cluster, api: Api, case: Case) -> None:
    cluster.named["studies"] = cluster.start("worker", "--queue", "study")
    study = f"/v1/jobs/{api.post('/v1/studies?gap=0', case.to_data(), 202)['id']}"
    cluster.wait_for(lambda: api.get(study)["progress"])

    def client(seed: int) -> list[float]:
        chance = random.Random(seed)
        return [an_hour(api, case, chance.randrange(YEAR_H)) for _ in range(CLIENT_QUERIES)]

    with ThreadPoolExecutor(CLIENTS) as pool:
        times = [seconds for own in pool.map(client, range(CLIENTS)) for seconds in own]
    state = f"beside a solve that is {api.get(study)['status']}"
    print(
        f"{CLIENTS} clients {state}: {len(times)} queries, no errors, p95 {quantiles(times, n=20)[-1]:.1f} s"
    )


def main() -> None:
    case = world.bundled_case()
    with tempfile.TemporaryDirectory() as folder, cluster_in(Path(folder)) as cluster:
        del cluster.commands["worker"], cluster.commands["scheduler"]
        cluster.heal()
        api = Api(cluster.http, cluster.key)
        api.put({"system": case.to_data()["system"], "scheduled": False})
        job = api.post("/v1/studies", case.to_data(), 202)["id"]  # the rows have to name one
        api.post(f"/v1/jobs/{job}/cancel", status=200)
        for first, last in ((0, YEAR_H // 10), (YEAR_H // 10, YEAR_H)):
            fill(cluster, case, job, first, last)
            time_hours(cluster, api, case, last)
        for days in (3, 31):
            stream(cluster, api, case, days)
        crowd(cluster, api, case)


if __name__ == "__main__":
    main()
