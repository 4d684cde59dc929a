"""The tables. Published rows and invoices are only ever added to, and so are most inputs."""

from datetime import date, datetime
from typing import Any, ClassVar, Literal, get_args

from sqlalchemy import JSON, Double, ForeignKey, Index, MetaData, String, Text, UniqueConstraint, false, text
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

from hourahead.app.db.columns import NAME, SERIAL, Compressed, UtcTime

Role = Literal["operator", "participant", "reader"]
MarketStage = Literal["hour_ahead", "real_time"]
Stage = Literal["hour_ahead", "real_time", "study"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Source = Literal["operator", "dispatch"]
STAGES: tuple[Stage, ...] = get_args(Stage)
LIVE: tuple[Status, ...] = ("queued", "running")

_WHILE_LIVE: dict[str, Any] = dict.fromkeys(
    ("sqlite_where", "postgresql_where"), text("status IN ('queued', 'running')")
)
_IF_WITHDRAWN: dict[str, Any] = {"sqlite_where": text("withdrawn = 1"), "postgresql_where": text("withdrawn")}


class Table(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: NAME,
        float: Double,
        bytes: Compressed,
        datetime: UtcTime,
        dict[str, Any]: JSON(none_as_null=True),
        list[str]: JSON,
        **dict.fromkeys((Role, MarketStage, Stage, Status, Source), String(16)),
    }


class _Numbered:
    number: Mapped[int] = mapped_column(SERIAL, primary_key=True, sort_order=-2)


class _OfMarket(_Numbered):
    market_id: Mapped[str] = mapped_column(ForeignKey("markets.id"), sort_order=-1)


def _flag(doc: str) -> Mapped[bool]:
    return mapped_column(default=False, server_default=false(), doc=doc)


class ApiKey(Table):
    __tablename__ = "api_keys"

    id: Mapped[str] = mapped_column(primary_key=True)
    digest: Mapped[str] = mapped_column(unique=True)
    role: Mapped[Role]
    owner: Mapped[str | None]
    created_at: Mapped[datetime]
    revoked_at: Mapped[datetime | None]


class Receipt(Table):
    """The answer that an Idempotency-Key got."""

    __tablename__ = "receipts"

    key_id: Mapped[str] = mapped_column(primary_key=True)
    idempotency_key: Mapped[str] = mapped_column(primary_key=True)
    fingerprint: Mapped[str]
    status: Mapped[int]
    body: Mapped[bytes]
    created_at: Mapped[datetime] = mapped_column(index=True)


class AuditEvent(_Numbered, Table):
    __tablename__ = "audit_events"
    __table_args__ = (Index(None, "at", "number"),)

    at: Mapped[datetime]
    key_id: Mapped[str | None]
    action: Mapped[str]
    market_id: Mapped[str | None]
    detail: Mapped[dict[str, Any]]


class MarketHead(Table):
    """What changes about a market. Whoever changes anything in the market locks this row first."""

    __tablename__ = "markets"

    id: Mapped[str] = mapped_column(primary_key=True)
    version: Mapped[int]
    scheduled: Mapped[bool] = mapped_column(doc="As its definition says, unless it is archived.")
    inputs: Mapped[int] = mapped_column(SERIAL, doc="Counts the inputs, to tell whether any is new.")
    closed_until: Mapped[datetime | None] = mapped_column(doc="A clearing has closed the gates before this.")
    clear_from: Mapped[datetime | None] = mapped_column(doc="The first period that the scheduler owes.")
    dispatch_from: Mapped[datetime | None] = mapped_column(doc="The first interval that it owes.")
    invoice_from: Mapped[datetime | None] = mapped_column(doc="It has looked at the days before this.")
    created_at: Mapped[datetime]
    archived_at: Mapped[datetime | None]


class MarketVersion(Table):
    __tablename__ = "market_versions"

    market_id: Mapped[str] = mapped_column(ForeignKey("markets.id"), primary_key=True)
    version: Mapped[int] = mapped_column(primary_key=True)
    content: Mapped[bytes]
    posted_at: Mapped[datetime]


class PostedOffer(_OfMarket, Table):
    __tablename__ = "offers"
    __table_args__ = (Index(None, "market_id", "until"), Index(None, "market_id", "number"))

    resource: Mapped[str]
    owner: Mapped[str | None]
    start: Mapped[datetime] = mapped_column(doc="DAWN if the offer has none.")
    end: Mapped[datetime] = mapped_column(doc="NEVER if the offer has none.")
    until: Mapped[datetime] = mapped_column(doc="From here on it has ended, or later offers replace it.")
    content: Mapped[dict[str, Any]]
    posted_at: Mapped[datetime]
    withdrawn: Mapped[bool] = _flag("It is no offer, but withdraws the earlier ones within its span.")


class PostedForecast(_OfMarket, Table):
    __tablename__ = "forecasts"
    __table_args__ = (Index(None, "market_id", "end"),)

    start: Mapped[datetime]
    end: Mapped[datetime]
    period_minutes: Mapped[float]
    content: Mapped[bytes] = mapped_column(deferred=True)
    posted_at: Mapped[datetime]


class PostedOutage(_OfMarket, Table):
    """The latest under each id. The audit trail has those that it replaced."""

    __tablename__ = "outages"
    __table_args__ = (UniqueConstraint("market_id", "id"), Index(None, "market_id", "end"))

    id: Mapped[str]
    start: Mapped[datetime]
    end: Mapped[datetime]
    content: Mapped[dict[str, Any]]
    posted_at: Mapped[datetime]


class StoredOrder(_OfMarket, Table):
    """The operator's latest under each id, and the starts that dispatches have ordered."""

    __tablename__ = "orders"
    __table_args__ = (UniqueConstraint("market_id", "id"), Index(None, "market_id", "end"))

    id: Mapped[str]
    source: Mapped[Source]
    resource: Mapped[str]
    owner: Mapped[str | None]
    on: Mapped[bool]
    start: Mapped[datetime]
    end: Mapped[datetime]
    issued_at: Mapped[datetime | None]
    reason: Mapped[str] = mapped_column(Text)
    withdrawn: Mapped[bool] = _flag("By the operator, or with the dispatch that gave it.")


class Series(_OfMarket, Table):
    """One measured quantity of one resource, so that its latest value is one step in an index."""

    __tablename__ = "series"
    __table_args__ = (UniqueConstraint("market_id", "resource", "field"),)

    resource: Mapped[str]
    field: Mapped[str]


class Reading(_Numbered, Table):
    __tablename__ = "readings"
    __table_args__ = (Index(None, "series", "at", "number"),)

    series: Mapped[int] = mapped_column(ForeignKey("series.number"))
    at: Mapped[datetime]
    value: Mapped[str] = mapped_column(Text, doc="As JSON.")


class Job(_Numbered, Table):
    __tablename__ = "jobs"
    __table_args__ = (
        Index("uq_jobs_live", "market_id", "stage", "start", unique=True, **_WHILE_LIVE),
        Index(None, "market_id", "start", "number"),
    )

    id: Mapped[str] = mapped_column(unique=True)
    stage: Mapped[Stage]
    status: Mapped[Status] = mapped_column(index=True)
    market_id: Mapped[str | None] = mapped_column(ForeignKey("markets.id"))
    start: Mapped[datetime | None]
    reason: Mapped[str | None] = mapped_column(Text)
    key_id: Mapped[str | None] = mapped_column(doc="Who asked for it; null for the scheduler.")
    owner: Mapped[str | None] = mapped_column(doc="The participant whose study it is.")
    options: Mapped[dict[str, Any]]
    refused_inputs: Mapped[int | None] = mapped_column(SERIAL, doc="The inputs that made no case.")
    deadline: Mapped[datetime | None]
    token: Mapped[int] = mapped_column(default=0)
    attempts: Mapped[int] = mapped_column(default=0)
    lease_until: Mapped[float | None]
    sent_at: Mapped[float | None]
    progress: Mapped[dict[str, Any] | None]
    summary: Mapped[dict[str, Any] | None]
    warnings: Mapped[list[str]] = mapped_column(default=list)
    error: Mapped[str | None] = mapped_column(Text)
    created_at: Mapped[datetime]
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]
    withdrawn: Mapped[bool] = _flag("Its period was withdrawn since, so the clock owes a new job.")


class JobDocument(Table):
    """A job's `case` or `result`, or the result as arrays for one of its publications."""

    __tablename__ = "job_documents"

    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id"), primary_key=True)
    kind: Mapped[str] = mapped_column(primary_key=True)
    content: Mapped[bytes]


class Publication(_OfMarket, Table):
    """One version of a period's contracts or an interval's dispatch. The highest version is current."""

    __tablename__ = "publications"
    __table_args__ = (
        UniqueConstraint("market_id", "stage", "start", "version"),
        # Every reading asks for withdrawals. Expecting none, PostgreSQL would otherwise scan the table.
        Index("ix_publications_withdrawn", "market_id", "stage", "start", "version", **_IF_WITHDRAWN),
    )

    stage: Mapped[MarketStage]
    start: Mapped[datetime]
    end: Mapped[datetime]
    version: Mapped[int]
    reason: Mapped[str | None] = mapped_column(Text)
    fallback: Mapped[bool]
    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id"))
    horizon_end: Mapped[datetime] = mapped_column(doc="How far the job's plan reaches.")
    record: Mapped[bytes] = mapped_column(deferred=True, doc="What hand-over and settlement read.")
    published_at: Mapped[datetime]
    withdrawn: Mapped[bool] = _flag("This version voids the earlier ones, and has no record.")


class _Published:
    publication: Mapped[int] = mapped_column(
        ForeignKey("publications.number"), primary_key=True, sort_order=-2
    )


class _OfResource(_Published):
    resource: Mapped[str] = mapped_column(primary_key=True, sort_order=-1)
    owner: Mapped[str | None]
    location: Mapped[str]
    on: Mapped[bool]


class PublishedPrice(_Published, Table):
    __tablename__ = "prices"

    location: Mapped[str] = mapped_column(primary_key=True)
    lmp: Mapped[float]
    energy: Mapped[float]
    congestion: Mapped[float]
    loss: Mapped[float]


class PublishedContract(_OfResource, Table):
    __tablename__ = "contracts"

    contract_mw: Mapped[float]
    expected_mw: Mapped[float]
    reserve_up_mw: Mapped[float]
    reserve_down_mw: Mapped[float]
    ramp_up_mw: Mapped[float]
    ramp_down_mw: Mapped[float]
    reserve_up_price: Mapped[float | None]
    reserve_down_price: Mapped[float | None]
    ramp_up_price: Mapped[float | None]
    ramp_down_price: Mapped[float | None]
    expected_unserved_mw: Mapped[float | None]
    min_mwh: Mapped[float | None]
    expected_mwh: Mapped[float | None]
    max_mwh: Mapped[float | None]
    stored_energy_price: Mapped[float | None]
    reserve_offline_mw: Mapped[float | None]
    reserve_offline_price: Mapped[float | None]
    reserve_shares: Mapped[dict[str, Any] | None]


class PublishedDispatch(_OfResource, Table):
    __tablename__ = "dispatches"

    mw: Mapped[float]
    out_of_band_mw: Mapped[float]
    unserved_mw: Mapped[float | None]
    mwh: Mapped[float | None]
    reserve_up_mw: Mapped[float | None]
    reserve_down_mw: Mapped[float | None]
    reserve_up_price: Mapped[float | None]
    reserve_down_price: Mapped[float | None]


class MissedSpan(_OfMarket, Table):
    """Periods or intervals that passed with nothing published."""

    __tablename__ = "missed_spans"
    __table_args__ = (UniqueConstraint("market_id", "start", "stage"),)

    stage: Mapped[MarketStage]
    start: Mapped[datetime]
    end: Mapped[datetime]
    noticed_at: Mapped[datetime]


class _KeyedByMarket:
    market_id: Mapped[str] = mapped_column(ForeignKey("markets.id"), primary_key=True, sort_order=-1)


class MeteredSpan(_KeyedByMarket, Table):
    """The readings that stand for one span. The audit trail has those that were replaced."""

    __tablename__ = "meters"

    start: Mapped[datetime] = mapped_column(primary_key=True)
    end: Mapped[datetime] = mapped_column(primary_key=True)
    mwh: Mapped[bytes] = mapped_column(doc="By resource, as JSON.")
    owners: Mapped[bytes] = mapped_column(doc="The same.")


class Invoice(_KeyedByMarket, Table):
    """One version of one owner's day. Money is text, which SQLite too keeps exactly."""

    __tablename__ = "invoices"
    __table_args__ = (UniqueConstraint("market_id", "start", "version", "owner"),)

    number: Mapped[int] = mapped_column(primary_key=True)
    day: Mapped[date]
    start: Mapped[datetime]
    end: Mapped[datetime]
    owner: Mapped[str | None]
    version: Mapped[int]
    total: Mapped[str] = mapped_column(Text)
    adjustment: Mapped[str] = mapped_column(Text)
    estimated: Mapped[bool]
    issued_at: Mapped[datetime]
    reason: Mapped[str | None] = mapped_column(Text)
    lines: Mapped[bytes] = mapped_column(deferred=True)
    settlements: Mapped[bytes] = mapped_column(deferred=True, doc="What the lines add up.")


class DueDay(_KeyedByMarket, Table):
    """A day whose invoices the scheduler owes."""

    __tablename__ = "due_days"

    day: Mapped[date] = mapped_column(primary_key=True)
    attempts: Mapped[int]
    retry_at: Mapped[datetime]
