"""The rows that queries return. Times are in UTC, and every MW is a signed injection."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated

from pydantic import BaseModel, Field, WithJsonSchema

from hourahead.app.db.tables import MarketStage, Source
from hourahead.solver.market_rules.settlement import Cause

Money = Annotated[Decimal, WithJsonSchema({"type": "string", "pattern": r"^-?\d+\.\d\d$"})]

Withdrawal = Annotated[
    bool, Field(description="This version only repeats the one before, to say that it no longer stands.")
]


class _Interval(BaseModel):
    interval_start: datetime
    interval_end: datetime


class _OfResource(_Interval):
    resource: str
    owner: str | None
    location: str


class _Versioned(BaseModel):
    version: int
    reason: str | None = Field(description="Why this version replaced the one before.")
    fallback: bool = Field(
        description="From an earlier plan, as the period's own was late; or dispatched without a look-ahead."
    )


class ContractTerms(BaseModel):
    on: bool
    contract_mw: float = Field(description="The anchor of the band.")
    expected_mw: float = Field(description="The scheduled energy, which is settled.")
    reserve_up_mw: float
    reserve_down_mw: float
    ramp_up_mw: float
    ramp_down_mw: float
    reserve_up_price: float | None
    reserve_down_price: float | None
    ramp_up_price: float | None
    ramp_down_price: float | None
    expected_unserved_mw: float | None
    min_mwh: float | None
    expected_mwh: float | None
    max_mwh: float | None
    stored_energy_price: float | None
    reserve_offline_mw: float | None = Field(description="Null if the resource offered none.")
    reserve_offline_price: float | None


class _Price(_Interval):
    location: str
    lmp: float
    energy: float
    congestion: float
    loss: float


class _Instruction(_OfResource):
    on: bool
    mw: float
    out_of_band_mw: float = Field(description="How far above (+) or below (-) its band it is.")
    unserved_mw: float | None = Field(description="Loads.")
    mwh: float | None = Field(description="Storage, at the interval's end.")


# The fields of the last base come first, which is the order of the CSV's columns.
class ContractRow(_Versioned, ContractTerms, _OfResource):
    reserve_shares: dict[str, dict[str, float]] | None = Field(
        description="By reserve that is paid for: the share of each cause in that payment."
    )
    withdrawn: Withdrawal


class PriceRow(_Versioned, _Price):
    withdrawn: Withdrawal


class DispatchRow(_Versioned, _Instruction):
    reserve_up_mw: float | None = Field(description="The reserve that it holds. Null if that was not kept.")
    reserve_down_mw: float | None
    reserve_up_price: float | None = Field(description="In $/MW per hour.")
    reserve_down_price: float | None
    withdrawn: Withdrawal


class ScheduleRow(ContractTerms, _OfResource):
    lmp: float | None = Field(description="The plan's price at the resource's bus.")
    binding: bool = Field(description="The row is published as a contract. The others are advice.")
    start_announced: bool = Field(description="The unit is bound to start in this period.")


class SettlementRow(_Interval):
    day: date
    resource: str | None = Field(description="Null for the operator.")
    owner: str | None
    kind: str
    mwh: float | None
    price: float | None
    amount: Money = Field(description="Positive when paid to the resource.")
    estimated: bool = Field(description="Dispatch stood in for meters and telemetry.")
    provisional: bool = Field(description="The day's last interval is neither dispatched nor missed.")
    cause: Cause | None = Field(default=None, description="What a charge is for.")
    contingency: str | None = Field(default=None, description="With the cause `contingency` or `branch`.")


class StatementRow(_Interval):
    """A day's amounts by kind. With neither resource nor owner they are the operator's, or the day's."""

    day: date
    resource: str | None
    owner: str | None
    hour_ahead_energy: Money
    real_time_energy: Money
    reserve_up: Money
    reserve_down: Money
    reserve_offline: Money
    ramp_up: Money
    ramp_down: Money
    reserve_charge: Money
    make_whole: Money
    make_whole_charge: Money
    congestion_rent: Money
    imbalance: Money
    total: Money
    estimated: bool
    provisional: bool


class MeterRow(_Interval):
    resource: str
    owner: str | None
    mwh: float


class TelemetryRow(BaseModel):
    """What was posted for one resource and time. A value that was not is null."""

    at: datetime
    resource: str
    owner: str | None
    on: bool | None = None
    mw: float | None = Field(default=None, description="The output.")
    mwh: float | None = None
    hours: float | None = None
    locked: list[bool | None] | None = None
    power_mw: float | None = Field(description="From the telemetry's `mw`: available power, or demand.")


class OrderRow(BaseModel):
    """A dispatch's own order is a start, and spans the unit's minimum run."""

    id: str
    resource: str
    owner: str | None
    on: bool
    start: datetime
    end: datetime
    reason: str
    source: Source
    issued_at: datetime | None = Field(description="Null: without a clock, before the first dispatch.")


class MissedRow(_Interval):
    """A span that passed with nothing published."""

    stage: MarketStage
    noticed_at: datetime
