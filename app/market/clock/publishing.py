"""Publishing: a period's or interval's rows, written in the transaction that ends its job."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

from sqlalchemy import insert
from sqlalchemy.orm import Session

from hourahead.app.db.columns import decode, encode
from hourahead.app.db.tables import (
    Job,
    JobDocument,
    MarketStage,
    Publication,
    PublishedContract,
    PublishedDispatch,
    PublishedPrice,
    Table,
)
from hourahead.app.jobs import queue
from hourahead.app.jobs.queue import Claim
from hourahead.app.market.stored.definition import OpenMarket, lock_market
from hourahead.app.market.stored.gates import close_gates
from hourahead.app.market.stored.history import (
    history_at,
    next_version,
    plan_of,
    publication_at,
    publication_before,
)
from hourahead.app.market.stored.orders import ordered_starts, store_starts
from hourahead.app.market.stored.plan_cache import store_arrays
from hourahead.app.market.views.rows import ContractTerms
from hourahead.solver.market_rules.publishing import dispatch_of, entry_of
from hourahead.solver.market_rules.records import Dispatch, Record
from hourahead.solver.schema import BusPrice, Case, ReserveShare, ResourceResult, Result


def finish(session: Session, claim: Claim, result: Result, now: datetime) -> bool:
    """End the job and publish what binds. False, with nothing changed, if the claim is void."""
    market = None if claim.market_id is None else lock_market(session, claim.market_id)
    job = queue.succeed(session, claim, result, now)
    if job is not None and market is not None:
        case = decode(Case, claim.case)
        publication = Publication(job_id=job.id, reason=job.reason, fallback=False, published_at=now)
        if job.stage == "hour_ahead":
            publish_period(market, publication, case, result, case.forecast.start)
        else:
            _publish_interval(market, publication, case, result)
    return job is not None


def plan_covering(market: OpenMarket, start: datetime) -> str | None:
    """The job of the last plan before a period, if that plan reaches it."""
    last = publication_before(market, "hour_ahead", start)
    return last.job_id if last is not None and start < last.horizon_end else None


def publish_fallback(market: OpenMarket, plan_id: str, start: datetime, now: datetime) -> None:
    """Publish a plan's entry for a period that has none, and fence out the period's own clearing."""
    session = market.session
    late = (Job.market_id == market.id) & (Job.stage == "hour_ahead") & (Job.start == start)
    queue.fail(session, late, "it came too late, so the last plan was published as a fallback", now)
    case = decode(Case, session.get_one(JobDocument, (plan_id, "case")).content)
    result = plan_of(market, plan_id, states_at=start)
    publish_period(market, Publication(job_id=plan_id, fallback=True, published_at=now), case, result, start)
    close_gates(market, start)


def publish_period(
    market: OpenMarket, publication: Publication, case: Case, result: Result, start: datetime
) -> None:
    entry = entry_of(market.rules, case, result, start, history_at(market, start))
    _publish(market, publication, "hour_ahead", case, entry, entry.buses)
    terms = set(ContractTerms.model_fields)
    rows = {
        name: row.model_dump(include=terms)
        | {"reserve_shares": _by_cause(entry.reserve_shares.get(name, ()))}
        for name, row in entry.resources.items()
    }
    _insert(market, PublishedContract, publication, _by_resource(case, rows))
    store_arrays(market.session, publication, case, result)


def _by_cause(shares: Iterable[ReserveShare]) -> dict[str, dict[str, float]] | None:
    """Without names, since a seller may not know of other owners' resources."""
    found: dict[str, dict[str, float]] = {}
    for own in shares:
        causes = found.setdefault(own.product, {})
        causes[own.cause] = round(causes.get(own.cause, 0.0) + own.share, 9)
    return found or None


def _publish_interval(market: OpenMarket, publication: Publication, case: Case, result: Result) -> None:
    period, record = result.periods[0], dispatch_of(case, result)
    given = {(order.resource, order.start) for order in ordered_starts(market, record.start)}
    new = tuple(order for order in record.starts if (order.resource, order.start) not in given)
    store_starts(market, publication.job_id, case.system, new)
    record = _with_earlier_starts(market, record.model_copy(update={"starts": new}))
    publication.fallback = result.look_ahead is not None and result.look_ahead.fallback
    _publish(market, publication, "real_time", case, record, period.buses)
    rows = {name: _instruction(row) for name, row in period.resources.items()}
    _insert(market, PublishedDispatch, publication, _by_resource(case, rows))


def _with_earlier_starts(market: OpenMarket, record: Dispatch) -> Dispatch:
    """What an interval's earlier version ordered still binds, on the terms of that time."""
    if (before := publication_at(market, "real_time", record.start)) is None:
        return record
    old = decode(Dispatch, before.record)
    terms = record.committed_on | old.committed_on
    return record.model_copy(update={"starts": (*old.starts, *record.starts), "committed_on": terms})


def _instruction(row: ResourceResult) -> dict[str, Any]:
    return {
        "on": row.on,
        "mw": row.expected_mw,
        "out_of_band_mw": row.out_of_band_mw or 0.0,
        "unserved_mw": row.expected_unserved_mw,
        "mwh": row.expected_mwh,
        "reserve_up_mw": row.held_up_mw or 0.0,
        "reserve_down_mw": row.held_down_mw or 0.0,
        "reserve_up_price": row.reserve_up_price,
        "reserve_down_price": row.reserve_down_price,
    }


def _publish(
    market: OpenMarket,
    publication: Publication,
    stage: MarketStage,
    case: Case,
    record: Record,
    prices: Mapping[str, BusPrice],
) -> None:
    publication.market_id, publication.stage = market.id, stage
    publication.start, publication.end, publication.horizon_end = record.start, record.end, case.forecast.end
    publication.version = next_version(market, stage, record.start)
    publication.record = encode(record)
    market.session.add(publication)
    market.session.flush()
    rows = ({"location": bus, **price.model_dump()} for bus, price in prices.items())
    _insert(market, PublishedPrice, publication, rows)


def _by_resource(case: Case, rows: Mapping[str, dict[str, Any]]) -> Iterable[dict[str, Any]]:
    return (
        {"resource": r.id, "owner": r.owner, "location": r.bus, **rows[r.id]} for r in case.system.resources
    )


def _insert(
    market: OpenMarket, table: type[Table], publication: Publication, rows: Iterable[dict[str, Any]]
) -> None:
    if values := [{"publication": publication.number, **row} for row in rows]:
        market.session.execute(insert(table).execution_options(render_nulls=True), values)
