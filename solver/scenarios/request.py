"""Asking for scenarios with one JSON document."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from typing import Annotated

from pydantic import Field

from hourahead.solver.scenarios.history import ErrorHistory
from hourahead.solver.scenarios.options import ScenarioOptions
from hourahead.solver.scenarios.series import Series
from hourahead.solver.scenarios.sites import Sites
from hourahead.solver.schema import Forecast, System
from hourahead.solver.schema.base import (
    Document,
    Fault,
    Id,
    NonNegative,
    Number,
    Time,
    below,
    refuse,
    unknown,
)

MOST_PERIODS = 336
MOST_WORK = 20_000_000
"""Paths × periods × sites × scenarios: what can be clustered while a caller waits."""
MOST_HISTORY_WORK = 100_000_000
"""The history's periods × sites × the periods looked ahead."""

Columns = Annotated[
    dict[Id, Annotated[tuple[Number, ...], Field(min_length=1, max_length=MOST_PERIODS)]], Field(min_length=1)
]
PastColumns = Annotated[
    dict[Id, Annotated[tuple[Number | None, ...], Field(min_length=1)]], Field(min_length=1)
]
_AnyColumns = Mapping[str, Sequence[float | None]]


class History(Document):
    """Past periods, as long as the forecast's, by site. `null` is a gap.

    Give `forecast` and `actual`, or else `errors`, which are actual less forecast.
    """

    start: Time
    forecast: PastColumns | None = None
    actual: PastColumns | None = None
    errors: PastColumns | None = None

    @property
    def columns(self) -> _AnyColumns:
        return self.errors or self.actual or {}

    def faults(self) -> Iterator[Fault]:
        given = {name: part for name in ("forecast", "actual", "errors") if (part := getattr(self, name))}
        if list(given) not in (["forecast", "actual"], ["errors"]):
            yield (), "give forecast and actual, or else errors"
            return
        for name, part in given.items():
            yield from below(_unlike(part, self.columns), name)

    def error_history(self, step: timedelta) -> ErrorHistory:
        came = Series.of(self.start, step, self.columns)
        if self.forecast is None:
            return ErrorHistory(came)
        return ErrorHistory.between(Series.of(self.start, step, self.forecast), came)


class ScenarioRequest(Document):
    """Give `ensemble`, or else `forecast` and `history`. Values are MW by site, one for each period."""

    start: Time
    period_minutes: float = Field(default=60, ge=1, le=1440)
    ensemble: tuple[Columns, ...] | None = Field(
        default=None, min_length=1, description="Equally likely paths."
    )
    forecast: Columns | None = Field(default=None, description="The point forecast.")
    history: History | None = None
    known_until: Time | None = Field(default=None, description="Later history is not used. Default: `start`.")
    max_mw: dict[Id, NonNegative] = Field(default_factory=dict, description="Capacities of the sites.")
    loads: tuple[Id, ...] = Field(default=(), description="The sites that are demand, not supply.")
    options: ScenarioOptions = ScenarioOptions()

    @property
    def columns(self) -> _AnyColumns:
        return self.ensemble[0] if self.ensemble else self.forecast or {}

    def faults(self) -> Iterator[Fault]:
        given = bool(self.ensemble), bool(self.forecast), bool(self.history)
        if given not in ((True, False, False), (False, True, True)):
            yield (), "give ensemble, or else forecast and history"
            return
        sites = self.columns
        for n, path in enumerate(self.ensemble or ()):
            yield from below(_unlike(path, sites), "ensemble", n)
        if self.forecast:
            yield from below(_unlike(self.forecast, sites), "forecast")
        past = self.history.columns if self.history else {}
        for part, names in (("max_mw", self.max_mw), ("loads", self.loads), ("history", past)):
            yield from (((part,), unknown("site", name, sites)) for name in names if name not in sites)
        yield from self._size_faults()

    def _size_faults(self) -> Iterator[Fault]:
        paths, periods = len(self.ensemble or ()) or self.options.paths, _length(self.columns)
        if paths * periods * len(self.columns) * self.options.scenarios > MOST_WORK:
            yield (), f"paths × periods × sites × scenarios must be at most {MOST_WORK:,}"
        if self.history is None:
            return
        past, step = self.history.columns, timedelta(minutes=self.period_minutes)
        if _length(past) * len(past) * periods > MOST_HISTORY_WORK:
            yield (
                ("history",),
                f"its periods × sites × the forecast's periods must be at most {MOST_HISTORY_WORK:,}",
            )
        if _length(past) * step > timedelta(days=36525):
            yield ("history",), "must span less than a century"


def _length(columns: _AnyColumns) -> int:
    return len(next(iter(columns.values())))


def _unlike(columns: _AnyColumns, model: _AnyColumns) -> Iterator[Fault]:
    if columns.keys() != model.keys():
        yield (
            (),
            f"must have the same sites as the others, but differs in {min(columns.keys() ^ model.keys())!r}",
        )
    for name, values in columns.items():
        if len(values) != _length(model):
            yield (name,), f"has {len(values)} values, where others have {_length(model)}"


def make_scenarios(request: ScenarioRequest, system: System | None = None) -> Forecast:
    """With a system, the sites are its generators and loads, and its capacities hold too."""
    from hourahead.solver.scenarios import clusters  # scikit-learn is slow to import

    sites = Sites(request.max_mw, request.loads)
    if system is not None:
        own = Sites.of(system)
        part = ("ensemble", 0) if request.ensemble else ("forecast",)
        strangers = [name for name in request.columns if name not in own.names]
        refuse(((*part, name), unknown("generator or load", name, own.names)) for name in strangers)
        sites = own.within(request.max_mw)
    step = timedelta(minutes=request.period_minutes)
    if request.history is None:
        paths = [Series.of(request.start, step, path) for path in request.ensemble or ()]
        return clusters.scenarios_from_ensemble(paths, sites, request.options)
    point, history = Series.of(request.start, step, request.columns), request.history.error_history(step)
    known_until = request.known_until or request.start
    return clusters.scenarios_from_history(point, history, known_until, sites, request.options)
