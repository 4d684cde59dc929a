"""Connections to PostgreSQL that never wait long for a server which has stopped answering.

A frozen server keeps its connections open and its kernel acknowledges every packet, so neither TCP nor the
server's own timeouts notice. A connection that hears nothing therefore asks, over a new one, what its
backend is doing.
"""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from typing import Any

import psycopg
from psycopg.errors import ConnectionTimeout

from hourahead.app.errors import UnavailableError

LOCK_WAIT_S = 30
SUSPECT_S = 2.5
"""After so much silence, a connection asks about its backend."""
ANSWER_S = 8.0
"""After so much it gives up, unless the backend waits for a lock, or works and the caller has patience."""
SHUN_S = 2.0
"""A server found frozen is not tried for so long, which lets all who queue for a connection fail at once."""

# Without these a server that has vanished is waited for until TCP gives up, a quarter of an hour later.
_DEFAULTS = {"connect_timeout": 3, "tcp_user_timeout": 10_000, "keepalives_idle": 10}
# A server's own defaults could make times unreadable, and round prices.
_PREPARE = f"""SELECT pg_backend_pid(), current_setting('server_encoding'),
set_config('DateStyle', 'ISO', false), set_config('TimeZone', 'UTC', false),
set_config('extra_float_digits', '3', false), set_config('lock_timeout', '{LOCK_WAIT_S}s', false)"""
_ACTIVITY = "SELECT state, wait_event_type FROM pg_stat_activity WHERE pid = %s"

_patience_s = ContextVar("patience_s", default=120.0)


@contextmanager
def patience(seconds: float) -> Iterator[None]:
    """How long a statement may take while the server is seen to work on it."""
    token = _patience_s.set(seconds)
    try:
        yield
    finally:
        _patience_s.reset(token)


class Connection(psycopg.Connection[Any]):
    is_stand_in = False
    """It leads to a server that takes no writes, and so may be behind."""
    ask: Callable[[], str] | None = None

    def wait(self, gen: Any, *args: Any, **kwargs: Any) -> Any:
        return super().wait(self._watched(gen), *args, **kwargs)

    def _watched(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """The driver resumes this ten times a second, and says whether the socket is ready."""
        heard = asked = time.monotonic()
        doing = "unknown"
        try:
            wanted = next(steps)
            while True:
                ready, now = (yield wanted), time.monotonic()
                if ready:
                    heard, asked, doing = now, now, "unknown"
                elif self.ask is not None and now - asked > SUSPECT_S:
                    doing, asked = self.ask(), time.monotonic()
                    heard = asked if doing == "queueing" else heard
                elif doing == "frozen" or now - heard > self._most_silence(doing):
                    self.pgconn.finish()
                    raise ConnectionTimeout(f"the server has not answered for {now - heard:.0f} s")
                wanted = steps.send(ready)
        except StopIteration as end:
            return end.value

    def _most_silence(self, doing: str) -> float:
        if self.ask is None:
            return SUSPECT_S
        return _patience_s.get() if doing in ("working", "unknown") else ANSWER_S


class Server:
    def __init__(self) -> None:
        self._shunned_until = 0.0

    def connect(self, given: dict[str, Any], writing: bool) -> Connection:
        """To the host that takes writes. While there is none, a reader makes do with any."""
        given = _DEFAULTS | given | {"client_encoding": "UTF8"}
        try:
            return self._connect({"target_session_attrs": "read-write"} | given)
        except psycopg.OperationalError as error:
            if writing or isinstance(error, ConnectionTimeout):
                raise
        connection = self._connect(given)
        connection.is_stand_in = True
        return connection

    def _connect(self, given: dict[str, Any]) -> Connection:
        with self._unless_frozen():
            connection = Connection.connect(**given, autocommit=True)
            backend, encoding, *_ = connection.execute(_PREPARE).fetchall()[0]
        if encoding == "SQL_ASCII":
            connection.close()
            raise UnavailableError(
                "the database's encoding is SQL_ASCII, which takes text for bytes: "
                "make one with `createdb --encoding=UTF8 --template=template0`"
            )
        connection.autocommit = False
        connection.ask = lambda: self._activity_of(backend, given)
        return connection

    def _activity_of(self, backend: int, given: dict[str, Any]) -> str:
        try:
            with self._unless_frozen(), closing(Connection.connect(**given, autocommit=True)) as other:
                state, waits_for = other.execute(_ACTIVITY, [backend]).fetchone() or (None, None)
        except psycopg.Error as error:
            return "frozen" if isinstance(error, ConnectionTimeout) else "unknown"
        if waits_for == "Lock":
            return "queueing"
        return "working" if state in ("active", "disabled") and waits_for != "Client" else "idle"

    @contextmanager
    def _unless_frozen(self) -> Iterator[None]:
        if time.monotonic() < self._shunned_until:
            raise ConnectionTimeout("the server did not answer a moment ago")
        try:
            yield
        except ConnectionTimeout:
            self._shunned_until = time.monotonic() + SHUN_S
            raise
