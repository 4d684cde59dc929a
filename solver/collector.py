"""Keeps Python's garbage collector away from a model, whose millions of objects hold no garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_last = ContextVar("is_last", default=False)


@contextmanager
def last_solve() -> Iterator[None]:
    """For a process that ends after it. What it builds is never searched, and so may never be freed."""
    token = _is_last.set(True)
    try:
        yield
    finally:
        _is_last.reset(token)


@contextmanager
def without_collector() -> Iterator[None]:
    """Looking for garbage while a model is built would double that time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if _is_last.get():
            gc.freeze()
        if was_on:
            gc.enable()
