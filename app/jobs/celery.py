"""Celery as the way to the workers. A message carries a job's id and nothing else."""

import logging
import os
import socket
import threading
import time
from contextlib import closing
from urllib.parse import parse_qsl, urlencode, urlsplit

from celery import Celery, signals

from hourahead.app.db.tables import Stage
from hourahead.app.jobs.runner import Runner
from hourahead.app.jobs.solver_process import ProcessSolver
from hourahead.app.service import Service
from hourahead.app.settings import Settings

TASK = "hourahead.run_job"
PAUSE_S = 2.0
_TIMEOUTS = {"socket_timeout": 5, "socket_connect_timeout": 2, "socket_keepalive": True}

log = logging.getLogger(__name__)


class CeleryBroker:
    def __init__(self, settings: Settings) -> None:
        self._app = _celery(settings, max_retries=0, socket_timeout=2)
        self._failed_at = -PAUSE_S

    def send(self, job_id: str, stage: Stage) -> None:
        if time.monotonic() < self._failed_at + PAUSE_S:
            return  # while the broker is down, a batch of messages waits for one timeout, not one each
        try:
            self._app.send_task(TASK, args=[job_id], queue=stage, retry=False)
        except Exception as error:
            self._failed_at = time.monotonic()
            log.warning("job %s: the broker did not take it, so it will be sent again: %s", job_id, error)

    def is_up(self) -> bool:
        try:
            with self._app.connection_for_write() as connection:
                return bool(connection.default_channel.client.ping())
        except Exception:
            return False

    def close(self) -> None:
        self._app.close()


def work(service: Service, settings: Settings, stage: Stage) -> None:
    """Run the jobs of one queue, one at a time, until the process is told to stop."""
    app, stopping = _celery(settings), threading.Event()
    with closing(ProcessSolver(service.limits.solver_memory_mb)) as solver:
        runner = Runner(service, solver, stopping)

        def run_job(job_id: str) -> None:
            runner.run(job_id)
            if not stopping.is_set():
                solver.stand_by()

        app.task(run_job, name=TASK, shared=False)
        signals.worker_shutting_down.connect(lambda **_: stopping.set(), weak=False)
        signals.setup_logging.connect(lambda **_: None, weak=False)  # a receiver keeps Celery off our logging
        solver.stand_by()
        app.Worker(
            hostname=f"{stage}-{os.getpid()}@{socket.gethostname()}",
            queues=[stage],
            pool="solo",
            concurrency=1,
            quiet=True,
            redirect_stdouts=False,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        ).start()


def _celery(settings: Settings, **transport: float) -> Celery:
    # Celery lets these outrank what it is given, and they are some other program's.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    app = Celery("hourahead", broker=_broker_address(settings), set_as_current=False)
    app.conf.update(
        broker_transport_options={**_TIMEOUTS, **transport, "global_keyprefix": f"{settings.broker_prefix}:"},
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        task_ignore_result=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
    )
    return app


def _broker_address(settings: Settings) -> str:
    """Unless it is told to, Celery checks no certificate."""
    assert settings.broker_url is not None
    address = urlsplit(settings.broker_url)
    if address.scheme != "rediss":
        return settings.broker_url
    query = {"ssl_cert_reqs": "required"} | dict(parse_qsl(address.query))
    if not query["ssl_cert_reqs"].lower().endswith("none"):
        query.setdefault("ssl_check_hostname", "true")
    if settings.broker_ca_file is not None:
        query["ssl_ca_certs"] = str(settings.broker_ca_file)
    return address._replace(query=urlencode(query)).geturl()
