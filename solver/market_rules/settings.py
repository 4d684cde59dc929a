"""What the market's rules need to know about a market."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from hourahead.solver.schema import System
from hourahead.solver.schema.case import Bands

SurplusTo = Literal["operator", "load"]


@dataclass(frozen=True)
class Market:
    system: System
    timezone: str = "UTC"
    period_minutes: float = 60
    horizon_periods: int = 24
    dispatch_minutes: float = 5
    gate_minutes: float = 30
    offer_floor: float = -1000
    offer_cap: float = 2000
    look_ahead_minutes: float = 120
    response_minutes: float = 10
    bands: Bands = "offers"
    surplus_to: SurplusTo = "operator"

    @property
    def period(self) -> timedelta:
        return timedelta(minutes=self.period_minutes)

    @property
    def interval(self) -> timedelta:
        return timedelta(minutes=self.dispatch_minutes)
