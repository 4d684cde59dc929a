"""What a caller may see of a job."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from hourahead.app.db.tables import Job, Stage, Status
from hourahead.app.keys import Caller
from hourahead.solver.schema import Options, Progress


class Outcome(BaseModel):
    status: Literal["optimal", "feasible", "relaxed"]
    expected_cost: float
    lower_bound: float | None
    gap: float | None
    has_prices: bool
    violations: int
    timings: dict[str, float]


class JobView(BaseModel):
    """Of a market's job, a participant sees no progress, summary, warnings or cause of failure."""

    id: str
    stage: Stage
    status: Status
    market_id: str | None
    start: datetime | None
    reason: str | None
    options: Options = Field(description="What `hourahead solve` needs, besides the case, to replay it.")
    attempts: int
    progress: Progress | None
    summary: Outcome | None
    warnings: list[str]
    error: str | None
    deadline: datetime | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    withdrawn: bool = Field(description="Its period has been withdrawn, so nothing of it binds.")


def view_of(job: Job, caller: Caller) -> JobView:
    view = JobView.model_validate({name: getattr(job, name) for name in JobView.model_fields})
    if caller.may_see(job.owner):
        return view
    # Warnings and errors name other owners' resources and offers.
    error = job.error and "the operator can see why"
    return view.model_copy(update={"progress": None, "summary": None, "warnings": [], "error": error})
