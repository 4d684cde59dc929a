"""What every request passes through: an id and a line in the log, limits on its body, and redirects."""

import logging
import re
import time
import uuid
import zlib
from urllib.parse import quote

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hourahead.app import logs

BYTES_PER_VALUE, BYTES_PER_OBJECT = 16, 80
"""A parsed value takes far more memory than its text, so the size limit also bounds how many there are."""

_REQUEST_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)
_OWN_PATH = r"https?://{host}(/(?![/\\]).*)"

log = logging.getLogger("hourahead.app.requests")


class RequestLog:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given = Headers(scope=scope).get("X-Request-ID", "")
        name = given if _REQUEST_ID.fullmatch(given) else uuid.uuid4().hex
        logs.request_id.set(name)
        state, status, began = scope.setdefault("state", {}), 500, time.monotonic()

        async def labelled(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                MutableHeaders(scope=message)["X-Request-ID"] = name
            await send(message)

        try:
            await self._app(scope, receive, labelled)
        finally:
            facts = {"status": status, "key_id": state.get("key_id"), "s": round(time.monotonic() - began, 4)}
            path = quote(scope["path"], errors="replace")
            log.info("%s %s: %d", scope["method"], path, status, extra={"facts": facts})


class RelativeRedirects:
    """Behind a proxy only the client knows the scheme, so a redirect to this service names just the path."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def relative(message: Message) -> None:
            if message["type"] == "http.response.start" and 300 <= message["status"] < 400:
                headers, host = MutableHeaders(scope=message), Headers(scope=scope).get("Host", "")
                if own := re.fullmatch(_OWN_PATH.format(host=re.escape(host)), headers.get("Location", "")):
                    headers["Location"] = own[1]
            await send(message)

        await self._app(scope, receive, relative)


class BodyLimit:
    """Counts a body as the route reads it, so one that is chunked or compressed is stopped just as early."""

    def __init__(self, app: ASGIApp, megabytes: float) -> None:
        self._app, self._most = app, int(megabytes * 1e6)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        limited = (
            _Body(Headers(scope=scope), receive, self._most).receive if scope["type"] == "http" else receive
        )
        await self._app(scope, limited, send)


class _Body:
    def __init__(self, headers: Headers, receive: Receive, most: int) -> None:
        self._receive, self._most = receive, most
        self._declared = int(length) if (length := headers.get("Content-Length", "")).isdecimal() else 0
        self._encoding = headers.get("Content-Encoding", "identity").strip().lower()
        self._gzip = zlib.decompressobj(wbits=31)
        self._sent = self._bytes = self._values = self._objects = 0

    async def receive(self) -> Message:
        self._check(self._declared, self._most, "bytes")
        message = await self._receive()
        if message["type"] != "http.request":
            return message
        chunk: bytes = message.get("body", b"")
        self._sent += len(chunk)
        self._check(self._sent, self._most, "bytes")
        if self._sent and self._encoding != "identity":
            chunk = self._unpacked(chunk, is_last=not message.get("more_body"))
        self._bytes += len(chunk)
        self._values += sum(map(chunk.count, (b",", b";", b"\t", b"\n")))
        self._objects += chunk.count(b"{") + chunk.count(b"[")
        self._check(self._bytes, self._most, "bytes")
        self._check(self._values, self._most // BYTES_PER_VALUE, "values and lines")
        self._check(self._objects, self._most // BYTES_PER_OBJECT, "objects and lists")
        return {**message, "body": chunk}

    def _unpacked(self, chunk: bytes, is_last: bool) -> bytes:
        if self._encoding != "gzip":
            raise HTTPException(415, "Content-Encoding must be gzip, or absent", {"Accept-Encoding": "gzip"})
        try:
            chunk = self._gzip.decompress(chunk, self._most - self._bytes + 1)
        except zlib.error:
            raise HTTPException(400, "the body is not gzip") from None
        self._check(self._bytes + len(chunk), self._most, "bytes")
        if self._gzip.unused_data or (is_last and not self._gzip.eof):
            raise HTTPException(400, "the body is not one whole gzip stream")
        return chunk

    @staticmethod
    def _check(count: int, most: int, what: str) -> None:
        if count > most:
            raise HTTPException(413, f"a body may hold {most:,} {what}; send it in parts")
