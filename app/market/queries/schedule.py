"""The latest look-ahead, row by row."""

from collections.abc import Iterator

from sqlalchemy import select

from hourahead.app.actions import Action
from hourahead.app.db.columns import NEVER, decode
from hourahead.app.db.tables import Publication
from hourahead.app.keys import Caller
from hourahead.app.market.stored.definition import OpenMarket, read_market
from hourahead.app.market.stored.history import (
    has_plan,
    is_current,
    plan_of,
    publication_before,
    published_in,
)
from hourahead.app.market.views.pages import Page, Position, ResourceQuery, paginate
from hourahead.app.market.views.rows import ContractTerms, ScheduleRow
from hourahead.solver.market_rules.records import Entry


def schedule(action: Action, market_id: str, query: ResourceQuery) -> Page[ScheduleRow]:
    action.caller.require("operator", "participant")
    market = read_market(action.session, market_id)
    market.refuse_foreign(action.caller, query.resource)
    last = publication_before(market, "hour_ahead", NEVER)
    is_kept = last is not None and has_plan(market, last.job_id)  # a withdrawal may uncover a pruned one
    return paginate(_rows(market, last, action.caller, query) if last and is_kept else (), query)


def _rows(
    market: OpenMarket, last: Publication, caller: Caller, query: ResourceQuery
) -> Iterator[tuple[Position, ScheduleRow]]:
    entry, length = decode(Entry, last.record), last.end - last.start
    parties = {
        name: party
        for name, party in sorted(entry.parties.items())
        if caller.may_see(party.owner)
        and query.resource in (None, name)
        and query.location in (None, party.bus)
    }
    periods, terms = plan_of(market, last.job_id).periods, set(ContractTerms.model_fields)
    published = select(Publication.start).where(
        published_in(market.id, "hour_ahead"),
        Publication.start >= periods[0].start,
        Publication.job_id == last.job_id,
    )
    binding = set(market.session.scalars(published.where(is_current())))
    for period in periods:
        start = period.start
        if start < query.first or not query.spans(start):
            continue
        for name, party in parties.items():
            row = ScheduleRow(
                interval_start=start,
                interval_end=start + length,
                resource=name,
                owner=party.owner,
                location=party.bus,
                **period.resources[name].model_dump(include=terms),
                lmp=period.buses[party.bus].lmp if period.buses else None,
                binding=start in binding,
                start_announced=start in entry.announced.get(name, ()),
            )
            yield (start, name, 0), row
