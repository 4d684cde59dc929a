"""Taking outages. One that changes the running interval is dispatched round at once."""

from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy import select

from hourahead.app.actions import Action
from hourahead.app.db.columns import DAWN, NEVER
from hourahead.app.db.tables import PostedOutage
from hourahead.app.market.clock.rounds import dispatch_again
from hourahead.app.market.stored.definition import OpenMarket, lock_for_input, read_market
from hourahead.app.market.stored.history import outages_from
from hourahead.app.market.views.jobs import JobView, view_of
from hourahead.app.market.views.pages import Page, SpanQuery, paginate
from hourahead.solver.market_rules.calendar import round_down
from hourahead.solver.schema import Outage
from hourahead.solver.schema.base import refuse


class AcceptedOutage(BaseModel):
    id: str
    dispatch: JobView | None = Field(description="The running interval's new dispatch, if it needs one.")


def post_outage(action: Action, market_id: str, outage: Outage) -> tuple[bool, AcceptedOutage]:
    """True if its id is new, and False if it replaces an outage."""
    action.caller.require("operator")
    market = lock_for_input(action.session, market_id)
    system = market.rules.system
    old = action.session.scalar(select(PostedOutage).filter_by(market_id=market_id, id=outage.id))
    # Equipment that has left the market since must not keep its outage from being ended.
    resources, branches = (old.content.get(name, ()) if old else () for name in ("resources", "branches"))
    known = {*system.resources_by_id(), *resources}, {*system.network.connection_ids, *branches}
    refuse(outage.faults_in(*known))
    before = _out_now(market, action.now)
    row = old or PostedOutage(market_id=market_id, id=outage.id)
    row.start, row.end = outage.start or DAWN, outage.end or NEVER
    row.content, row.posted_at = outage.to_data(), action.now
    action.session.add(row)
    market.head.inputs += 1
    action.audit("post_outage", market_id, outage=row.content)
    job = None
    if _out_now(market, action.now) != before:
        job = dispatch_again(market, action.now, f"the outage {outage.id!r} was reported")
    return old is None, AcceptedOutage(id=outage.id, dispatch=job and view_of(job, action.caller))


def _out_now(market: OpenMarket, now: datetime) -> tuple[set[str], set[str]]:
    rules = market.rules
    start = round_down(now, rules.interval, rules.timezone)
    current = [o for o in outages_from(market, start) if o.overlaps(start, start + rules.interval)]
    return {name for o in current for name in o.resources}, {name for o in current for name in o.branches}


def list_outages(action: Action, market_id: str, query: SpanQuery) -> Page[Outage]:
    """Those that overlap the query's span. A participant sees what they say of its own resources."""
    caller = action.caller
    caller.require("operator", "participant")
    market = read_market(action.session, market_id)
    outages = [o for o in outages_from(market, query.start or DAWN) if o.overlaps(DAWN, query.end or NEVER)]
    if caller.role != "operator":
        own = {resource.id for resource in market.rules.system.resources if caller.may_see(resource.owner)}
        outages = [
            outage.model_copy(update={"resources": resources, "branches": ()})
            for outage in outages
            if (resources := tuple(name for name in outage.resources if name in own))
        ]
    placed = (((outage.start or DAWN, outage.id, 0), outage) for outage in outages)
    return paginate(sorted(placed, key=lambda pair: pair[0]), query)
