"""Taking and withdrawing the operator's orders to be on or off, and listing them with the dispatches' own."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from pydantic import BaseModel, Field
from sqlalchemy import select

from hourahead.app.actions import Action
from hourahead.app.db.columns import DAWN, NEVER
from hourahead.app.db.tables import StoredOrder
from hourahead.app.errors import ConflictError
from hourahead.app.market.clock.assembly import live_jobs
from hourahead.app.market.inputs.job_requests import Reason
from hourahead.app.market.stored.definition import OpenMarket, lock_for_input, read_market
from hourahead.app.market.stored.history import history_at, publication_before
from hourahead.app.market.stored.orders import DISPATCH_PREFIX, operator_orders
from hourahead.app.market.stored.posted import offers_between
from hourahead.app.market.views.pages import Page, ResourceQuery, numbered_page
from hourahead.app.market.views.rows import OrderRow
from hourahead.solver.errors import Problem
from hourahead.solver.market_rules.calendar import YEAR_H, round_up
from hourahead.solver.market_rules.defaults import start_minutes
from hourahead.solver.market_rules.handover import projected_state
from hourahead.solver.market_rules.orders import ready_at
from hourahead.solver.schema import Generator, ResourceState, UnitOrder
from hourahead.solver.schema.base import Document, Fault, Id, Time, empty_span, refuse
from hourahead.solver.schema.offers import offer_in_force


class OperatorOrder(Document):
    """A generator has to be on, or off, in the intervals that begin within the span."""

    id: Id
    resource: Id
    on: bool
    start: Time
    end: Time
    reason: Reason = Field(description="The unit's owner sees it too.")

    def faults(self) -> Iterator[Fault]:
        yield from empty_span(self.start, self.end)
        if self.id.startswith(DISPATCH_PREFIX):
            yield ("id",), f"ids that begin with {DISPATCH_PREFIX!r} are kept for the dispatch's own orders"


class AcceptedOrder(BaseModel):
    id: str
    issued_at: datetime | None = Field(description="The unit's start time counts from here.")
    effective_from: datetime | None = Field(
        description="The first interval in which the unit runs, or comes down. Null: the order is withdrawn."
    )
    warnings: tuple[str, ...] = Field(default=(), description="What will keep the unit from following it.")


class OrderWithdrawal(Document):
    id: Id


class WithdrawnOrder(BaseModel):
    id: str
    resource: str
    end: datetime | None = Field(description="Where it ends now. Null: it had bound nothing, and is gone.")


def post_order(action: Action, market_id: str, posted: OperatorOrder) -> tuple[bool, AcceptedOrder]:
    """True if its id is new. One that replaces an order may have no effect, which withdraws that order."""
    action.caller.require("operator")
    session, market = action.session, lock_for_input(action.session, market_id)
    old = session.scalar(select(StoredOrder).filter_by(market_id=market_id, id=posted.id))
    if old is not None and old.withdrawn:
        session.delete(old)
        session.flush()
        old = None
    last, now = publication_before(market, "real_time", NEVER), _reached(market, action.now)
    issued_at = old.issued_at if old and _goes_on(old, posted, now) else now
    order = UnitOrder(**posted.model_dump(exclude={"id", "reason"}), issued_at=issued_at)
    resources = market.rules.system.resources_by_id()
    refuse(order.faults_in(resources))
    unit = resources[order.resource]
    assert isinstance(unit, Generator)
    first = _first_effect(market, unit, order, max(now or DAWN, last.end if last else DAWN))
    if old is not None:
        # A new row, since of two orders for one time the later stands.
        session.delete(old)
        session.flush()
    elif now is not None and order.end <= now:
        refuse([(("end",), f"the span is over: the market has reached {now.isoformat()}")])
    elif order.end <= first:
        refuse([(("end",), f"the order would end before {unit.id!r} can follow it, at {first.isoformat()}")])
    own = {"market_id": market_id, "source": "operator", "owner": unit.owner, "issued_at": issued_at}
    session.add(StoredOrder(**own, **dict(posted)))
    market.head.inputs += 1
    action.audit("post_order", market_id, order=posted.to_data())
    effective_from = first if first < order.end else None
    warnings = tuple(_obstacles(market, unit, order, first)) if order.on and effective_from else ()
    accepted = AcceptedOrder(
        id=posted.id, issued_at=issued_at, effective_from=effective_from, warnings=warnings
    )
    return old is None, accepted


def withdraw_order(action: Action, market_id: str, asked: OrderWithdrawal) -> WithdrawnOrder:
    """One that has bound an interval is ended instead, since the unit's minimum times count from it."""
    action.caller.require("operator")
    market = lock_for_input(action.session, market_id)
    rules, now = market.rules, _reached(market, action.now) or DAWN
    own = select(StoredOrder).filter_by(market_id=market_id, id=asked.id, source="operator", withdrawn=False)
    order = action.session.scalar(own)
    if order is None or order.end <= now:
        why = f"no operator's order {asked.id!r} is in force or to come"
        raise ConflictError(why, [Problem("/id", why)])
    if round_up(max(order.start, order.issued_at or DAWN), rules.interval, rules.timezone) < now:
        order.end = now
    else:
        order.withdrawn = True
    market.head.inputs += 1
    done = WithdrawnOrder(id=order.id, resource=order.resource, end=None if order.withdrawn else now)
    action.audit("withdraw_order", market_id, **dict(done))
    return done


def _reached(market: OpenMarket, now: datetime) -> datetime | None:
    """Without a clock, a market has got as far as its last dispatch."""
    if market.definition.scheduled:
        return now
    return last.end if (last := publication_before(market, "real_time", NEVER)) else None


def _obstacles(market: OpenMarket, unit: Generator, order: UnitOrder, first: datetime) -> Iterator[str]:
    history, soon = history_at(market, first), first + market.rules.interval
    for outage in history.outages:
        if unit.id in outage.resources and outage.overlaps(first, order.end):
            yield f"{unit.id!r} cannot run while the outage {outage.id!r} lasts"
    entry = history.entry_at(first)
    posted = [own for own in offers_between(market, first, soon) if own.resource == unit.id]
    offer = entry.offers.get(unit.id) if entry else offer_in_force(posted, first)
    if offer is None or offer.commitment == "unavailable":
        yield f"{unit.id!r} has no offer to run at {first.isoformat()}, and follows no order without one"
    since = first - timedelta(minutes=min(start_minutes(market.rules, unit), 60 * YEAR_H))
    for other in operator_orders(market, since):
        if other.resource == unit.id and not other.on and since < other.start < first:
            yield f"an order stops {unit.id!r} at {other.start.isoformat()}, and it then needs its start time"


def _goes_on(old: StoredOrder, new: OperatorOrder, now: datetime | None) -> bool:
    """With only another end or reason, a unit that is starting does not begin again."""
    is_same = (old.resource, old.on, old.start) == (new.resource, new.on, new.start)
    return is_same and (now is None or now < old.end)


def _first_effect(market: OpenMarket, unit: Generator, order: UnitOrder, now: datetime) -> datetime:
    """No interval whose case is assembled already will know of the order."""
    rules = market.rules
    live = [job.start for job in live_jobs(market) if job.stage == "real_time" and job.start]
    first = max([order.start, now, *(start + rules.interval for start in live)])
    if order.on and order.issued_at is not None:
        coming = round_up(now, rules.interval, rules.timezone)
        state = projected_state(rules, history_at(market, coming), coming).get(unit.id, ResourceState())
        if not state.on:
            first = max(first, ready_at(rules, order, unit, state, coming))
    return round_up(first, rules.interval, rules.timezone)


def list_orders(action: Action, market_id: str, query: ResourceQuery) -> Page[OrderRow]:
    """Those that overlap the query's span. One belongs to whoever owned the unit when it was given."""
    action.caller.require("operator", "participant")
    market = read_market(action.session, market_id)
    market.refuse_foreign(action.caller, query.resource)
    own = select(StoredOrder).where(
        StoredOrder.market_id == market_id, ~StoredOrder.withdrawn, StoredOrder.end > (query.start or DAWN)
    )
    if action.caller.role != "operator":
        own = own.where(StoredOrder.owner == action.caller.owner)
    if query.resource is not None:
        own = own.where(StoredOrder.resource == query.resource)
    if query.location is not None:
        there = [unit.id for unit in market.rules.system.resources if unit.bus == query.location]
        own = own.where(StoredOrder.resource.in_(there))
    return numbered_page(
        action.session,
        own,
        query.model_copy(update={"start": None}),
        (StoredOrder.start, StoredOrder.number),
        lambda order: OrderRow.model_validate(order, from_attributes=True),
    )
