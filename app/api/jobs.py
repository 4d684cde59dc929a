"""Routes that start jobs and follow them."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from hourahead.app.api import examples
from hourahead.app.api.dependencies import MEMBERS, OPERATORS, Inquired, JobId, MarketId, Submitted
from hourahead.app.api.openapi import body
from hourahead.app.api.problems import documented
from hourahead.app.market.inputs import job_requests, withdrawals
from hourahead.app.market.inputs.job_requests import Order
from hourahead.app.market.inputs.withdrawals import Withdrawal, Withdrawn
from hourahead.app.market.queries import jobs
from hourahead.app.market.queries.gates import GateQuery, gates_closing
from hourahead.app.market.queries.jobs import JobQuery
from hourahead.app.market.views.gates import Gates
from hourahead.app.market.views.jobs import JobView
from hourahead.app.market.views.pages import Page
from hourahead.solver.schema import Case, Options, Result
from hourahead.solver.schema.base import Document, Positive, ProperFraction

routes = APIRouter(tags=["jobs"])


class StudyQuery(Document):
    gap: ProperFraction = Options().gap
    time_limit: Positive | None = Field(default=None, description="In seconds.")
    method: Literal["decomposed", "extensive"] = "decomposed"
    network: Literal["dc", "dc_losses", "ac"] = "dc"
    ac_periods: int | None = Field(default=None, ge=1, description="On `ac`: DC with losses after so many.")
    states: bool = Field(default=False, description="Report every state, as `hourahead verify` needs.")


@routes.post(
    "/markets/{market_id}/clearings",
    dependencies=OPERATORS,
    status_code=202,
    response_model=JobView,
    responses=documented(409),
    openapi_extra=body(Order, examples.ORDER),
)
def request_clearing(market_id: MarketId, submission: Submitted) -> Response:
    """Clear a period now, which closes its gate and all before it. One that is published needs a `reason`."""
    order = submission.parse(Order)
    return submission.commit(
        lambda action: (202, job_requests.request_job(action, market_id, "hour_ahead", order))
    )


@routes.get("/markets/{market_id}/gates", dependencies=OPERATORS, response_model=Gates)
def count_gates(market_id: MarketId, inquiry: Inquired, query: Annotated[GateQuery, Query()]) -> Response:
    """The gates that a clearing of this period would close. It changes nothing."""
    return inquiry.answer(lambda action: gates_closing(action, market_id, query))


@routes.post(
    "/markets/{market_id}/clearings/withdrawals",
    dependencies=OPERATORS,
    status_code=201,
    response_model=Withdrawn,
    responses=documented(409),
    openapi_extra=body(Withdrawal, examples.WITHDRAWAL),
)
def withdraw_clearings(market_id: MarketId, submission: Submitted) -> Response:
    """Withdraw a period that has not begun, and all later ones. The example needs a clearing of 15:00."""
    asked = submission.parse(Withdrawal)
    return submission.commit(lambda action: (201, withdrawals.withdraw_clearings(action, market_id, asked)))


@routes.post(
    "/markets/{market_id}/dispatches",
    dependencies=OPERATORS,
    status_code=202,
    response_model=JobView,
    responses=documented(409),
    openapi_extra=body(Order, examples.ORDER),
)
def request_dispatch(market_id: MarketId, submission: Submitted) -> Response:
    """Dispatch an interval now. An interval that is published needs a `reason`."""
    order = submission.parse(Order)
    return submission.commit(
        lambda action: (202, job_requests.request_job(action, market_id, "real_time", order))
    )


@routes.get("/markets/{market_id}/jobs", response_model=Page[JobView])
def list_jobs(market_id: MarketId, inquiry: Inquired, query: Annotated[JobQuery, Query()]) -> Response:
    """By the start of their period or interval, then by age."""
    return inquiry.answer(lambda action: jobs.list_jobs(action, market_id, query))


@routes.post(
    "/studies",
    dependencies=MEMBERS,
    status_code=202,
    response_model=JobView,
    openapi_extra=body(Case, examples.CASE),
)
def post_study(submission: Submitted, query: Annotated[StudyQuery, Query()]) -> Response:
    """Solve a whole case. It binds nobody."""
    case = submission.parse(Case)
    options = Options(time_limit_s=query.time_limit, **query.model_dump(exclude={"time_limit"}))
    return submission.commit(lambda action: (202, job_requests.post_study(action, case, options)))


@routes.get("/jobs/{job_id}", response_model=JobView)
def get_job(job_id: JobId, inquiry: Inquired) -> Response:
    return inquiry.answer(lambda action: jobs.get_job(action, job_id))


@routes.get("/jobs/{job_id}/case", response_model=Case, responses=documented(409))
def get_case(job_id: JobId, inquiry: Inquired) -> Response:
    """The job's exact input, which `hourahead solve` replays."""
    content = inquiry.read(lambda action: jobs.job_document(action, job_id, "case"))
    return Response(content, media_type="application/json")


@routes.get("/jobs/{job_id}/result", response_model=Result, responses=documented(409))
def get_result(job_id: JobId, inquiry: Inquired) -> Response:
    content = inquiry.read(lambda action: jobs.job_document(action, job_id, "result"))
    return Response(content, media_type="application/json")


@routes.post("/jobs/{job_id}/cancel", dependencies=MEMBERS, response_model=JobView, responses=documented(409))
def cancel_job(job_id: JobId, submission: Submitted) -> Response:
    return submission.commit(lambda action: (200, job_requests.cancel_job(action, job_id)))
