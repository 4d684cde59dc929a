"""Connections and transactions."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, false, func, select, update
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.orm import Session

from hourahead.app.db.postgresql import ANSWER_S, LOCK_WAIT_S, Server
from hourahead.app.db.tables import MarketHead, Table
from hourahead.solver.errors import InputError, Problem

OUT_OF_REACH = (OperationalError, InterfaceError, PoolTimeoutError)
"""The errors after which the same request may succeed later."""

IDLE_S = 45
OLDEST_SQLITE = (3, 35)
"""The first with RETURNING."""
_READ_ONLY, _LOCK_NOT_AVAILABLE = "25006", "55P03"
_POOL = {"pool_size": 5, "max_overflow": 10, "pool_timeout": ANSWER_S, "hide_parameters": True}


class Database:
    """Readers have a pool of their own, which writers that wait for a lock cannot use up."""

    def __init__(self, url: URL) -> None:
        self.url = url
        self._is_sqlite = url.drivername == "sqlite"
        if self._is_sqlite:
            self.engine, self._reader = _sqlite_engine(url, "BEGIN IMMEDIATE"), _sqlite_engine(url, "BEGIN")
        else:
            server = Server()
            self.engine, self._reader = (
                _postgresql_engine(url, server, writing) for writing in (True, False)
            )
            for engine in (self.engine, self._reader):
                event.listen(engine, "handle_error", self._as_transient, retval=True)

    @contextmanager
    def read(self) -> Iterator[Session]:
        """One consistent snapshot, which blocks nobody."""
        with Session(self._reader) as session:
            yield session

    @contextmanager
    def write(self, lock_wait_s: float | None = None) -> Iterator[Session]:
        """One transaction: all of it is committed, or none. SQLite has one lock, and always waits for it."""
        with Session(self.engine, expire_on_commit=False) as session, session.begin():
            if not self._is_sqlite:
                # A process that freezes inside a transaction must not keep its job or its market for long.
                limits = {
                    "idle_in_transaction_session_timeout": IDLE_S,
                    "lock_timeout": lock_wait_s or LOCK_WAIT_S,
                }
                session.execute(select(*(func.set_config(name, f"{s}s", True) for name, s in limits.items())))
            yield session

    def require_writable(self) -> None:
        """A server that a failover has made a standby still answers every read."""
        if not self._is_sqlite:
            with self.write(lock_wait_s=1) as session:
                session.execute(update(MarketHead).where(false()).values(inputs=0))

    def close(self) -> None:
        self.engine.dispose()
        self._reader.dispose()

    def _as_transient(self, context: ExceptionContext) -> Exception | None:
        """The driver calls some passing faults internal errors, such as a session ended for idling."""
        cause = context.original_exception
        if getattr(cause, "sqlstate", None) == _READ_ONLY:
            # New connections find the server that takes writes now.
            context.is_disconnect = True
            self._reader.dispose()
        if context.is_disconnect and not context.is_pre_ping and context.sqlalchemy_exception is not None:
            return OperationalError(context.statement, None, cause, connection_invalidated=True)
        return None


def is_locked_out(error: Exception) -> bool:
    """The database is well, but another transaction holds what this one needs."""
    return getattr(getattr(error, "orig", None), "sqlstate", None) == _LOCK_NOT_AVAILABLE


def cause_of(error: Exception) -> str:
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


def insert_into(session: Session, table: type[Table]) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that takes an ON CONFLICT clause."""
    return sqlite.insert(table) if session.get_bind().dialect.name == "sqlite" else postgresql.insert(table)


def _postgresql_engine(url: URL, server: Server, writing: bool) -> Engine:
    isolation = "READ COMMITTED" if writing else "REPEATABLE READ"
    engine = create_engine(url, isolation_level=isolation, pool_pre_ping=True, **_POOL)

    @event.listens_for(engine, "do_connect")
    def connect(_dialect: object, _record: object, _arguments: object, given: dict[str, Any]) -> object:
        return server.connect(given, writing)

    @event.listens_for(engine, "checkin")
    def drop_stand_in(connection: Any, record: Any) -> None:
        if connection is not None and connection.is_stand_in:
            record.invalidate()

    return engine


def _sqlite_engine(url: URL, beginning: str) -> Engine:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        found, needed = (".".join(map(str, parts)) for parts in (sqlite3.sqlite_version_info, OLDEST_SQLITE))
        cause = f"this Python has SQLite {found}, and {needed} is needed: use a newer Python, or PostgreSQL"
        raise InputError([Problem("", cause)], url.database or "")
    folder = Path(url.database or "").parent
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError([Problem("", f"cannot hold the database: {error.strerror}")], str(folder)) from None
    engine = create_engine(url, connect_args={"timeout": LOCK_WAIT_S}, **_POOL)

    @event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _: object) -> None:
        connection.isolation_level = None  # the driver's own BEGIN comes too late to lock what was read
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA foreign_keys = ON")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        connection.exec_driver_sql(beginning)

    return engine
