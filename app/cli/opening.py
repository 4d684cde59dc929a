"""From a case to a market on the clock. What can be checked here is checked before anything is posted."""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from math import ceil, floor
from typing import Any, Self

from hourahead.app.market.stored.definition import MarketDefinition, MarketSettings
from hourahead.client import ApiError, Client, Market
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.formats.imported import WARNING, labelled, refusal, some
from hourahead.solver.market_rules import settings as rules_of
from hourahead.solver.market_rules.calendar import from_local, round_down
from hourahead.solver.market_rules.caps import top_price
from hourahead.solver.market_rules.forecasts import check_forecast
from hourahead.solver.market_rules.offers import changed, check_offers
from hourahead.solver.schema import Block, Case, Generator, Offer, Storage, System

_FLAGS = {
    "horizon_periods": "--horizon",
    "time_limit_s": "--time-limit",
    "gap": "--gap",
    "timezone": "--timezone",
}
_SLACK = timedelta(minutes=1)
"""A period whose gate is this near is cleared at once, so that none falls between this and the clock."""


def say(*notes: str) -> None:
    for note in notes:
        print(labelled(note), file=sys.stderr)


@dataclass(frozen=True)
class Opening:
    """`first` is the first period to clear: the case's own, or the present one if that has passed."""

    case: Case
    definition: MarketDefinition
    offers: tuple[Offer, ...]
    first: datetime
    notes: tuple[str, ...]

    @classmethod
    def of(cls, case: Case, source: str, settings: Mapping[str, Any], start: str | None) -> Self:
        if case.contracts is not None:
            raise refusal(source, "/contracts", "this is one dispatch; a market opens from a stage-1 case")
        definition, notes = _definition(case, source, settings), []
        period, zone = timedelta(minutes=definition.period_minutes), definition.timezone
        present = round_down(datetime.now(UTC), period, zone)
        case = _timed(case, source, start, period, zone)
        first = max(present, case.forecast.start)
        if first > case.forecast.start:
            notes.append(
                f"Left out: the periods before {_shown(first)}. The case's state is taken to hold then."
            )
        if (definition.offer_floor, definition.offer_cap) != (
            rules_of.Market.offer_floor,
            rules_of.Market.offer_cap,
        ):
            limits = f"{definition.offer_floor:,g} to {definition.offer_cap:,g} $/MWh"
            notes.append(f"Assumed: offers may run from {limits}, so that the case's fit.")
        own, free = tuple(_priced(case)), tuple(_free(case))
        if free:
            notes.append(
                f"Assumed: free where they have no offer, as in the case: {some([o.resource for o in free])}."
            )
        rules = rules_of.Market(
            **{name: getattr(definition, name) for name in rules_of.Market.__annotations__}
        )
        try:
            check_offers(rules, own)
            check_forecast(rules, case.forecast)
        except InputError as error:
            raise InputError(error.problems, source) from None
        # The clock begins with the first offer, so none may begin before the forecast does.
        live = (offer for offer in (*free, *own) if offer.end is None or first < offer.end)
        offers = tuple(changed(offer, start=max(first, offer.start or first)) for offer in live)
        return cls(case, definition, offers, first, tuple(notes))

    def run(self, client: Client, market_id: str, url: str) -> None:
        market, forecast = client.market(market_id), self.case.forecast
        period, gate = (
            forecast.period_start(1) - forecast.start,
            timedelta(minutes=self.definition.gate_minutes),
        )
        resumed = self._closed_until(market, market_id)
        self._put(market, scheduled=False)
        market.post("forecasts", forecast)
        if resumed is None:
            self._post_inputs(market)
        start, prices = self.first, ""
        while start < forecast.end and (not prices or start - gate <= datetime.now(UTC) + _SLACK):
            prices = _cleared(client, market, start, start + period)
            print(f"{_shown(start)}: {prices}", flush=True)
            start += period
        if self.first - gate > datetime.now(UTC) + _SLACK:
            say("The first period was cleared ahead of its gate, so it takes no more offers.")
        self._put(market, scheduled=True)
        path = f"{url}/v1/markets/{market_id}"
        print(f"The market {market_id} is on the clock. Watch it at {url}/console/, or read {path}/prices.")
        print(
            f"Its forecast runs out at {_shown(forecast.end)}, and the market stops there. Before"
            f" {_shown(forecast.end - gate)}, import the grid with the next --forecast, and post that:\n"
            f"  hourahead open next.json --market {market_id} --url {url} --feed"
        )

    def _closed_until(self, market: Market, market_id: str) -> str | None:
        """A market that an earlier attempt left off the clock is taken up again. Any other is left alone."""
        try:
            found = market.get()
        except ApiError as error:
            if error.status == 404:
                return None
            raise
        if found["system"] is None:
            raise ApiError(403, "it has another role")
        # A second attempt may have other flags. Any other difference is somebody's work, which would be lost.
        own = self.definition.model_dump(mode="json", exclude={"system", "scheduled", "network", *_FLAGS})
        is_same = own.items() <= found.items() and System.parse(found["system"]) == self.definition.system
        if found["scheduled"] or not is_same:
            raise refusal(
                None,
                "--market",
                f"there is a market {market_id!r} already: choose another id, or give --feed",
            )
        closed: str | None = found["first_open_period"]
        return closed

    def _put(self, market: Market, scheduled: bool) -> None:
        settings = self.definition.to_data()
        market.put(settings.pop("system"), **settings, scheduled=scheduled)

    def _post_inputs(self, market: Market) -> None:
        case = self.case
        for outage in case.outages:
            market.post("outages", outage)
        passed = (self.first - case.forecast.start) // (case.forecast.period_start(1) - case.forecast.start)
        state = {
            name: own.model_dump(include={"on"} if isinstance(resource, Generator) else set())
            | own.to_data()
            | ({"locked": own.locked[passed:]} if own.locked else {})
            for name, resource in case.system.resources_by_id().items()
            if (own := case.state.get(name))
        }
        if state:
            market.post("telemetry", {"at": self.first, "state": state})
        if self.offers:
            say(*(WARNING + own for own in market.post("offers", {"offers": self.offers})["warnings"]))


def post_forecast(market: Market, case: Case, source: str, start: str | None) -> None:
    period = timedelta(minutes=case.forecast.period_minutes)
    found = market.get()
    forecast = _timed(case, source, start, period, found["timezone"]).forecast
    if not any(scenario.mw for own in forecast.periods for scenario in own.scenarios):
        raise refusal(source, "/forecast", "has no MW, only the grid's own loads: import it with --forecast")
    theirs = {own["id"] for own in found["system"]["resources"]} if found["system"] else set()
    if missing := sorted(theirs - case.system.resources_by_id().keys()):
        raise refusal(source, "/system/resources", f"is not this market's grid: it lacks {some(missing)}")
    try:
        market.post("forecasts", forecast)
    except ApiError as error:
        if error.status != 422 or not error.problems:
            raise
        problems = [Problem(f"/forecast{own.pointer}", own.detail) for own in error.problems]
        raise InputError(problems, source) from None
    print(f"Posted a forecast from {_shown(forecast.start)} to {_shown(forecast.end)}.")


def _timed(case: Case, source: str, start: str | None, period: timedelta, zone: str) -> Case:
    if start is not None:
        case = _shifted(case, round_down(_moment(start, zone), period, zone) - case.forecast.start)
        say(f"Shifted the case's times, so that it begins at {_shown(case.forecast.start)}.")
    if case.forecast.end <= datetime.now(UTC):
        cause = f"it ended at {_shown(case.forecast.end)}: give --start now to shift the case's times"
        raise refusal(source, "/forecast", cause)
    return case


def _cleared(client: Client, market: Market, start: datetime, end: datetime) -> str:
    if not list(market.rows("contracts", start=start, end=end)):
        job = client.wait(market.clear(start))
        say(
            *(
                WARNING + own
                for own in job.warnings
                if not own.startswith(("no state is known", "the forecast ends"))
            )
        )
    lmp = [row["lmp"] for row in market.rows("prices", start=start, end=end)]
    if not lmp:
        return "cleared, without prices"
    return f"published {len(lmp)} prices, from {min(lmp):z,.2f} to {max(lmp):z,.2f} $/MWh"


def _definition(case: Case, source: str, settings: Mapping[str, Any]) -> MarketDefinition:
    resources, minutes, usual = case.system.resources_by_id(), case.forecast.period_minutes, MarketSettings()
    offers = [offer for offer in case.offers if isinstance(resources[offer.resource], Generator)]
    prices = [block.price for offer in offers for block in offer.energy]
    prices += [top_price(resources[offer.resource], offer) for offer in offers]
    own = {
        "system": case.system,
        "period_minutes": minutes,
        "dispatch_minutes": minutes if minutes % usual.dispatch_minutes else usual.dispatch_minutes,
        "response_minutes": case.system.rules.response_minutes,
        "offer_floor": floor(min([usual.offer_floor, *prices])),
        "offer_cap": ceil(max([usual.offer_cap, *prices])),
    }
    try:
        return MarketDefinition.parse({**own, **settings})
    except InputError as error:
        problem = error.problems[0]
        flag = _FLAGS.get(problem.pointer[1:])
        raise InputError(
            [Problem(flag or problem.pointer, problem.detail)], None if flag else source
        ) from None


def _priced(case: Case) -> Iterator[Offer]:
    """A market wants blocks from an economic unit, where a case takes its energy as free."""
    resources = case.system.resources_by_id()
    for offer in case.offers:
        unit = resources[offer.resource]
        if isinstance(unit, Generator) and offer.commitment == "economic" and not offer.energy:
            offer = changed(offer, energy=(Block(mw=unit.max_mw, price=0),))
        yield offer


def _free(case: Case) -> Iterator[Offer]:
    """In a market, what has no offer is unavailable."""
    starts = list(map(case.forecast.period_start, range(len(case.forecast.periods))))
    open_in = {own.id: starts for own in case.system.resources if own.kind != "load"}
    for offer in case.offers:
        open_in[offer.resource] = [
            start for start in open_in.get(offer.resource, ()) if not offer.covers(start)
        ]
    for unit in case.system.resources:
        if isinstance(unit, Generator) and open_in[unit.id]:
            yield Offer(resource=unit.id, energy=(Block(mw=unit.max_mw, price=0),))
        elif isinstance(unit, Storage) and open_in[unit.id]:
            yield Offer(resource=unit.id)


def _moment(text: str, zone: str) -> datetime:
    if text.strip().lower() == "now":
        return datetime.now(UTC)
    try:
        if 1900 <= (moment := datetime.fromisoformat(text.strip())).year <= 2999:
            return from_local(moment, zone, "--start")
    except ValueError:
        pass
    raise refusal(None, "--start", f"must be now, or a time such as 2026-01-05T14:00Z, not {text!r}")


def _shifted(case: Case, by: timedelta) -> Case:
    def moved(part: Any) -> Any:
        times = {name: time + by for name in ("start", "end") if (time := vars(part).get(name))}
        return part.model_copy(update=times)

    parts = {name: tuple(map(moved, getattr(case, name))) for name in ("offers", "outages")}
    return case.model_copy(update={"forecast": moved(case.forecast), **parts})


def _shown(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
