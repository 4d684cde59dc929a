"""Connections and transactions."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, text
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.orm import Session

from hourahead.app.db.tables import Table
from hourahead.solver.errors import InputError, Problem

OUT_OF_REACH = (OperationalError, InterfaceError, PoolTimeoutError)
"""The errors after which the same request may succeed later."""

LOCK_WAIT_S = 30
IDLE_S = 45
_POOL = {"pool_size": 5, "max_overflow": 15, "pool_timeout": 10}


class Database:
    engine: Engine
    _reader: Engine

    def __init__(self, url: URL) -> None:
        self.url = url
        if url.drivername == "sqlite":
            self._reader = _sqlite_engine(url)
            self.engine = self._reader.execution_options(begin="BEGIN IMMEDIATE")
        else:
            self.engine = _postgresql_engine(url)
            self._reader = self.engine.execution_options(isolation_level="REPEATABLE READ")

    @contextmanager
    def read(self) -> Iterator[Session]:
        """One consistent snapshot, which blocks nobody."""
        with Session(self._reader) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """One transaction: all of it is committed, or none."""
        with Session(self.engine, expire_on_commit=False) as session, session.begin():
            if self.url.drivername != "sqlite":
                # A process that freezes inside a transaction must not keep its job or its market for long.
                session.execute(text(f"SET LOCAL idle_in_transaction_session_timeout = '{IDLE_S}s'"))
            yield session

    def close(self) -> None:
        self.engine.dispose()


def insert_into(session: Session, table: type[Table]) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that takes an ON CONFLICT clause."""
    return sqlite.insert(table) if session.get_bind().dialect.name == "sqlite" else postgresql.insert(table)


def _postgresql_engine(url: URL) -> Engine:
    # Without these a server that has vanished is waited for until TCP gives up, a quarter of an hour later.
    limits = {"connect_timeout": 3, "tcp_user_timeout": 10_000, "keepalives_idle": 10}
    arguments = {name: value for name, value in limits.items() if name not in url.query}
    engine = create_engine(url, connect_args=arguments, pool_pre_ping=True, hide_parameters=True, **_POOL)

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _: object) -> None:
        connection.execute(f"SET lock_timeout = '{LOCK_WAIT_S}s'")
        connection.commit()

    return engine


def _sqlite_engine(url: URL) -> Engine:
    folder = Path(url.database or "").parent
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError([Problem("", f"cannot hold the database: {error.strerror}")], str(folder)) from None
    engine = create_engine(url, connect_args={"timeout": LOCK_WAIT_S}, hide_parameters=True, **_POOL)

    @event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _: object) -> None:
        connection.isolation_level = None  # the driver's own BEGIN comes too late to lock what was read
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA foreign_keys = ON")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        connection.exec_driver_sql(connection.get_execution_options().get("begin", "BEGIN"))

    return engine
