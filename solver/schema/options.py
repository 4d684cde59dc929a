"""How a solve is asked for, and what it says while it runs."""

from typing import Literal

from pydantic import Field

from hourahead.solver.schema.base import Document, Positive, ProperFraction


class Options(Document):
    gap: ProperFraction = Field(default=0.005, description="Stop at this proven (cost - bound) / |cost|.")
    time_limit_s: Positive | None = None
    method: Literal["decomposed", "extensive"] = "decomposed"
    network: Literal["dc", "dc_losses", "ac"] = "dc"
    ac_periods: int | None = Field(
        default=None, ge=1, description="AC for so many periods and DC with losses after; all if absent."
    )
    coordination: Literal["linearised", "paper"] = Field(
        default="linearised", description="How the decomposed method brings the AC states to agree."
    )
    look_ahead: bool = Field(default=True, description="False: a dispatch is solved for its interval alone.")
    states: bool = Field(default=False, description="Report every state, as `verify` needs.")


class Progress(Document):
    """`cost` is that of the best plan so far, and `lower_bound` is proven."""

    phase: str
    elapsed_s: float
    cost: float | None
    lower_bound: float | None
    gap: float | None
