"""What a process needs to know about its surroundings, from HOURAHEAD_* variables."""

from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from pydantic import Field, FilePath, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from hourahead.app.limits import Limits
from hourahead.solver.errors import InputError, Problem

PREFIX = "HOURAHEAD_"
_CERTIFICATE_CHECKS = {"required", "optional", "none", "CERT_REQUIRED", "CERT_OPTIONAL", "CERT_NONE"}
_DRIVERS = {"sqlite": "sqlite", "postgres": "postgresql+psycopg", "postgresql": "postgresql+psycopg"}


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("hourahead-data")
    database_url: str | None = None
    broker_url: str | None = None
    broker_prefix: str = Field(default="hourahead", pattern=r"^[A-Za-z0-9._-]+$")
    broker_ca_file: FilePath | None = None
    max_clock_skew_s: float = Field(default=30, ge=1)

    @field_validator("database_url")
    @classmethod
    def _check_database(cls, value: str | None) -> str | None:
        if value is not None:
            _database_address(value)
        return value

    @field_validator("broker_url")
    @classmethod
    def _check_broker(cls, value: str | None) -> str | None:
        if value is not None and not value.startswith(("redis://", "rediss://")):
            raise ValueError("must look like redis://host:6379/0")
        # The broker's library takes a word that it does not know for "none".
        if not set(parse_qs(urlsplit(value or "").query).get("ssl_cert_reqs", ())) <= _CERTIFICATE_CHECKS:
            raise ValueError("its ssl_cert_reqs must be required or none")
        return value

    @property
    def database(self) -> URL:
        if self.database_url is None:
            return URL.create("sqlite", database=str(self.data_dir.expanduser() / "hourahead.db"))
        return _database_address(self.database_url)


def read_settings() -> Settings:
    """The settings, or an InputError that names the variable but not its value, which may be secret."""
    try:
        return Settings()
    except ValidationError as error:
        raise InputError(
            Problem(PREFIX + str(fault["loc"][0]).upper(), fault["msg"].removeprefix("Value error, "))
            for fault in error.errors()
        ) from None


def _database_address(text: str) -> URL:
    try:
        url = make_url(text)
        url = url.set(drivername=_DRIVERS[url.get_backend_name()])
    except (ArgumentError, KeyError, ValueError):
        raise ValueError("must look like postgresql://user:password@host/name or sqlite:///file") from None
    if url.drivername == "sqlite" and url.database in (None, "", ":memory:"):
        raise ValueError("must name a file: a database in memory would lose the market")
    return url
