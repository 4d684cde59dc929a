"""How many scenarios to make, and from how many paths."""

from pydantic import Field

from hourahead.solver.schema.base import Document


class ScenarioOptions(Document):
    scenarios: int = Field(default=4, ge=1, le=50, description="k-means clusters a period, beside the tails.")
    tail_probability: float = Field(
        default=0.0, ge=0, le=0.25, description="Add a low and a high scenario, each about this likely."
    )
    paths: int = Field(default=500, ge=1, le=10000, description="The most paths to draw from a history.")
    seed: int = Field(default=0, ge=0, lt=2**32)
