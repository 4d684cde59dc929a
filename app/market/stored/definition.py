"""A market's definition, and a stored market opened for reading or for a change."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from datetime import timedelta
from functools import lru_cache
from typing import Annotated, Literal

from pydantic import AfterValidator, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from hourahead.app.db.columns import decode
from hourahead.app.db.tables import MarketHead, MarketVersion
from hourahead.app.errors import ConflictError, ForbiddenError, NotFoundError
from hourahead.app.keys import Caller
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.market_rules.calendar import zone_named
from hourahead.solver.market_rules.defaults import with_shortage_prices
from hourahead.solver.market_rules.settings import Market, SurplusTo
from hourahead.solver.schema import Options, Rules, System
from hourahead.solver.schema.base import (
    Document,
    Fault,
    Id,
    NonNegative,
    Number,
    Positive,
    ProperFraction,
    misordered,
)
from hourahead.solver.schema.case import Bands

Minutes = Annotated[Number, Field(ge=1 / 60, le=1440)]


class MarketSettings(Document):
    timezone: Id = Field(default="UTC", description="An IANA name. It sets the market's days.")
    period_minutes: Minutes = 60
    horizon_periods: int = Field(default=24, ge=1, le=1000, strict=True)
    dispatch_minutes: Minutes = 5
    gate_minutes: Annotated[NonNegative, Field(le=2880)] = 30
    look_ahead_minutes: Annotated[NonNegative, Field(le=1440)] = Field(
        default=120, description="How far a dispatch plans. 0: its own interval only."
    )
    bands: Bands = Field(default="offers", description="`contract`: a dispatch keeps to the bands bought.")
    response_minutes: Positive = Field(default=10, description="The time to answer a contingency.")
    scheduled: bool = Field(default=True, description="False: there is no clock, as for replaying history.")
    gap: ProperFraction = Options().gap
    time_limit_s: Positive | None = None
    offer_floor: Number = -1000
    offer_cap: Number = 2000
    surplus_to: SurplusTo = Field(default="operator", description="Who gets the rent and the imbalance.")
    invoice_after_days: Annotated[NonNegative, Field(le=366)] | None = Field(
        default=1, description="How long after a day's end the scheduler invoices it. Null: never."
    )
    network: Literal["dc", "dc_losses", "ac"] = "dc"
    ac_periods: int | None = Field(default=None, ge=1, description="On `ac`: DC with losses after so many.")
    states: bool = Field(default=False, description="Keep every state in the jobs' results.")

    def faults(self) -> Iterator[Fault]:
        yield from misordered(self, ("offer_floor", "offer_cap"))
        try:
            zone_named(self.timezone)
        except InputError as error:
            yield ("timezone",), error.problems[0].detail
        period, interval = timedelta(minutes=self.period_minutes), timedelta(minutes=self.dispatch_minutes)
        if timedelta(days=1) % period:
            yield (
                ("period_minutes",),
                f"a day is not a whole number of {self.period_minutes:g}-minute periods",
            )
        elif period % interval:
            intervals = f"{self.dispatch_minutes:g}-minute intervals"
            yield ("dispatch_minutes",), f"a period is not a whole number of {intervals}"


class MarketDefinition(MarketSettings):
    system: Annotated[System, AfterValidator(with_shortage_prices)]

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if (own := self.system.rules.response_minutes) not in (
            Rules().response_minutes,
            self.response_minutes,
        ):
            setting = f"the market's setting response_minutes is {self.response_minutes:g}"
            yield ("system", "rules", "response_minutes"), f"is {own:g}, but {setting}: state it there"


def check_network(network: str, pointer: str) -> None:
    """Refuse AC where its solver is not installed, and not only when a job fails."""
    if network == "ac":
        from hourahead.solver.methods.backends.nonlinear import (
            require_solver,  # it imports Pyomo, which the API does not need
        )

        try:
            require_solver()
        except InputError as error:
            raise InputError([Problem(pointer, error.problems[0].detail)]) from None


@dataclass(frozen=True)
class OpenMarket:
    """`rules` is the definition as the pure functions of `solver.market_rules` take it."""

    session: Session
    head: MarketHead
    definition: MarketDefinition
    rules: Market

    @property
    def id(self) -> str:
        return self.head.id

    def refuse_foreign(self, caller: Caller, name: str | None) -> None:
        resource = self.rules.system.resources_by_id().get(name) if name else None
        if resource is not None and not caller.may_see(resource.owner):
            raise ForbiddenError(f"the key does not act for the owner of {name!r}")


def read_market(session: Session, market_id: str) -> OpenMarket:
    return _opened(session, market_id, session.get(MarketHead, market_id))


def lock_market(session: Session, market_id: str) -> OpenMarket:
    """Changes to one market take turns, so an input is either in a case or comes after its gate."""
    locked = select(MarketHead).where(MarketHead.id == market_id).with_for_update(key_share=True)
    return _opened(session, market_id, session.scalar(locked.execution_options(populate_existing=True)))


def lock_for_input(session: Session, market_id: str) -> OpenMarket:
    market = lock_market(session, market_id)
    if market.head.archived_at is not None:
        raise ConflictError(f"the market {market_id!r} is archived, and takes nothing until it is restored")
    return market


def definition_at(session: Session, market_id: str, version: int) -> MarketDefinition:
    stored = session.get(MarketVersion, (market_id, version))
    if stored is None:
        raise NotFoundError(f"the market {market_id!r} has no version {version}")
    return _parsed(stored.content)


def _opened(session: Session, market_id: str, head: MarketHead | None) -> OpenMarket:
    if head is None:
        raise NotFoundError(f"there is no market {market_id!r}")
    definition = definition_at(session, market_id, head.version)
    rules = Market(**{field.name: getattr(definition, field.name) for field in fields(Market)})
    return OpenMarket(session, head, definition, rules)


@lru_cache(maxsize=32)
def _parsed(content: bytes) -> MarketDefinition:
    """A definition that was stored before there were shortage prices gets them too."""
    stored = decode(MarketDefinition, content)
    return stored.model_copy(update={"system": with_shortage_prices(stored.system)})
