"""Logs: one JSON object a line, with the request or job that it is about. A terminal gets plain text."""

import json
import logging
import re
import sys
from contextvars import ContextVar
from datetime import UTC, datetime

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
job_id: ContextVar[str | None] = ContextVar("job_id", default=None)

_KEY = re.compile(r"(ha_[0-9a-f]{12}_)[0-9a-f]{8,}")


def without_keys(text: str) -> str:
    """A client may put its key in the wrong place, such as the path."""
    return _KEY.sub(r"\1...", text)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name.removeprefix("hourahead."),
            "message": record.getMessage(),
            "request_id": request_id.get(),
            "job_id": job_id.get(),
            "exception": self.formatException(record.exc_info) if record.exc_info else None,
            **getattr(record, "facts", {}),
        }
        return without_keys(json.dumps({name: value for name, value in line.items() if value is not None}))


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return without_keys(super().format(record))


def start_logging() -> None:
    handler = logging.StreamHandler()
    for_people = _TextFormatter("%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(for_people if sys.stderr.isatty() else JsonFormatter())
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("hourahead").setLevel(logging.INFO)
