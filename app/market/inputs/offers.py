"""Taking offers, all or nothing, and listing them."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy import select

from hourahead.app.actions import Action
from hourahead.app.db.columns import DAWN, NEVER
from hourahead.app.db.tables import PostedOffer
from hourahead.app.errors import ConflictError, ForbiddenError
from hourahead.app.keys import Caller
from hourahead.app.market.stored.definition import OpenMarket, lock_market, read_market
from hourahead.app.market.stored.gates import first_open_period, start_clock
from hourahead.app.market.views.pages import Page, SpanQuery, paginate
from hourahead.solver.errors import Problem
from hourahead.solver.market_rules.calendar import round_up
from hourahead.solver.market_rules.caps import cap_warnings
from hourahead.solver.market_rules.offers import changed, check_offers
from hourahead.solver.schema import Offer
from hourahead.solver.schema.base import Document, Id, refuse, unknown


class Offers(Document):
    offers: tuple[Offer, ...] = Field(min_length=1)


class AcceptedOffers(BaseModel):
    accepted: int
    first_open_period: datetime | None = Field(description="From when the offers without a `start` apply.")
    warnings: tuple[str, ...] = Field(
        default=(), description="The prices that count for less than was posted."
    )


class OfferQuery(SpanQuery):
    resource: Id | None = None


def post_offers(action: Action, market_id: str, posted: Offers) -> AcceptedOffers:
    action.caller.require("operator", "participant")
    market = lock_market(action.session, market_id)
    _refuse_foreign(market, action.caller, posted.offers)
    check_offers(market.rules, posted.offers)
    first = first_open_period(market, action.now)
    offers = posted.offers
    if first is not None:
        if late := list(_too_late(market, offers, first)):
            raise ConflictError(late[0].detail, late)
        offers = tuple(offer if offer.start else changed(offer, start=first) for offer in offers)
    rows = _store(market, offers, action.now)
    start_clock(market, max(action.now, min(row.start for row in rows)), action.now)
    market.head.inputs += 1
    action.audit("post_offers", market_id, count=len(rows), resources=sorted({row.resource for row in rows}))
    warnings = tuple(dict.fromkeys(cap_warnings(market.rules, offers)))
    return AcceptedOffers(accepted=len(rows), first_open_period=first, warnings=warnings)


def _refuse_foreign(market: OpenMarket, caller: Caller, offers: Sequence[Offer]) -> None:
    """This comes first, since the other refusals quote a resource's limits."""
    resources = market.rules.system.resources_by_id()
    own = {name for name, resource in resources.items() if caller.may_see(resource.owner)}
    strangers = [(n, offer.resource) for n, offer in enumerate(offers) if offer.resource not in own]
    foreign = [
        Problem(f"/offers/{n}/resource", f"the key does not act for the owner of {name!r}")
        for n, name in strangers
        if name in resources
    ]
    if foreign:
        raise ForbiddenError(foreign[0].detail, foreign)
    if caller.role != "operator":
        refuse((("offers", n, "resource"), unknown("resource", name, own)) for n, name in strangers)


def _too_late(market: OpenMarket, offers: Sequence[Offer], first: datetime) -> Iterator[Problem]:
    rules = market.rules
    why = f"the gate has closed for periods before {first.isoformat()}"
    for n, offer in enumerate(offers):
        if offer.start is not None and round_up(offer.start, rules.period, rules.timezone) < first:
            yield Problem(f"/offers/{n}/start", f"{why} (in {offer.resource!r})")
        elif offer.end is not None and offer.end <= first:
            yield Problem(f"/offers/{n}/end", f"{why} (in {offer.resource!r})")


def _store(market: OpenMarket, offers: Sequence[Offer], now: datetime) -> list[PostedOffer]:
    """Note where each replaces the rest of an older one, so that a clearing never reads a year of them."""
    resources = market.rules.system.resources_by_id()
    rows = [
        PostedOffer(
            market_id=market.id,
            resource=offer.resource,
            owner=resources[offer.resource].owner,
            start=offer.start or DAWN,
            end=offer.end or NEVER,
            until=offer.end or NEVER,
            content=offer.to_data(),
            posted_at=now,
        )
        for offer in offers
    ]
    touched = select(PostedOffer).where(
        PostedOffer.market_id == market.id,
        PostedOffer.resource.in_({row.resource for row in rows}),
        PostedOffer.until > min(row.start for row in rows),
        PostedOffer.until <= max(row.end for row in rows),
    )
    standing: defaultdict[str, list[PostedOffer]] = defaultdict(list)
    for row in market.session.scalars(touched.order_by(PostedOffer.until)):
        standing[row.resource].append(row)
    for row in rows:
        _lay_over(standing[row.resource], row)
    market.session.add_all(rows)
    return rows


def _lay_over(standing: list[PostedOffer], new: PostedOffer) -> None:
    """Cut short the offers that last into the new one's span, but not beyond. They stay sorted by `until`."""
    first, last = (bisect_right(standing, edge, key=lambda row: row.until) for edge in (new.start, new.end))
    for older in standing[first:last]:
        older.until = new.start if older.start < new.start else DAWN
    standing[first:last] = [*(older for older in standing[first:last] if older.until > DAWN), new]


def list_offers(action: Action, market_id: str, query: OfferQuery) -> Page[Offer]:
    """Those whose span overlaps the query's, as they were posted: of several, the last is in force."""
    action.caller.require("operator", "participant")
    read_market(action.session, market_id).refuse_foreign(action.caller, query.resource)
    statement = select(PostedOffer).where(
        PostedOffer.market_id == market_id,
        PostedOffer.number > (after[2] if (after := query.after) else 0),
        PostedOffer.end > (query.start or DAWN),
        PostedOffer.start < (query.end or NEVER),
    )
    if action.caller.role != "operator":
        statement = statement.where(PostedOffer.owner == action.caller.owner)
    if query.resource is not None:
        statement = statement.where(PostedOffer.resource == query.resource)
    rows = action.session.scalars(statement.order_by(PostedOffer.number).limit(query.limit + 1)).all()
    return paginate((((DAWN, "", row.number), Offer.model_validate(row.content)) for row in rows), query)
