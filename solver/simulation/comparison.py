"""What a simulation is asked for, and the document that it writes."""

from collections.abc import Iterator
from datetime import date
from typing import Literal, get_args

from pydantic import Field

from hourahead.solver.scenarios.options import ScenarioOptions
from hourahead.solver.schema import Options, Outage, ReserveRequirement
from hourahead.solver.schema.base import Document, Fault, Positive, Time
from hourahead.solver.schema.case import Bands

Policy = Literal["rolling", "daily", "deterministic", "daily_deterministic", "perfect"]
POLICIES: tuple[Policy, ...] = get_args(Policy)
EndRule = Literal["next_day", "rule_of_thumb"]


class Settings(Document):
    """`options` are those of each clearing. A dispatch has no time limit."""

    horizon_periods: int = Field(default=24, ge=1, le=1000)
    dispatch_minutes: Positive = 5
    gate_minutes: float = Field(default=30, ge=0, le=1440)
    look_ahead_minutes: float = Field(default=120, ge=0, le=1440)
    bands: Bands = "offers"
    options: Options = Options()
    scenarios: ScenarioOptions = ScenarioOptions()

    def faults(self) -> Iterator[Fault]:
        if self.dispatch_minutes * 60 % 1:
            yield ("dispatch_minutes",), f"{self.dispatch_minutes:g} is not a whole number of seconds"


class RealisedCosts(Document):
    """In $, at the offered prices. The out-of-band penalty only steers dispatch, and is no cost."""

    energy: float = Field(default=0.0, description="With no-load cost, increments, decrements and wear.")
    switching: float = Field(default=0.0, description="Starts and stops.")
    reserves: float = Field(default=0.0, description="With ramp reserves.")
    curtailment: float = Field(default=0.0, description="Demand given up at its own bid.")
    unserved: float = Field(default=0.0, description="At the value of lost load.")
    surplus: float = Field(default=0.0, description="Energy that nothing could take, at the same value.")
    storage: float = Field(default=0.0, description="Energy taken from the stores, at their stored_value.")


class IntervalOutcome(Document):
    """`price` is the real-time lmp, weighted by demand. It is null where pricing failed."""

    start: Time
    demand_mw: float
    unserved_mw: float
    surplus_mw: float = 0.0
    wind_mw: float
    spilled_wind_mw: float
    out_of_band_mw: float = Field(description="Above and below the bands, added up without their signs.")
    price: float | None
    relaxed: bool = Field(description="A limit gave way in the state that came true.")
    ordered_starts: int = Field(default=0, description="That this dispatch ordered.")


class PeriodOutcome(Document):
    """`price` is the hour-ahead lmp, weighted by demand. `gap` is that of a clearing for this period."""

    start: Time
    end: Time
    contracts: Literal["cleared", "planned", "fallback", "none"]
    gap: float | None
    price: float | None
    highest_price: float | None = Field(default=None, description="The hour-ahead lmp of the dearest bus.")
    costs: RealisedCosts
    end_state: float = Field(default=0.0, description="The day's rise in debt, in its last period.")
    reserve_up_mw: float
    reserve_down_mw: float
    mw: dict[str, float] = Field(description="Each resource's mean injection.")
    stored_mwh: dict[str, float] = Field(description="At the period's end.")
    intervals: tuple[IntervalOutcome, ...]


class Payments(Document):
    """The settlement, in $."""

    by_load: float
    make_whole: float
    congestion_rent: float


class Totals(Document):
    """Reserves are MW times hours. A price's volatility is its standard deviation over time."""

    cost: float
    costs: RealisedCosts
    demand_mwh: float
    unserved_mwh: float
    surplus_mwh: float = 0.0
    spilled_wind_mwh: float
    reserve_up_mwh: float
    reserve_down_mwh: float
    out_of_band_mwh: float
    hour_ahead_price: float | None
    hour_ahead_volatility: float | None
    real_time_price: float | None
    real_time_volatility: float | None
    largest_gap: float | None
    failed_clearings: int
    relaxed_dispatches: int
    ordered_starts: int = 0
    end_state: float = 0.0
    mean_gap: float | None = None
    highest_price: float | None = None
    payments: Payments | None = None

    @property
    def valued_cost(self) -> float:
        return self.cost + self.end_state

    @property
    def price_spread(self) -> float | None:
        """The mean hour-ahead price less the mean real-time one."""
        if self.hour_ahead_price is None or self.real_time_price is None:
            return None
        return self.hour_ahead_price - self.real_time_price

    @property
    def reserve_mwh(self) -> float:
        """The bands' whole width. Which direction is bought says only which one was cheaper."""
        return self.reserve_up_mwh + self.reserve_down_mwh


class Day(Document):
    day: date
    totals: Totals


class Difference(Document):
    """A policy's valued cost less this market's, in $ a day. `low` to `high` is the mean's 95 % interval."""

    by_day: tuple[float, ...]
    mean: float
    low: float | None
    high: float | None


class Run(Document):
    """One policy over one span of time, after its warm-up. `requirements` are the reserve that it held."""

    policy: Policy
    start: Time
    end: Time
    requirements: tuple[ReserveRequirement, ...]
    totals: Totals
    payments: Payments
    cpu_s: float
    warnings: tuple[str, ...] = Field(
        description="Of the first clearing, any that failed, and the end state."
    )
    periods: tuple[PeriodOutcome, ...]
    days: tuple[Day, ...] = ()
    warm_up_hours: float = 0.0
    end_state_rule: EndRule = "rule_of_thumb"
    failures: tuple[Outage, ...] = Field(default=(), description="The outages that were drawn.")


class Comparison(Document):
    """`totals` are each policy's, over all its runs."""

    format: Literal[1]
    settings: Settings
    totals: dict[Policy, Totals]
    runs: tuple[Run, ...]
    differences: dict[Policy, Difference] = Field(default_factory=dict)
