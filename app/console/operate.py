"""The page Operate and its forms: outages, orders and forecasts."""

from collections.abc import Collection
from datetime import datetime, timedelta

from hourahead.app.console.health import next_period
from hourahead.app.console.postings import Done, Posting, UnconfirmedError, in_file
from hourahead.app.console.scenes import Scene, View
from hourahead.app.errors import ConflictError
from hourahead.app.market.inputs import forecasts, orders, outages
from hourahead.app.market.inputs.orders import OperatorOrder, OrderWithdrawal
from hourahead.app.market.queries import overview, readiness
from hourahead.app.market.views.pages import ResourceQuery, SpanQuery
from hourahead.app.market.views.rows import OrderRow
from hourahead.app.report.panels import counted
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.formats.imported import Origins
from hourahead.solver.formats.tables import read_forecast_csv
from hourahead.solver.schema import Outage

_LONGEST_ID = 128
_LATE_REPORT = timedelta(days=1)
"""An outage is often reported after it began, but seldom later than this."""


def operate_page(scene: Scene) -> View:
    scene.action.caller.require("operator")
    system, start = scene.market.rules.system, next_period(scene)
    reach = start and readiness.forecast_reach(scene.market, start)
    context = {
        "outages": _outages(scene),
        "orders": _orders(scene),
        "now": _now(scene),
        "resources": [resource.id for resource in system.resources],
        "generators": [resource.id for resource in system.resources if resource.kind == "generator"],
        "lines": sorted(system.network.connection_ids),
        "withdraw_from": scene.typed_time(scene.choices.start) if scene.choices.start else "",
        "reach": reach if reach != start else None,
    }
    return View([], context)


def _now(scene: Scene) -> datetime:
    """When a change takes effect. Without a clock, that is with the next dispatch."""
    last = None if scene.has_clock or scene.is_paused else overview.latest(scene.market, "real_time")
    return last.end if last else scene.present.replace(microsecond=0)


def _outages(scene: Scene) -> list[Outage]:
    standing = scene.rows(outages.list_outages, SpanQuery(start=_now(scene)))
    return [outage for outage in standing if outage.resources or outage.branches]


def _orders(scene: Scene) -> list[OrderRow]:
    return list(scene.rows(orders.list_orders, ResourceQuery(start=_now(scene))))


def _names(text: str, known: Collection[str]) -> list[str]:
    """Separated by commas, unless the whole text is one name."""
    return [text] if text in known else [name.strip() for name in text.split(",") if name.strip()]


def post_outage(posting: Posting) -> Done:
    system = posting.scene.market.rules.system
    resources = _names(posting.text("resources"), system.resources_by_id())
    branches = _names(posting.text("branches"), system.network.connection_ids)
    if not resources and not branches:
        raise InputError([Problem("/resources", "name a resource or a line that is out")])
    with posting.change() as scene:
        start = posting.time("start") or _now(scene)
        name = posting.text("id") or _named(scene, ", ".join([*resources, *branches]), start)
        outage = Outage.parse(
            {"id": name, "resources": resources, "branches": branches}
            | {"start": start, "end": posting.time("end")}
        )
        past = _in_the_past(scene, start, outage.end)
        if any(own.id == name for own in scene.rows(outages.list_outages, SpanQuery())):
            effect = f"There is an outage of this name already. This one takes its place. {past}".strip()
            posting.confirm(UnconfirmedError(f"Replace the outage {name}?", effect, "Replace it"))
        elif past:
            posting.confirm(UnconfirmedError("Post an outage in the past?", past, "Post it"))
        return _store_outage(scene, outage, f"The outage {name} is posted")


def _in_the_past(scene: Scene, start: datetime, end: datetime | None) -> str:
    """A mistyped date would change old statements, and no page lists an outage that is over."""
    now = _now(scene)
    if end is not None and end <= now:
        span = f"It ended at {scene.when(end)}, so it will not be listed"
    elif start < now - _LATE_REPORT:
        span = f"It began at {scene.when(start)}"
    else:
        return ""
    return f"{span}. It counts in the settlement of the time that has passed."


def end_outage(posting: Posting) -> Done:
    """One that has not begun is kept without its equipment, since a span cannot be empty."""
    with posting.change() as scene:
        outage, now = (
            next((own for own in _outages(scene) if own.id == posting.values.get("id")), None),
            _now(scene),
        )
        if outage is None:
            raise ConflictError("this outage is over already")
        if outage.start is None or outage.start < now:
            ended = outage.model_copy(update={"end": now})
            return _store_outage(scene, ended, f"The outage {outage.id} ends at {scene.when(now)}")
        cancelled = outage.model_copy(update={"resources": (), "branches": ()})
        return _store_outage(scene, cancelled, f"The outage {outage.id} is cancelled")


def _store_outage(scene: Scene, outage: Outage, said: str) -> Done:
    _, accepted = outages.post_outage(scene.action, scene.market.id, outage)
    if (job := accepted.dispatch) is None:
        return Done(said)
    again = "The running interval is being dispatched again."
    return Done(
        said, [f"The running interval cannot be dispatched again: {job.error}" if job.error else again]
    )


def _named(scene: Scene, what: str, start: datetime) -> str:
    since = f" from {scene.typed_time(start)}"
    return what[: _LONGEST_ID - len(since)] + since


def post_order(posting: Posting) -> Done:
    unit, way = posting.values.get("resource", ""), posting.text("on")
    with posting.change() as scene:
        start = posting.time("start") or _now(scene)
        order = OperatorOrder.parse(
            {
                "id": _named(scene, f"{way} {unit}", start),
                "resource": unit,
                "on": {"on": True, "off": False}.get(way),
            }
            | {"start": start, "end": posting.time("end"), "reason": posting.text("reason")}
        )
        _, accepted = orders.post_order(scene.action, scene.market.id, order)
    first = accepted.effective_from
    effect = f"It takes effect at {scene.when(first)}." if first else "It ends before it can take effect."
    return Done(f"{unit} is ordered {way}", [effect, *accepted.warnings])


def end_order(posting: Posting) -> Done:
    asked = OrderWithdrawal.parse({"id": posting.values.get("id")})
    with posting.change() as scene:
        gone = orders.withdraw_order(scene.action, scene.market.id, asked)
    how = f"ends at {scene.when(gone.end)}" if gone.end else "is withdrawn"
    return Done(f"The order for {gone.resource} {how}")


def upload_forecast(posting: Posting) -> Done:
    rules = posting.scene.market.rules
    with in_file(Origins()):
        read = read_forecast_csv(posting.file, rules.system, posting.spelling(), rules.period_minutes)
    forecast, notes, origins = read
    with in_file(origins), posting.change() as scene:
        accepted = forecasts.post_forecast(scene.action, scene.market.id, forecast)
    span = f"from {scene.when(forecast.start)} to {scene.when(forecast.end)}"
    return Done(
        f"A forecast of {counted(accepted.accepted, 'period')} is posted, {span}",
        [*notes, *accepted.warnings],
    )
