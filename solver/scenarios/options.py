"""How many scenarios to make, and from how many paths."""

from collections.abc import Iterator

from pydantic import Field

from hourahead.solver.schema.base import Document, Fault


class ScenarioOptions(Document):
    scenarios: int = Field(default=4, ge=1, le=50, description="k-means clusters a period, beside the tails.")
    tail_probability: float = Field(
        default=0.0, ge=0, le=0.25, description="Add a low and a high scenario, each about this likely."
    )
    coverage: float = Field(
        default=0.0, ge=0, lt=1, description="Or add two between which the total lies with this chance."
    )
    paths: int = Field(default=500, ge=1, le=10000, description="The most paths to draw from a history.")
    seed: int = Field(default=0, ge=0, lt=2**32)

    def faults(self) -> Iterator[Fault]:
        if 0 < self.coverage < 0.75:
            yield ("coverage",), "must be at least 0.75, such as 0.9 for a range of 90 %"
        if self.coverage and self.tail_probability:
            yield ("coverage",), "sets the tails, so give no tail probability beside it"
