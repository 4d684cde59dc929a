"""Offers, forecasts and meter readings that are posted as CSV, to the routes that take them as JSON."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from email.message import Message
from typing import Annotated, Any

from fastapi import Depends, Query, Request, Response
from pydantic import Field, TypeAdapter, ValidationError

from hourahead.app.actions import Action
from hourahead.app.api.bodies import MOST_LISTED
from hourahead.app.api.dependencies import Inquiry, Submission
from hourahead.app.errors import RefusalError
from hourahead.app.market.inputs import forecasts, meters, offers
from hourahead.app.market.inputs.markets import Accepted
from hourahead.app.market.inputs.meters import AcceptedMeters
from hourahead.app.market.inputs.offers import AcceptedOffers, Offers
from hourahead.app.market.stored.definition import read_market
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.formats.imported import Origins
from hourahead.solver.formats.sheets.spelling import OPTION, Spelling
from hourahead.solver.formats.tables import read_forecast_csv, read_meters_csv, read_offers_csv
from hourahead.solver.market_rules.meters import MeterReading
from hourahead.solver.schema.base import problems_in

# Windows gives a .csv file the type of an Excel workbook.
_MEDIA_TYPES = ("text/csv", "application/csv", "text/tab-separated-values", "application/vnd.ms-excel")

OFFERS_CSV = "resource,energy_1_mw,energy_1_price,reserve_up_price\ncoal,200,20,2\nwind,60,0,\ngas,200,45,3\n"
FORECAST_CSV = "start,wind,city\n2026-01-05T14:00Z,30,150\n2026-01-05T15:00Z,35,170\n"
METERS_CSV = "start,minutes,coal,wind,gas,city\n2026-01-05T14:00Z,60,80,40,32,-152\n"
_READINGS = TypeAdapter(list[MeterReading])

Notes = Annotated[tuple[str, ...], Field(description="For CSV: what was left out or assumed.")]


class TakenOffers(AcceptedOffers):
    notes: Notes = ()


class TakenForecast(Accepted):
    notes: Notes = ()


class TakenMeters(AcceptedMeters):
    notes: Notes = ()


def or_csv(body: dict[str, Any], example: str) -> dict[str, Any]:
    """A route's `openapi_extra`, with CSV beside JSON."""
    request = body["requestBody"]
    content = request["content"] | {"text/csv": {"schema": {"type": "string"}, "example": example}}
    return body | {"requestBody": request | {"content": content}}


@dataclass(frozen=True)
class Upload:
    """A CSV body is read before the transaction, and then goes the same way as JSON."""

    spelling: Spelling

    def post_offers(self, market_id: str, submission: Submission) -> Response:
        with _options_as_parameters():
            posted, notes, origins = read_offers_csv(submission.content, self.spelling)

        def post(action: Action) -> tuple[int, TakenOffers]:
            with _by_row(origins):
                accepted = offers.post_offers(action, market_id, Offers(offers=posted))
            return 201, TakenOffers(**dict(accepted), notes=notes)

        return submission.commit(post)

    def post_forecast(self, market_id: str, submission: Submission) -> Response:
        inquiry = Inquiry(submission.service, submission.caller)
        rules = inquiry.read(lambda action: read_market(action.session, market_id).rules)
        with _options_as_parameters():
            forecast, notes, origins = read_forecast_csv(
                submission.content, rules.system, self.spelling, rules.period_minutes
            )

        def post(action: Action) -> tuple[int, TakenForecast]:
            with _by_row(origins):
                accepted = forecasts.post_forecast(action, market_id, forecast)
            return 201, TakenForecast(**dict(accepted), notes=notes)

        return submission.commit(post)

    def post_meters(self, market_id: str, submission: Submission) -> Response:
        inquiry = Inquiry(submission.service, submission.caller)
        system = inquiry.read(lambda action: read_market(action.session, market_id).rules.system)
        with _options_as_parameters():
            data, notes, origins = read_meters_csv(submission.content, system, self.spelling)
        try:
            readings = _READINGS.validate_python(data)
        except ValidationError as error:
            raise InputError(map(origins.placed, problems_in(error.errors()[:MOST_LISTED], data))) from None

        def post(action: Action) -> tuple[int, TakenMeters]:
            with _by_row(origins):
                accepted = meters.post_meters(
                    action, market_id, {(n,): own for n, own in enumerate(readings)}
                )
            return 201, TakenMeters(**dict(accepted), notes=notes)

        return submission.commit(post)


async def _upload(request: Request, spelling: Annotated[Spelling, Query()]) -> Upload | None:
    header = Message()
    header["Content-Type"] = request.headers.get("Content-Type", "")
    if header.get_content_type() not in _MEDIA_TYPES:
        return None
    if spelling.encoding or not (charset := header.get_content_charset()):
        return Upload(spelling)
    try:
        return Upload(Spelling.parse(spelling.model_dump() | {"encoding": charset}))
    except InputError as error:
        raise InputError([Problem("/header/Content-Type", error.problems[0].detail)]) from None


Uploaded = Annotated[Upload | None, Depends(_upload)]
"""None unless the body is CSV."""


@contextmanager
def _options_as_parameters() -> Iterator[None]:
    """The readers name options of the command line, which here are query parameters."""
    try:
        yield
    except InputError as error:
        raise InputError(
            Problem(
                problem.pointer,
                OPTION.sub(lambda m: f"the parameter {m[1].replace('-', '_')}", problem.detail),
            )
            for problem in error.problems
        ) from None


@contextmanager
def _by_row(origins: Origins) -> Iterator[None]:
    try:
        with origins.named():
            yield
    except RefusalError as error:
        raise type(error)(error.detail, map(origins.placed, error.problems)) from None
