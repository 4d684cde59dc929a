"""What routes ask for: the service, the caller, and a write that happens once."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, TypeVar

from fastapi import Depends, Header, Path, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel

from hourahead.app import idempotency
from hourahead.app.actions import Action
from hourahead.app.api.bodies import as_document, read_json
from hourahead.app.db.columns import DocumentT
from hourahead.app.errors import UnauthorizedError
from hourahead.app.idempotency import Answer
from hourahead.app.keys import Caller, identify
from hourahead.app.service import Service

AnswerT = TypeVar("AnswerT")

_bearer = HTTPBearer(auto_error=False, scheme_name="key", description="A key from `hourahead keys create`.")


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Served = Annotated[Service, Depends(_service)]


def _caller(
    request: Request, service: Served, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> Caller:
    if given is None:
        raise UnauthorizedError("send a key in the header `Authorization: Bearer KEY`")
    with service.database.read() as session:
        caller = identify(session, given.credentials)
    request.state.key_id = caller.key_id
    request.app.state.throttle.admit(caller.key_id)
    return caller


Anyone = Annotated[Caller, Depends(_caller)]


async def _operator(caller: Anyone) -> None:
    caller.require("operator")


async def _member(caller: Anyone) -> None:
    caller.require("operator", "participant")


# The use cases check roles too. A route does it first, so that a body is not even read for the wrong one.
OPERATORS = [Depends(_operator)]
MEMBERS = [Depends(_member)]

_ID = r"^[A-Za-z0-9][A-Za-z0-9._-]*$"
MarketId = Annotated[str, Path(pattern=_ID, max_length=64, examples=["example"])]
JobId = Annotated[str, Path(pattern=_ID, max_length=64)]


@dataclass(frozen=True)
class Inquiry:
    """A request that only reads."""

    service: Service
    caller: Caller

    def read(self, ask: Callable[[Action], AnswerT]) -> AnswerT:
        with self.service.database.read() as session:
            return ask(Action(session, self.caller, self.service.clock(), self.service.limits))

    def answer(self, ask: Callable[[Action], BaseModel]) -> Response:
        return Response(self.read(ask).model_dump_json(exclude_unset=True), media_type="application/json")


async def _inquiry(service: Served, caller: Anyone) -> Inquiry:
    return Inquiry(service, caller)


Inquired = Annotated[Inquiry, Depends(_inquiry)]


@dataclass(frozen=True)
class Submission:
    """A request that changes something."""

    service: Service
    caller: Caller
    content: bytes
    idempotency_key: str | None
    target: str

    def parse(self, document: type[DocumentT]) -> DocumentT:
        return as_document(document, read_json(self.content))

    def commit(self, act: Callable[[Action], tuple[int, BaseModel]]) -> Response:
        """Act in one transaction, or give the answer that the same Idempotency-Key got before."""
        with self.service.transaction() as session:

            def answer() -> Answer:
                status, document = act(
                    Action(session, self.caller, self.service.clock(), self.service.limits)
                )
                return Answer(status, document.model_dump_json(exclude_unset=True).encode())

            if self.idempotency_key is None:
                given = answer()
            else:
                fingerprint = hashlib.sha256(self.target.encode() + b"\n" + self.content).hexdigest()
                request = idempotency.Request(self.caller.key_id, self.idempotency_key, fingerprint)
                given = idempotency.once(session, request, answer, self.service.clock())
        headers = {"Location": f"/v1/jobs/{json.loads(given.body)['id']}"} if given.status == 202 else None
        return Response(given.body, given.status, headers, "application/json")


async def _submission(
    request: Request,
    service: Served,
    caller: Anyone,
    idempotency_key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            max_length=128,
            pattern=r"^[ -~]+$",
            description="Repeating a request with the same one within a day gives the first answer again.",
        ),
    ] = None,
) -> Submission:
    target = f"{request.method} {request.url.path}?{request.url.query}"
    return Submission(service, caller, await request.body(), idempotency_key, target)


Submitted = Annotated[Submission, Depends(_submission)]
