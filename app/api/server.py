"""Serving the API with uvicorn."""

import gc
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from hourahead.app.api.application import create_app
from hourahead.app.service import Service
from hourahead.solver.errors import InputError, Problem


def listen(host: str, port: int) -> socket.socket:
    """Take the address before anything else starts, so that a refusal leaves nothing to undo."""
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError([Problem(f"{host}:{port}", f"cannot listen there: {error.strerror}")]) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def api_server(service: Service) -> uvicorn.Server:
    config = uvicorn.Config(
        create_app(service), log_config=None, access_log=False, lifespan="off", timeout_graceful_shutdown=10
    )
    return uvicorn.Server(config)


def collect_garbage_rarely() -> None:
    """For a process that does nothing but serve, once all is imported."""
    gc.freeze()  # or every full collection walks all that was imported, in the middle of a request
    gc.set_threshold(50_000)  # a page of rows is thousands of objects, and none of them garbage


@contextmanager
def serving_in_background(service: Service) -> Iterator[str]:
    """Serve on a free loopback port, and give its address."""
    server = api_server(service)
    with listen("127.0.0.1", 0) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), name="api")
        thread.start()
        try:
            while thread.is_alive() and not server.started:
                time.sleep(0.005)
            yield address_of(listener)
        finally:
            server.should_exit = True
            thread.join()
