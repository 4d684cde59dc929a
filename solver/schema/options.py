"""How a solve is asked for, and what it says while it runs."""

from typing import Literal

from pydantic import Field

from solver.schema.base import Document, Positive, ProperFraction


class Options(Document):
    gap: ProperFraction = Field(default=0.005, description="Stop at this proven (cost - bound) / |cost|.")
    time_limit_s: Positive | None = None
    method: Literal["decomposed", "extensive"] = "decomposed"
    network: Literal["dc"] = "dc"
    states: bool = Field(default=False, description="Report every state, as `verify` needs.")


class Progress(Document):
    """`cost` is that of the best plan so far, and `lower_bound` is proven."""

    phase: str
    elapsed_s: float
    cost: float | None
    lower_bound: float | None
    gap: float | None
