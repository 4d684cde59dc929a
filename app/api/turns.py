"""Changes to one market wait for their turn here, where waiting takes no thread and no connection."""

import asyncio
import re
from contextlib import AsyncExitStack
from weakref import WeakValueDictionary

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hourahead.app.db.postgresql import ANSWER_S, LOCK_WAIT_S, patience

AT_ONCE = 3
"""Only one of them holds the market's lock, but the others can be parsed meanwhile."""

_MARKET = re.compile(r"/(?:v1|console)/markets/([^/]+)")


class Turns:
    """A turn lasts from the body's end to the answer's start, so a slow client holds up nobody."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._markets: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_change = scope["type"] == "http" and scope["method"] not in ("GET", "HEAD")
        with patience(ANSWER_S):
            if is_change and (market := _MARKET.match(scope["path"])):
                await self._in_turn(market[1], scope, receive, send)
            else:
                await self._app(scope, receive, send)

    async def _in_turn(self, market_id: str, scope: Scope, receive: Receive, send: Send) -> None:
        turns = self._markets.setdefault(market_id, asyncio.Semaphore(AT_ONCE))

        async def receive_and_wait() -> Message:
            message = await receive()
            if message["type"] == "http.request" and not message.get("more_body"):
                try:
                    async with asyncio.timeout(LOCK_WAIT_S):
                        await turn.enter_async_context(turns)
                except TimeoutError:
                    raise HTTPException(503, "the market is busy with other changes; try again") from None
            return message

        async def leave_and_send(message: Message) -> None:
            await turn.aclose()
            await send(message)

        async with AsyncExitStack() as turn:
            await self._app(scope, receive_and_wait, leave_and_send)
