"""A database and queues of a test's own, on the PostgreSQL and Redis that run beside the tests."""

import os
import uuid
from contextlib import closing, contextmanager

import psycopg
import redis
from sqlalchemy import make_url

from tests.support import unavailable

POSTGRES = os.environ.get("HOURAHEAD_TEST_POSTGRES", "postgresql://postgres@127.0.0.1:5432/postgres")
REDIS = os.environ.get("HOURAHEAD_TEST_REDIS", "redis://127.0.0.1:6379/0")


@contextmanager
def postgres_database():
    name = f"hourahead_test_{uuid.uuid4().hex}"
    try:
        server = psycopg.connect(POSTGRES, autocommit=True, connect_timeout=3)
    except psycopg.OperationalError:
        unavailable("no PostgreSQL lets the tests in at HOURAHEAD_TEST_POSTGRES")
    with server:
        server.execute(f"CREATE DATABASE {name}")
        try:
            yield make_url(POSTGRES).set(database=name).render_as_string(hide_password=False)
        finally:
            server.execute(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def redis_queues():
    """The settings of a broker whose keys are removed afterwards."""
    prefix = f"hourahead-test-{uuid.uuid4().hex}"
    with closing(redis.Redis.from_url(REDIS, socket_connect_timeout=3)) as server:
        try:
            server.ping()
        except redis.RedisError:
            unavailable("no Redis answers at HOURAHEAD_TEST_REDIS")
        try:
            yield {"HOURAHEAD_BROKER_URL": REDIS, "HOURAHEAD_BROKER_PREFIX": prefix}
        finally:
            for key in server.scan_iter(f"{prefix}:*"):
                server.delete(key)
