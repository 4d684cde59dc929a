"""Defining markets, and showing them."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import select

from hourahead.app.actions import Action
from hourahead.app.db.columns import DAWN, NEVER, encode
from hourahead.app.db.database import insert_into
from hourahead.app.db.tables import LIVE, Job, MarketHead, MarketVersion, PostedOffer
from hourahead.app.errors import ConflictError
from hourahead.app.market.inputs.changes import Change, changes_between, merged
from hourahead.app.market.stored.definition import (
    MarketDefinition,
    MarketSettings,
    OpenMarket,
    check_network,
    definition_at,
    lock_for_input,
    read_market,
)
from hourahead.app.market.stored.gates import closed_far_ahead, first_open_period, gate_of, start_clock
from hourahead.app.market.stored.history import publication_before
from hourahead.app.market.stored.posted import offers_where
from hourahead.app.market.views.gates import Gates
from hourahead.app.market.views.pages import Page, PageQuery, paginate
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.market_rules.defaults import RULES
from hourahead.solver.schema import Resource, System

_GRID = ("timezone", "period_minutes")
MOST_CHANGES = 200


class _Market(MarketSettings):
    id: str
    version: int
    first_open_period: datetime | None = Field(description="Null while no gate has closed.")
    next_gate: datetime | None = Field(description="When that period closes; null without a clock.")
    archived_at: datetime | None = None


class MarketSummary(_Market):
    changes: list[Change] = Field(
        default=[], description=f"What a PUT or PATCH changed, up to {MOST_CHANGES}."
    )
    warnings: list[str] = Field(default=[])


class MarketView(_Market):
    system: System | None = Field(description="Null unless the key is an operator's.")
    resources: list[Resource] = Field(description="Those that the key acts for.")
    locations: list[str] = Field(description="The buses, by which prices are published.")
    closed_ahead: Gates | None = Field(
        default=None, description="Gates that a clearing far ahead has closed, if any."
    )


class MarketQuery(PageQuery):
    archived: bool = Field(default=False, description="List the archived markets instead of the others.")


class Accepted(BaseModel):
    """How many offers, forecast periods or measured values were stored."""

    accepted: int
    warnings: list[str] = Field(default=[], description="What was stored, but looks like a slip.")


def put_market(action: Action, market_id: str, definition: MarketDefinition) -> tuple[bool, MarketSummary]:
    """Store a new version, unless nothing differs. True if the market itself is new."""
    action.caller.require("operator")
    check_network(definition.network, "/network")
    session, now = action.session, action.now
    head = insert_into(session, MarketHead).values(
        id=market_id, version=1, scheduled=definition.scheduled, inputs=0, created_at=now
    )
    if session.scalar(head.on_conflict_do_nothing().returning(MarketHead.id)) is not None:
        session.add(MarketVersion(market_id=market_id, version=1, content=encode(definition), posted_at=now))
        action.audit("put_market", market_id, version=1)
        return True, summary_of(read_market(session, market_id), now, changes=[], warnings=[])
    before = lock_for_input(session, market_id)
    summary = _replace(action, before, definition, "put_market")
    old, given = _settings(before.definition), definition.model_fields_set
    if reset := [
        name for name, value in _settings(definition).items() if name not in given and value != old[name]
    ]:
        lost = f"These were left out, and so went back to their defaults: {', '.join(reset)}"
        summary.warnings.append(f"{lost}. Version {summary.version - 1} has them, and PATCH keeps the rest.")
    return False, summary


def patch_market(action: Action, market_id: str, patch: object) -> MarketSummary:
    """Change the fields that a JSON Merge Patch names. `{"scheduled": false}` pauses the market."""
    action.caller.require("operator")
    if not isinstance(patch, dict):
        raise InputError([Problem("", "must be an object with the fields to change")])
    before = lock_for_input(action.session, market_id)
    data = merged(before.definition.to_data(), patch)
    # Null is a value of `invoice_after_days`, and a misspelt name must be refused even if its value is null.
    defaults = MarketDefinition.model_fields.keys() - {"invoice_after_days"}
    data |= {name: None for name, value in patch.items() if value is None and name not in defaults}
    definition = MarketDefinition.parse(data)
    if "network" in patch:
        check_network(definition.network, "/network")
    return _replace(action, before, definition, "patch_market")


def _replace(action: Action, before: OpenMarket, definition: MarketDefinition, what: str) -> MarketSummary:
    session, head, now = action.session, before.head, action.now
    old, new = _in_effect(before.definition), _in_effect(definition)
    if not (changes := list(changes_between(old, new))):
        return summary_of(before, now, changes=[], warnings=[])
    moved = [name for name in _GRID if old[name] != new[name]]
    binding = select(Job.id).filter_by(market_id=head.id, withdrawn=False)
    if moved and session.scalar(binding.where(Job.status.in_((*LIVE, "succeeded"))).limit(1)):
        why = "cannot change once the market has cleared, since its days are settled by it: make a new market"
        raise ConflictError(f"{moved[0]} {why}", [Problem(f"/{name}", why) for name in moved])
    head.version += 1
    head.inputs += 1
    content = encode(definition)
    session.add(MarketVersion(market_id=head.id, version=head.version, content=content, posted_at=now))
    market = read_market(session, head.id)
    if moved:
        head.closed_until = None
    if moved or head.scheduled != definition.scheduled:
        reset_clock(market, now)
    listed, more = changes[:MOST_CHANGES], len(changes) - MOST_CHANGES
    action.audit(what, head.id, version=head.version, changed=[change.path for change in listed])
    warnings = [f"{more:,} more changes are not listed."] if more > 0 else []
    if gates := closed_by_change(before, market, now):
        closed = (
            f"The longer gate closed every gate from {gates.start.isoformat()} on, {gates.count:,} in all"
        )
        warnings.append(f"{closed}. To reopen them, shorten it and withdraw their clearings.")
    return summary_of(market, now, changes=listed, warnings=warnings)


def closed_by_change(before: OpenMarket, after: OpenMarket, now: datetime) -> Gates | None:
    """The gates that a longer `gate_minutes` closes at once, on a market that stays on the clock."""
    old, new = before.definition, after.definition
    if not (old.scheduled and new.scheduled) or any(getattr(old, n) != getattr(new, n) for n in _GRID):
        return None
    start, end = first_open_period(before, now), first_open_period(after, now)
    if start is None or end is None or end <= start:
        return None
    return Gates(count=(end - start) // after.rules.period, start=start, end=end)


def _in_effect(definition: MarketDefinition) -> dict[str, Any]:
    """With every default, so that stating one is no change. A market's are not always a case's."""
    data, stated = definition.model_dump(mode="json"), definition.system.rules.model_fields_set
    data["system"]["rules"] |= {name: value for name, value in RULES.items() if name not in stated}
    return data


def reset_clock(market: OpenMarket, now: datetime) -> None:
    """Stop the clock, and start it afresh if the market is to run on it."""
    head = market.head
    head.scheduled = market.definition.scheduled and head.archived_at is None
    head.clear_from = head.dispatch_from = None
    if offers := [own for own in offers_where(market, PostedOffer.until > now) if (own.end or NEVER) > now]:
        offered_from = max(now, min(offer.start or now for offer in offers))
        start_clock(market, offered_from, now)
        # A gate that passed in a short pause must not leave a hole behind the contracts that still stand.
        last = head.clear_from and publication_before(market, "hour_ahead", head.clear_from)
        if last and last.end > now and last.end >= offered_from:
            head.clear_from = head.dispatch_from = last.end


def get_market(action: Action, market_id: str, version: int | None = None) -> MarketView:
    market = read_market(action.session, market_id)
    version = version or market.head.version
    definition = definition_at(action.session, market_id, version)
    system = definition.system
    return MarketView(
        **summary_of(market, action.now).model_dump(exclude_unset=True)
        | _settings(definition)
        | {"version": version},
        system=system if action.caller.role == "operator" else None,
        resources=[resource for resource in system.resources if action.caller.may_see(resource.owner)],
        closed_ahead=closed_far_ahead(market, action.now),
        locations=[bus.id for bus in system.network.buses],
    )


def list_markets(action: Action, query: PageQuery) -> Page[MarketSummary]:
    later = select(MarketHead.id).where(MarketHead.id > (after[1] if (after := query.after) else ""))
    archived = isinstance(query, MarketQuery) and query.archived
    later = later.where(MarketHead.archived_at.is_not(None) if archived else MarketHead.archived_at.is_(None))
    ids = action.session.scalars(later.order_by(MarketHead.id).limit(query.limit + 1)).all()
    markets = (read_market(action.session, market_id) for market_id in ids)
    return paginate((((DAWN, market.id, 0), summary_of(market, action.now)) for market in markets), query)


def summary_of(market: OpenMarket, now: datetime, **more: object) -> MarketSummary:
    first = first_open_period(market, now)
    gate = gate_of(market.rules, first) if first and market.head.scheduled else None
    own = {"id": market.id, "version": market.head.version, "first_open_period": first, "next_gate": gate}
    more["archived_at"] = market.head.archived_at
    return MarketSummary.model_validate(own | _settings(market.definition) | more)


def _settings(definition: MarketDefinition) -> dict[str, Any]:
    return {name: getattr(definition, name) for name in MarketSettings.model_fields}
