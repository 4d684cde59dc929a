"""Who is visiting, and the guards that keep other sites from acting in their name.

The cookie holds the key itself, so revoking the key ends the session at once, in every process.
"""

import hmac
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request
from starlette.datastructures import FormData

from hourahead.app.actions import Action
from hourahead.app.api.dependencies import Served
from hourahead.app.errors import ForbiddenError, UnauthorizedError
from hourahead.app.keys import Caller, identify
from hourahead.app.service import Service

ROOT = "/console"
COOKIE = "hourahead_key"
SESSION_S = 12 * 3600


@dataclass(frozen=True)
class Visit:
    request: Request
    service: Service
    caller: Caller
    token: str
    """Every form carries it. Only someone who has the key can work it out."""

    @contextmanager
    def reading(self) -> Iterator[Action]:
        with self.service.database.read() as session:
            yield Action(session, self.caller, self.service.clock(), self.service.limits)

    @contextmanager
    def writing(self) -> Iterator[Action]:
        with self.service.transaction() as session:
            yield Action(session, self.caller, self.service.clock(), self.service.limits)


def _visit(request: Request, service: Served) -> Visit:
    key = request.cookies.get(COOKIE)
    if key is None:
        raise UnauthorizedError("")
    with service.database.read() as session:
        caller = identify(session, key)
    visit = Visit(request, service, caller, hmac.new(key.encode(), b"console form", "sha256").hexdigest())
    request.state.key_id, request.state.visit = caller.key_id, visit
    request.app.state.throttle.admit(caller.key_id)
    return visit


Visited = Annotated[Visit, Depends(_visit)]


async def refuse_other_sites(request: Request) -> None:
    """Browsers say where a request comes from. Over plain HTTP they may send only its origin."""
    if request.method in ("GET", "HEAD"):
        return
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    if site is not None:
        is_own = site in ("same-origin", "none")
    else:
        is_own = origin is None or origin.partition("://")[2] == request.headers.get("Host")
    if not is_own:
        raise ForbiddenError("this form was sent from another site, so nothing was done")


async def _signed_form(request: Request, visit: Visited) -> AsyncIterator[FormData]:
    async with request.form(max_files=1) as form:
        if not hmac.compare_digest(field(form, "token").encode(errors="replace"), visit.token.encode()):
            raise ForbiddenError("this form is not from this session: reload its page, and send it again")
        yield form


Posted = Annotated[FormData, Depends(_signed_form)]


def field(form: FormData, name: str) -> str:
    value = form.get(name)
    return value if isinstance(value, str) else ""


def own_address(address: str) -> str:
    """Where to go after signing in: a page of the console, and never another site."""
    is_own = address.startswith(f"{ROOT}/") and address.isprintable() and ".." not in urlsplit(address).path
    return address if is_own and "\\" not in address else f"{ROOT}/"
