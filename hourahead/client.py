"""A client for the HTTP API. Importing it loads nothing of the solver."""

import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime
from typing import TYPE_CHECKING, Any, Literal, Protocol, Self
from urllib.parse import quote

import httpx
from pydantic_core import to_json

from hourahead.solver.errors import Problem

if TYPE_CHECKING:
    import pandas

__all__ = ["ApiError", "Client", "Job", "JobError", "Market", "Rows"]

Row = dict[str, Any]
When = datetime | str
Parameter = When | date | float | None

_PAGE_ROWS = 10_000
_TRANSIENT = (429, 502, 503, 504)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 30.0
_TIMES = ("interval_start", "interval_end", "start", "end", "issued_at", "at", "posted_at")


class Document(Protocol):
    """A `Case`, or any of its parts."""

    def to_data(self) -> dict[str, Any]: ...


Body = Mapping[str, Any] | Document


class ApiError(Exception):
    """The service refused a request, or was out of reach: then `status` is None."""

    def __init__(self, status: int | None, detail: str, problems: Sequence[Problem] = ()) -> None:
        super().__init__(status, detail, problems)
        self.status, self.detail, self.problems = status, detail, tuple(problems)

    def __str__(self) -> str:
        return self.detail if self.status is None else f"{self.status}: {self.detail}"


@dataclass(frozen=True)
class Job:
    """A job as it was when it was read. `progress` and `summary` have the API's fields."""

    id: str
    stage: Literal["hour_ahead", "real_time", "study"]
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: Row | None
    summary: Row | None
    warnings: list[str]
    error: str | None


class JobError(Exception):
    """A job that was waited for failed or was cancelled."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.job = job

    def __str__(self) -> str:
        return f"job {self.job.id} {self.job.status}" + (f": {self.job.error}" if self.job.error else "")


class Rows:
    """All rows of a query. Iterating fetches them, a page at a time."""

    def __init__(self, page_after: Callable[[str | None], Row]) -> None:
        self._page_after = page_after

    def __iter__(self) -> Iterator[Row]:
        page = self._page_after(None)
        yield from page["items"]
        while page["next"] is not None:
            page = self._page_after(page["next"])
            yield from page["items"]

    def to_pandas(self) -> "pandas.DataFrame":
        """With times as UTC timestamps. Money stays the exact text that the API gives."""
        try:
            import pandas
        except ImportError:
            raise ImportError("a DataFrame needs pandas: pip install pandas") from None
        frame = pandas.DataFrame(list(self))
        for name in frame.columns.intersection(_TIMES):
            frame[name] = pandas.to_datetime(frame[name], utc=True, format="ISO8601")
        return frame


class Client:
    """One key's connection. A request that finds the service away is sent again, and still acts only once."""

    def __init__(self, url: str, key: str, *, retries: int = 5, timeout_s: float = 60) -> None:
        address = httpx.URL(url)
        if address.scheme not in ("http", "https") or not address.host:
            raise ValueError(f"{url!r} is not an address such as http://127.0.0.1:8000")
        if not (key := key.strip()) or not (key.isascii() and key.isprintable()):
            raise ValueError("the key is not one from `hourahead keys create`")
        self._retries = retries
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {key}"},
            timeout=timeout_s,
            # A proxy that the environment names would look for the service on its own machine.
            trust_env=address.host not in ("localhost", "127.0.0.1", "::1"),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def market(self, market_id: str) -> "Market":
        return Market(self, market_id)

    def markets(self, archived: bool = False) -> Rows:
        return self.rows("/v1/markets", archived=archived or None)

    def audit(self, **query: Parameter) -> Rows:
        """Who changed what, oldest first."""
        return self.rows("/v1/audit", **query)

    def list_keys(self) -> Rows:
        return self.rows("/v1/keys")

    def create_key(self, role: Literal["operator", "participant", "reader"], owner: str | None = None) -> Row:
        """Its `key` is shown this once. It is None if the first answer was lost: revoke that `id`."""
        return self.request("POST", "/v1/keys", {"role": role, "owner": owner})

    def revoke_key(self, key_id: str) -> Row:
        if key_id.startswith("ha_"):
            raise ValueError("give the key's id, as list_keys has it: an address ends up in logs")
        return self.request("POST", f"/v1/keys/{quote(key_id, safe='')}/revoke")

    def study(self, case: Body, **options: Parameter) -> Job:
        """Solve a whole case, which binds nobody."""
        return _job(self.request("POST", "/v1/studies", case, options))

    def job(self, job: Job | str) -> Job:
        return _job(self.request("GET", _job_path(job)))

    def cancel(self, job: Job | str) -> Job:
        return _job(self.request("POST", f"{_job_path(job)}/cancel"))

    def result(self, job: Job | str) -> Row:
        return self.request("GET", f"{_job_path(job)}/result")

    def wait(
        self, job: Job | str, on_progress: Callable[[Job], None] | None = None, timeout_s: float | None = None
    ) -> Job:
        """The job once it has succeeded, else a JobError. After a TimeoutError it goes on running."""
        began, seen = time.monotonic(), None
        while True:
            now, waited = self.job(job), time.monotonic() - began
            if on_progress and now != seen:
                on_progress(seen := now)
            if now.status == "succeeded":
                return now
            if now.status in ("failed", "cancelled"):
                raise JobError(now)
            if timeout_s is not None and waited >= timeout_s:
                raise TimeoutError(f"job {now.id} is still {now.status} after {timeout_s:g} s")
            time.sleep(min(max(0.05, waited / 20), 1.0))

    def rows(self, path: str, **query: Parameter) -> Rows:
        asked = {"limit": _PAGE_ROWS, **query}
        return Rows(lambda cursor: self.request("GET", path, query=asked | {"cursor": cursor}))

    def request(
        self,
        method: str,
        path: str,
        body: Body | bytes | None = None,
        query: Mapping[str, Parameter] | None = None,
        idempotency_key: str | None = None,
    ) -> Row:
        """Any route that answers in JSON. A body of bytes is sent as CSV."""
        headers = {}
        if method.upper() != "GET":
            headers["Idempotency-Key"] = idempotency_key or uuid.uuid4().hex
            headers["Content-Type"] = "text/csv" if isinstance(body, bytes) else "application/json"
        if body is not None and not isinstance(body, bytes):
            body = to_json(_plain(body))
        params = {
            name: value.isoformat() if isinstance(value, date) else value
            for name, value in (query or {}).items()
            if value is not None
        }
        request = self._http.build_request(method, path, content=body, params=params, headers=headers)
        return _answer(self._send(request))

    def _send(self, request: httpx.Request) -> httpx.Response:
        attempt = 0
        while True:
            pause, is_last = _FIRST_PAUSE_S * 2**attempt, attempt >= self._retries
            try:
                response = self._http.send(request)
            except httpx.TransportError as error:
                if is_last:
                    raise ApiError(None, f"{request.url.netloc.decode()} is out of reach: {error}") from error
            else:
                if is_last or response.status_code not in _TRANSIENT:
                    return response
                if (asked := response.headers.get("Retry-After", "")).isdecimal():
                    pause = max(pause, int(asked))
            time.sleep(min(pause, _LONGEST_PAUSE_S))
            attempt += 1


class Market:
    """The routes below one market."""

    def __init__(self, client: Client, market_id: str) -> None:
        self._client, self._path = client, f"/v1/markets/{quote(market_id, safe='')}"

    def put(self, system: Body, **settings: str | float | None) -> Row:
        return self._client.request("PUT", self._path, {"system": system, **settings})

    def patch(self, **changes: Body | str | float | None) -> Row:
        """Change only these settings, or parts of the `system`. `scheduled=False` pauses the market."""
        return self._client.request("PATCH", self._path, changes)

    def archive(self) -> Row:
        return self._client.request("POST", f"{self._path}/archive")

    def restore(self) -> Row:
        return self._client.request("POST", f"{self._path}/restore")

    def get(self, name: str = "", **query: Parameter) -> Row:
        """The market itself, or an answer below it such as `why/price`."""
        return self._client.request("GET", f"{self._path}/{name}".rstrip("/"), query=query)

    def post(
        self,
        name: Literal["offers", "forecasts", "telemetry", "meters", "outages", "orders", "scenarios"],
        body: Body | bytes,
        *,
        idempotency_key: str | None = None,
        **query: Parameter,
    ) -> Row:
        return self._client.request("POST", f"{self._path}/{name}", body, query, idempotency_key)

    def withdraw_offers(self, resource: str, start: When | None = None, end: When | None = None) -> Row:
        """By default from the first open gate on."""
        span = {"resource": resource, "start": start, "end": end}
        return self._client.request("POST", f"{self._path}/offers/withdrawals", span)

    def withdraw_order(self, order_id: str) -> Row:
        """One that has bound an interval already ends now."""
        return self._client.request("POST", f"{self._path}/orders/withdrawals", {"id": order_id})

    def gates(self, start: When) -> Row:
        """The `count` of gates that clearing this period would close."""
        return self.get("gates", start=start)

    def withdraw_clearings(self, start: When, reason: str) -> Row:
        """Of this period and all later ones, which reopens their gates."""
        return self._client.request("POST", f"{self._path}/clearings/withdrawals", _order(start, reason))

    def clear(self, start: When, reason: str | None = None) -> Job:
        return _job(self._client.request("POST", f"{self._path}/clearings", _order(start, reason)))

    def dispatch(self, start: When, reason: str | None = None) -> Job:
        return _job(self._client.request("POST", f"{self._path}/dispatches", _order(start, reason)))

    def invoice(self, day: date | str, reason: str | None = None) -> list[Row]:
        """Issue each owner's invoice for a finished day. A day that has some needs a `reason`."""
        issued = self._client.request("POST", f"{self._path}/invoices", {"day": day, "reason": reason})
        return list(issued["items"])

    def rows(self, name: str, **query: Parameter) -> Rows:
        """`prices`, `contracts`, `dispatch`, `forecasts`, `telemetry`, or any other list."""
        return self._client.rows(f"{self._path}/{name}", **query)


def _plain(value: Any) -> Any:
    """Documents without their defaults, and numpy's and pandas's numbers as Python's."""
    if isinstance(value, Mapping):
        return {key: _plain(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(own) for own in value]
    for method in ("to_data", "tolist"):
        if hasattr(value, method):
            return getattr(value, method)()
    return value


def _order(start: When, reason: str | None) -> Row:
    return {"start": start, "reason": reason}


def _job_path(job: Job | str) -> str:
    return f"/v1/jobs/{quote(job if isinstance(job, str) else job.id, safe='')}"


def _job(answer: Row) -> Job:
    return Job(**{field.name: answer[field.name] for field in fields(Job)})


def _answer(response: httpx.Response) -> Row:
    try:
        data = response.json()
    except ValueError:
        data = None
    if not isinstance(data, dict):
        raise ApiError(response.status_code, f"{response.reason_phrase}, but not in the API's JSON")
    if not response.is_success:
        problems = [Problem(error["pointer"], error["detail"]) for error in data.get("errors", ())]
        raise ApiError(response.status_code, str(data.get("detail", response.reason_phrase)), problems)
    return data
