"""How long it takes to invoice a fully dispatched day of a large market, through the API.

    hourahead solve CASE --out RESULT
    python -m benchmarks.invoicing CASE RESULT

RESULT's periods are published as in `console_pages`, and the resources are dealt out to 50 owners. Only the
first interval is solved. Every later one gets a copy of its record, with the period's contracts and prices,
each moved at random by about 2 %. The day is invoiced as dispatched, and again with a meter reading for
every resource and interval.
"""

import random
import sys
import time
from datetime import UTC, datetime, timedelta

from benchmarks.console_pages import empty_service, publish_first, publish_rest
from hourahead import Case, Result, read_case, read_result
from hourahead.app.api.server import collect_garbage_rarely
from hourahead.app.db.columns import decode, encode
from hourahead.app.db.tables import Publication
from hourahead.app.market.stored.definition import lock_market
from hourahead.app.market.stored.history import publication_at
from hourahead.solver.market_rules.records import Dispatch
from tests.service.rig import Rig

OWNERS = 50


def with_owners(case: Case) -> Case:
    data = case.to_data()
    for n, resource in enumerate(data["system"]["resources"]):
        resource["owner"] = f"owner {n % OWNERS}"
    return Case.parse(data)


def dispatch_rest(rig: Rig, result: Result) -> list[Dispatch]:
    """Without the rows of prices and instructions, which settlement does not read."""
    draw, start = random.Random(1), result.periods[0].start
    with rig.service.transaction() as session:
        market = lock_market(session, "m")
        publication = publication_at(market, "real_time", start)
        assert publication is not None
        records, step = [first := decode(Dispatch, publication.record)], market.rules.interval
        while (at := records[-1].end) < start + timedelta(days=1):
            period = next(own for own in reversed(result.periods) if own.start <= at)
            moved = {
                "mw": {name: row.expected_mw * draw.gauss(1, 0.02) for name, row in period.resources.items()},
                "off": tuple(name for name, row in period.resources.items() if not row.on),
                "lmp": {bus: price.lmp * draw.gauss(1, 0.02) for bus, price in period.buses.items()},
            }
            span = {"start": at, "end": at + step}
            records.append(first.model_copy(update=span | moved))
            same = {
                name: getattr(publication, name) for name in ("market_id", "stage", "job_id", "published_at")
            }
            record = {
                "horizon_end": at + step,
                "version": 1,
                "fallback": False,
                "record": encode(records[-1]),
            }
            session.add(Publication(**same, **span, **record))
    return records


def post_meters(rig: Rig, dispatches: list[Dispatch]) -> None:
    for own in dispatches:
        minutes = (own.end - own.start) / timedelta(minutes=1)
        mwh = {name: 1.01 * mw * minutes / 60 for name, mw in own.mw.items()}
        rig.operator.post("meters", {"start": own.start.isoformat(), "minutes": minutes, "mwh": mwh})


def invoice(rig: Rig, start: datetime, label: str) -> None:
    began, cpu = time.perf_counter(), time.process_time()
    issued = rig.operator.post("invoices", {"day": start.date().isoformat(), "reason": label})["items"]
    seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    print(f"{label}: {len(issued)} invoices in {seconds:.1f} s, with {cpu:.1f} s of CPU", flush=True)


def main(case_file: str, result_file: str) -> None:
    case, result = with_owners(read_case(case_file)), read_result(result_file)
    start = case.forecast.start.astimezone(UTC)
    if start.hour or start.minute or case.forecast.end - start < timedelta(days=1):
        raise SystemExit("the case must cover a day from midnight UTC")
    print(f"{len(case.system.network.buses)} buses, {len(case.system.resources)} resources")
    with empty_service() as rig:
        publish_rest(rig, publish_first(rig, case, result), case, result)
        dispatches = dispatch_rest(rig, result)
        collect_garbage_rarely()  # as `hourahead serve` does
        invoice(rig, start, f"{len(dispatches)} dispatches")
        post_meters(rig, dispatches)
        invoice(rig, start, "and a meter reading for each")


if __name__ == "__main__":
    main(*sys.argv[1:])
