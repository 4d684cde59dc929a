"""Column types and expressions that behave alike on SQLite and PostgreSQL."""

import json
import zlib
from datetime import UTC, datetime
from functools import cache
from typing import Any, TypeVar

from pydantic_core import SchemaValidator
from sqlalchemy import BigInteger, DateTime, Dialect, Double, Integer, LargeBinary, String, TypeDecorator
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from hourahead.solver.schema.base import Document

DocumentT = TypeVar("DocumentT", bound=Document)

# SQLite numbers rows by itself only in a column of the type INTEGER.
SERIAL = BigInteger().with_variant(Integer(), "sqlite")
# Ids sort by code point on both, whatever the server's locale, so that cursors mean one thing.
NAME = String(128).with_variant(String(128, collation="C"), "postgresql")
# They stand for a span's open ends, so that one comparison in an index finds it.
DAWN = datetime(1900, 1, 1, tzinfo=UTC)
NEVER = datetime(3001, 1, 1, tzinfo=UTC)


class UtcTime(TypeDecorator[datetime]):
    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class Compressed(TypeDecorator[bytes]):
    impl = LargeBinary
    cache_ok = True

    def process_bind_param(self, value: bytes | None, dialect: Dialect) -> bytes | None:
        return value and zlib.compress(value, level=3)

    def process_result_value(self, value: bytes | None, dialect: Dialect) -> bytes | None:
        return value and zlib.decompress(value)


def encode(document: Document) -> bytes:
    return json.dumps(document.to_data(), ensure_ascii=False, separators=(",", ":")).encode()


def decode(kind: type[DocumentT], content: bytes) -> DocumentT:
    """What `encode` made. It was checked before it was stored, so the slow checks are not run again."""
    document: DocumentT = _reader(kind).validate_json(content)
    return document


@cache
def _reader(kind: type[Document]) -> SchemaValidator:
    return SchemaValidator(_unchecked(kind.__pydantic_core_schema__))


def _unchecked(schema: Any) -> Any:
    """A pydantic schema without its validators in Python, except those that put times in UTC."""
    if isinstance(schema, list):
        return [_unchecked(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    own = {name: part if name == "default" else _unchecked(part) for name, part in schema.items()}
    if own.get("type") in ("function-before", "function-after") and own["schema"]["type"] != "datetime":
        return own["schema"] | ({"ref": own["ref"]} if "ref" in own else {})
    return own


class DatabaseSeconds(FunctionElement[float]):
    """Seconds since 1970 on the database's clock, the only one that all machines share."""

    type = Double()
    inherit_cache = True


@compiles(DatabaseSeconds, "postgresql")
def _postgresql_seconds(*_: Any, **__: Any) -> str:
    return "CAST(EXTRACT(EPOCH FROM clock_timestamp()) AS DOUBLE PRECISION)"


@compiles(DatabaseSeconds, "sqlite")
def _sqlite_seconds(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"
