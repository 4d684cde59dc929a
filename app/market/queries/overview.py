"""Small readings of a market for the console. Each shows a role what the API's lists would."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import func, select, true

from hourahead.app.actions import Action
from hourahead.app.db.columns import NEVER
from hourahead.app.db.tables import (
    LIVE,
    Job,
    MarketStage,
    PostedForecast,
    PostedOffer,
    Publication,
    PublishedPrice,
)
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.app.market.stored.history import is_current, publication_before, published_in
from hourahead.app.market.stored.plan import Plan
from hourahead.app.market.stored.plan_cache import plan_behind
from hourahead.app.market.stored.posted import is_short, offers_where
from hourahead.app.market.views.jobs import JobView, view_of
from hourahead.solver.arrays import Floats
from hourahead.solver.schema import Offer


@dataclass(frozen=True)
class Seen:
    """A publication's plan, its period in that plan, and the resources that the caller may see."""

    plan: Plan
    period: int
    own: list[int]


def latest(market: OpenMarket, stage: MarketStage) -> Publication | None:
    return publication_before(market, stage, NEVER)


def last_published(market: OpenMarket) -> int | None:
    """A number that changes with every publication, and with every new version of one."""
    return market.session.scalar(select(func.count()).where(Publication.market_id == market.id))


def has_run_on_the_clock(market: OpenMarket) -> bool:
    """Only the clock gives a job a deadline."""
    timed = select(Job.id).where(Job.market_id == market.id, Job.deadline.is_not(None))
    return market.session.scalar(timed.limit(1)) is not None


def publications(market: OpenMarket, stage: MarketStage, start: datetime, end: datetime) -> list[Publication]:
    span = (Publication.start >= start) & (Publication.start < end)
    current = select(Publication).where(published_in(market.id, stage), span, is_current())
    return list(market.session.scalars(current.order_by(Publication.start)))


def seen_by(action: Action, publication: Publication | None) -> Seen | None:
    action.caller.require("operator", "participant")
    if publication is None or (plan := plan_behind(action.session, publication)) is None:
        return None
    own = [n for n, resource in enumerate(plan.resources) if action.caller.may_see(resource.owner)]
    return Seen(plan, plan.starts.index(publication.start), own)


def price_grid(market: OpenMarket, published: Sequence[Publication], buses: Sequence[str]) -> Floats:
    """The lmp by publication and bus, and NaN where there is none."""
    grid = np.full((len(published), len(buses)), np.nan)
    for row, publication in zip(grid, published, strict=True):
        asked = select(PublishedPrice.location, PublishedPrice.lmp)
        found = market.session.connection().execute(
            asked.where(PublishedPrice.publication == publication.number)
        )
        lmp = {row[0]: row[1] for row in found.all()}
        row[:] = [lmp.get(bus, np.nan) for bus in buses]
    return grid


def price_range(market: OpenMarket, publication: Publication) -> tuple[float, float] | None:
    extremes = select(func.min(PublishedPrice.lmp), func.max(PublishedPrice.lmp))
    low, high = market.session.execute(extremes.where(PublishedPrice.publication == publication.number)).one()
    return None if low is None else (low, high)


def recent_jobs(action: Action, market: OpenMarket, stage: MarketStage, count: int) -> list[JobView]:
    """The live ones, and then those of the latest periods or intervals."""
    action.caller.require("operator", "participant")
    own = select(Job).where(Job.market_id == market.id, Job.stage == stage, ~Job.withdrawn)
    live = action.session.scalars(own.where(Job.status.in_(LIVE)).order_by(Job.start)).all()
    ended = own.where(Job.status.not_in(LIVE)).order_by(Job.start.desc(), Job.number.desc()).limit(count)
    return [view_of(job, action.caller) for job in (*live, *action.session.scalars(ended))]


def standing_offers(action: Action, market: OpenMarket, since: datetime) -> list[Offer]:
    """Those that are still in force at some time from `since` on, oldest first."""
    action.caller.require("operator", "participant")
    mine = true() if action.caller.role == "operator" else PostedOffer.owner == action.caller.owner
    offers = offers_where(market, PostedOffer.until > since, mine | PostedOffer.withdrawn)
    return [offer for offer in offers if offer.end is None or offer.end > since]


def first_forecast(market: OpenMarket) -> datetime | None:
    return market.session.scalar(
        select(func.min(PostedForecast.start)).where(PostedForecast.market_id == market.id, ~is_short(market))
    )
