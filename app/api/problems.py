"""Every error leaves as a problem document (RFC 9457)."""

import logging
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from hourahead.app.db.database import OUT_OF_REACH
from hourahead.app.errors import RefusalError
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.schema.base import problems_in

MEDIA_TYPE = "application/problem+json"
MOST_ERRORS = 100
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "5"}}
_MEANINGS = {
    400: "The body is not the gzip that it claims to be.",
    401: "The key is missing, unknown or revoked.",
    403: "The key has the wrong role or owner.",
    404: "There is no such market or job.",
    409: "The request does not fit the present state, such as a closed gate.",
    413: "The body is too large.",
    415: "The Content-Encoding is not gzip.",
    422: "The input is wrong; `errors` says where and why.",
    429: "Too many requests or studies; `Retry-After` says how long to wait.",
    503: "The database is out of reach, the market is locked, or a clock is wrong. Try again.",
}

log = logging.getLogger(__name__)


class ErrorDetail(BaseModel):
    pointer: str = Field(description="A JSON pointer into the body, or `/query/NAME` and the like.")
    detail: str


class ProblemDocument(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[ErrorDetail] = []


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """These errors as OpenAPI responses."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def handle_errors(app: FastAPI) -> None:
    for kind in (
        RefusalError,
        InputError,
        RequestValidationError,
        HTTPException,
        ClientDisconnect,
        *OUT_OF_REACH,
        Exception,
    ):
        app.add_exception_handler(kind, _answer)


async def _answer(_: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = InputError(problems_in(error.errors(), None))
    if isinstance(error, InputError):
        more = len(error.problems) - 1
        return _problem(422, f"{error.problems[0]}" + (f" (and {more} more)" if more else ""), error.problems)
    if isinstance(error, RefusalError):
        wait = {"Retry-After": str(error.retry_after_s)} if error.retry_after_s else None
        return _problem(error.status, error.detail, error.problems, wait)
    if isinstance(error, ClientDisconnect):
        return _problem(400, "the connection closed before the body ended")
    if isinstance(error, HTTPException):
        return _problem(error.status_code, error.detail, headers=error.headers)
    if isinstance(error, OUT_OF_REACH):
        log.error("the database is out of reach: %s", getattr(error, "orig", error))
        return _problem(503, "the database is out of reach, busy or read-only; try again")
    return _problem(500, "the service failed; its log has the cause")


def _problem(
    status: int, detail: str, problems: Iterable[Problem] = (), headers: Mapping[str, str] | None = None
) -> Response:
    errors = [ErrorDetail(pointer=_safe(p.pointer), detail=_safe(p.detail)) for p in problems][:MOST_ERRORS]
    document = ProblemDocument(
        title=HTTPStatus(status).phrase, status=status, detail=_safe(detail), errors=errors
    )
    return Response(document.model_dump_json(), status, headers or _HEADERS.get(status), MEDIA_TYPE)


def _safe(text: str) -> str:
    """A message may quote input that UTF-8 cannot hold."""
    return text.encode(errors="backslashreplace").decode()
