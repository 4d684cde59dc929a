"""The pages that belong to no market: keys, and the audit trail. `market` keeps a market's links and zone."""

import json
import re
from contextlib import suppress
from datetime import date, datetime
from typing import Annotated, Any, Literal
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Response
from pydantic import Field

from hourahead.app.actions import Action, AuditQuery, latest_events
from hourahead.app.console.postings import Done, Refused, UnconfirmedError, refusal
from hourahead.app.console.rendering import csv_file, html, question_page
from hourahead.app.console.scenes import all_rows, calendar_at
from hourahead.app.console.visits import ROOT, Posted, Visit, Visited, field
from hourahead.app.errors import ConflictError
from hourahead.app.market.inputs import keys
from hourahead.app.market.inputs.keys import KeyOrder, KeyRow
from hourahead.app.market.queries.audit import audit_actions
from hourahead.app.market.stored.definition import read_market
from hourahead.app.market.views.pages import PageQuery
from hourahead.app.report.panels import SHOWN_ROWS, Calendar, Panel, Table, moment, shown
from hourahead.solver.errors import InputError
from hourahead.solver.formats.imported import some
from hourahead.solver.market_rules.calendar import day_span
from hourahead.solver.schema.base import Document, Id

_TIME = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:\d\d)")

routes = APIRouter()


class Filters(Document):
    market: Id | None = None
    action: Id | None = None
    scope: Literal["all", "market"] = "all"
    day: date | None = Field(default=None, ge=date(1900, 1, 2), le=date(2999, 12, 30))
    cursor: str | None = None


class _Chosen(Document):
    id: Id


def _filters(visit: Visited) -> Filters:
    visit.caller.require("operator")
    query = visit.request.query_params
    return Filters.parse({name: query[name] for name in Filters.model_fields if query.get(name)})


Filtered = Annotated[Filters, Depends(_filters)]


def _calendar(action: Action, asked: Filters) -> Calendar:
    zone = read_market(action.session, asked.market).rules.timezone if asked.market else "UTC"
    return calendar_at(action.now, ZoneInfo(zone))


def _address(page: str, asked: Filters, **changes: object) -> str:
    query = {
        name: value
        for name, value in (asked.model_dump(exclude_defaults=True) | changes).items()
        if value is not None
    }
    return f"{ROOT}/{page}?{urlencode(query)}".removesuffix("?")


@routes.get("/keys")
def keys_page(visit: Visited, asked: Filtered) -> Response:
    return _keys(visit, asked)


def _keys(visit: Visit, asked: Filters, status: int = 200, **outcome: Any) -> Response:
    with visit.reading() as action:
        listed = sorted(_all_keys(action), key=lambda key: (not key.revoked_at, key.created_at), reverse=True)
        context: dict[str, Any] = {
            "keys": listed,
            "calendar": _calendar(action, asked),
            "here": _address("keys", asked),
        }
        resources = read_market(action.session, asked.market).rules.system.resources if asked.market else ()
        context |= {
            "owners": sorted({own.owner for own in resources if own.owner}),
            "market_id": asked.market,
        }
        return html(visit.request, "keys", status, **context, **outcome)


def _all_keys(action: Action) -> list[KeyRow]:
    return list(all_rows(lambda query: keys.list_keys(action, query), PageQuery()))


@routes.post("/keys")
def change_keys(visit: Visited, asked: Filtered, form: Posted) -> Response:
    values = {name: field(form, name).strip() for name in form}
    name = "revoke" if values.get("do") == "revoke" else "create"
    try:
        with visit.writing() as action:
            _calendar(action, asked)  # A new key must not be lost to a page that cannot be shown.
            done = _revoke(action, values) if name == "revoke" else _create(action, values)
    except UnconfirmedError as question:
        return question_page(visit, question, values, _address("keys", asked), market_id=asked.market)
    except (InputError, ConflictError) as error:
        return _keys(visit, asked, refusal(error)[0], refused=Refused.of(name, values, error))
    return _keys(visit, asked, done=done)


def _create(action: Action, values: dict[str, str]) -> Done:
    made = keys.create_key(
        action, KeyOrder.parse({"role": values.get("role"), "owner": values.get("owner") or None})
    )
    notes = ["Copy it now. It cannot be shown again.", *made.warnings]
    return Done(f"The {made.role}'s key is made", notes, made.key)


def _revoke(action: Action, values: dict[str, str]) -> Done:
    key = keys.revoke_key(action, _Chosen.parse({"id": values.get("id")}).id)
    if values.get("confirmed") != "yes":
        whose = f"the {key.role}'s key {key.id}" + (f" of {key.owner}" if key.owner else "")
        effect = "Its sessions end, and programs that use it are refused. This cannot be undone."
        raise UnconfirmedError(f"Revoke {whose}?", effect, "Revoke it")
    return Done(f"The key {key.id} is revoked")


@routes.get("/audit")
def audit_page(visit: Visited, asked: Filtered) -> Response:
    with visit.reading() as action:
        calendar = _calendar(action, asked)
        start, end = day_span(asked.day, calendar.zone.key) if asked.day else (None, None)
        only = asked.market if asked.scope == "market" else None
        # Telemetry comes every few minutes, and would bury what people did.
        kind, without = (
            None if asked.action == "all" else asked.action,
            () if asked.action else ("post_telemetry",),
        )
        query = AuditQuery(start=start, end=end, market_id=only, action=kind, cursor=asked.cursor)
        is_saved = "csv" in visit.request.query_params
        found = latest_events(action, query.model_copy(update={"limit": SHOWN_ROWS}), without)
        events = all_rows(lambda own: latest_events(action, own, without), query) if is_saved else found.items
        holders = {key.id: f"{key.owner or key.role} ({key.id})" for key in _all_keys(action)}
        rows = [
            (
                event.at,
                holders.get(event.key_id or "", event.key_id) or "a command, or the clock",
                event.action.replace("_", " "),
                event.market_id,
                json.dumps(event.detail, ensure_ascii=False) if is_saved else _detail(event.detail, calendar),
            )
            for event in events
        ]
        table = Table(("when", "who", "what", "market", "detail"), rows)
        if is_saved:
            return csv_file(table, calendar, "audit")
        panel = Panel(
            "events", "Changes", "Newest first." if rows else "There are none.", table=table if rows else None
        )
        context = {
            "panels": [panel],
            "download": lambda _: _address("audit", asked, csv="events"),
            "older": _address("audit", asked, cursor=found.next) if found.next else None,
            "actions": [(name, name.replace("_", " ")) for name in audit_actions(action)],
        }
        return html(visit.request, "audit", calendar=calendar, asked=asked, market_id=asked.market, **context)


def _detail(value: object, calendar: Calendar) -> str:
    """In words, and with times as the rest of the page has them."""
    if isinstance(value, dict):
        parts = (
            ("" if isinstance(own, dict) else f"{name.replace('_', ' ')}: ") + _detail(own, calendar)
            for name, own in value.items()
            if own is not None and own != []
        )
        return "; ".join(parts)
    if isinstance(value, list):
        return some([_detail(own, calendar) for own in value])
    if isinstance(value, str) and _TIME.fullmatch(value):
        with suppress(ValueError, OverflowError):
            return moment(datetime.fromisoformat(value), calendar)
    return shown(value, calendar) if isinstance(value, bool) else str(value)
