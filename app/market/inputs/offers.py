"""Taking offers, all or nothing, withdrawing them, and listing them."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import select

from hourahead.app.actions import Action
from hourahead.app.db.columns import DAWN, NEVER
from hourahead.app.db.tables import PostedOffer
from hourahead.app.errors import ConflictError, ForbiddenError
from hourahead.app.keys import Caller
from hourahead.app.market.stored.definition import OpenMarket, lock_for_input, read_market
from hourahead.app.market.stored.gates import first_open_period, start_clock
from hourahead.app.market.stored.posted import left_of, offers_where
from hourahead.app.market.views.pages import Page, Position, SpanQuery, paginate
from hourahead.solver.errors import Problem
from hourahead.solver.market_rules.calendar import round_up
from hourahead.solver.market_rules.caps import cap_warnings
from hourahead.solver.market_rules.offers import changed, check_offers
from hourahead.solver.market_rules.sizes import oversized_offers
from hourahead.solver.schema import Offer
from hourahead.solver.schema.base import (
    Document,
    Fault,
    Id,
    Place,
    Time,
    empty_span,
    pointer_to,
    refuse,
    unknown,
)

Placed = Mapping[Place, Offer]
"""Offers by their place in the body."""
_WITHOUT_OFFER = {"generator": "is unavailable", "storage": "idles", "load": "takes its demand at any price"}
_PIECE_BITS = 16
"""A withdrawal may split an offer, so a cursor counts its pieces too."""


class Offers(Document):
    offers: tuple[Offer, ...] = Field(min_length=1)


class AcceptedOffers(BaseModel):
    accepted: int
    first_open_period: datetime | None = Field(description="From when the offers without a `start` apply.")
    warnings: tuple[str, ...] = Field(
        default=(), description="Prices that count for less than was posted, and sizes that look like a slip."
    )


class OfferWithdrawal(Document):
    """The resource has no offer in the periods that begin within the span, until a new one is posted."""

    resource: Id
    start: Time | None = Field(default=None, description="Default: the first period whose gate is open.")
    end: Time | None = Field(default=None, description="Default: never.")

    def faults(self) -> Iterator[Fault]:
        yield from empty_span(self.start, self.end)


class WithdrawnOffers(BaseModel):
    resource: str
    start: datetime | None
    end: datetime | None
    warnings: list[str]


class OfferQuery(SpanQuery):
    resource: Id | None = None
    version: Literal["current", "all"] = Field(default="current", description="`all` ignores withdrawals.")


def post_offers(action: Action, market_id: str, posted: Offers) -> AcceptedOffers:
    action.caller.require("operator", "participant")
    market = lock_for_input(action.session, market_id)
    placed: Placed = {("offers", n): offer for n, offer in enumerate(posted.offers)}
    _refuse_foreign(market, action.caller, placed)
    check_offers(market.rules, posted.offers)
    first = first_open_period(market, action.now)
    offers = posted.offers
    if first is not None:
        _refuse_late(market, placed, first)
        offers = tuple(offer if offer.start else changed(offer, start=first) for offer in offers)
    rows = _store(market, offers, action.now)
    start_clock(market, max(action.now, min(row.start for row in rows)), action.now)
    market.head.inputs += 1
    action.audit("post_offers", market_id, count=len(rows), resources=sorted({row.resource for row in rows}))
    warnings = tuple(
        dict.fromkeys([*cap_warnings(market.rules, offers), *oversized_offers(market.rules, offers)])
    )
    return AcceptedOffers(accepted=len(rows), first_open_period=first, warnings=warnings)


def withdraw_offers(action: Action, market_id: str, asked: OfferWithdrawal) -> WithdrawnOffers:
    """No older offer comes back into force, since its owner may long have stopped meaning it."""
    action.caller.require("operator", "participant")
    market = lock_for_input(action.session, market_id)
    name, span, resources = asked.resource, Offer(**dict(asked)), market.rules.system.resources_by_id()
    _refuse_foreign(market, action.caller, {(): span})
    if name not in resources:
        refuse([(("resource",), unknown("resource", name, resources))])
    if (first := first_open_period(market, action.now)) is not None:
        _refuse_late(market, {(): span}, first)
        span = span if span.start else changed(span, start=first)
    start, end = span.start or DAWN, span.end or NEVER
    standing = offers_where(market, PostedOffer.resource == name, PostedOffer.until > start)
    if not any(_overlaps(offer, start, end) for offer in standing):
        raise ConflictError(f"{name!r} has no offer in that span, so there is nothing to withdraw")
    _store(market, [span], action.now, withdrawn=True)
    market.head.inputs += 1
    left = {"resource": name, "start": span.start, "end": span.end}
    action.audit("withdraw_offers", market_id, **left)
    warning = f"Without an offer, {name!r} {_WITHOUT_OFFER[resources[name].kind]}."
    return WithdrawnOffers.model_validate(left | {"warnings": [warning]})


def _overlaps(offer: Offer, start: datetime, end: datetime) -> bool:
    return (offer.start or DAWN) < end and start < (offer.end or NEVER)


def _refuse_foreign(market: OpenMarket, caller: Caller, offers: Placed) -> None:
    """This comes first, since the other refusals quote a resource's limits."""
    resources = market.rules.system.resources_by_id()
    own = {name for name, resource in resources.items() if caller.may_see(resource.owner)}
    strangers = [((*at, "resource"), o.resource) for at, o in offers.items() if o.resource not in own]
    foreign = [
        Problem(pointer_to(at), f"the key does not act for the owner of {name!r}")
        for at, name in strangers
        if name in resources
    ]
    if foreign:
        raise ForbiddenError(foreign[0].detail, foreign)
    if caller.role != "operator":
        refuse((at, unknown("resource", name, own)) for at, name in strangers)


def _refuse_late(market: OpenMarket, offers: Placed, first: datetime) -> None:
    rules, late = market.rules, []
    for at, offer in offers.items():
        why = f"the gate has closed for periods before {first.isoformat()} (in {offer.resource!r})"
        if offer.start is not None and round_up(offer.start, rules.period, rules.timezone) < first:
            late.append(Problem(pointer_to((*at, "start")), why))
        elif offer.end is not None and offer.end <= first:
            late.append(Problem(pointer_to((*at, "end")), why))
    if late:
        raise ConflictError(late[0].detail, late)


def _store(
    market: OpenMarket, offers: Sequence[Offer], now: datetime, withdrawn: bool = False
) -> list[PostedOffer]:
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
            withdrawn=withdrawn,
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
    """Those whose span overlaps the query's, less what was withdrawn: of several, the last is in force."""
    action.caller.require("operator", "participant")
    read_market(action.session, market_id).refuse_foreign(action.caller, query.resource)
    return paginate(_listed(action, market_id, query), query)


def _listed(action: Action, market_id: str, query: OfferQuery) -> Iterator[tuple[Position, Offer]]:
    session, start, end = action.session, query.start or DAWN, query.end or NEVER
    first = after[2] >> _PIECE_BITS if (after := query.after) else 0
    own = select(PostedOffer).where(PostedOffer.market_id == market_id).order_by(PostedOffer.number)
    if query.resource is not None:
        own = own.where(PostedOffer.resource == query.resource)
    later = own.where(PostedOffer.withdrawn, PostedOffer.number > first)
    withdrawals = session.scalars(later).all() if query.version == "current" else []
    own = own.where(~PostedOffer.withdrawn, PostedOffer.end > start, PostedOffer.start < end)
    if action.caller.role != "operator":
        own = own.where(PostedOffer.owner == action.caller.owner)
    while rows := session.scalars(own.where(PostedOffer.number >= first).limit(query.limit + 2)).all():
        for row in rows:
            for n, piece in enumerate(left_of(row, withdrawals), row.number << _PIECE_BITS):
                if _overlaps(piece, start, end):
                    yield (DAWN, "", n), piece
        first = rows[-1].number + 1
