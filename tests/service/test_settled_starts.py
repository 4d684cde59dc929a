"""Make-whole of the starts and stops that dispatches make. The unit's energy is priced at its cost."""

from datetime import date

import pytest

from hourahead.solver.market_rules.records import History
from hourahead.solver.market_rules.settlement import settle_day, total
from tests.market.builders import at, dispatch, entry, load, market_of, offer, reading, unit

MARKET = market_of(unit("G"), load())
START, STOP = 1000, 10
TERMS = offer("G", 20, startup=START, shutdown=STOP)


def contracts(*on, terms=TERMS):
    """Each clearing took the hour before to end as its contract said."""
    return [
        entry(MARKET, hour, {"G": 60 if now else None, "D": -60}, 20, [terms], state={"G": {"on": before}})
        for hour, (before, now) in enumerate(zip([False, *on], on, strict=False))
    ]


def dispatches(*runs, minutes=range(0, 180, 5)):
    def is_on(minute):
        return any(first <= minute < last for first, last in runs)

    return [
        dispatch(
            n, {"G": 60 if is_on(n) else None, "D": -60}, 20, state={"G": {"on": is_on(n - 5)}}, commits=True
        )
        for n in minutes
    ]


def changed(records, minute, **fields):
    return [own.parse(own.to_data() | fields) if own.start == at(0, minute) else own for own in records]


def made_whole(entries, records, telemetry=()):
    lines = settle_day(MARKET, date(2026, 1, 5), History(entries, records, telemetry), at(24))
    assert total(lines) == 0
    return total(line for line in lines if line.kind == "make_whole")


@pytest.mark.parametrize("first", [30, 55, 60, 65, 90])
@pytest.mark.parametrize("last", [120, 135])
def test_a_start_and_a_stop_that_were_moved_are_paid_once(first, last):
    assert made_whole(contracts(False, True, False), dispatches((first, last))) == START + STOP


@pytest.mark.parametrize(
    "minutes", [range(0, 60, 5), [*range(0, 55, 5), *range(70, 120, 5)], range(70, 120, 5)]
)
def test_a_start_is_paid_once_where_dispatches_are_missing(minutes):
    assert made_whole(contracts(False, True), dispatches((55, 120), minutes=minutes)) == START


def test_each_of_several_runs_is_paid_and_a_start_that_never_came_is_not():
    assert made_whole(contracts(False, False, False), dispatches((5, 15), (30, 40))) == 2 * (START + STOP)
    assert made_whole(contracts(False, True, False), dispatches()) == 0


@pytest.mark.parametrize(("running_from", "paid"), [(60, START - 100), (180, 0)])
def test_a_start_is_paid_only_if_the_unit_comes_to_run(running_from, paid):
    """Falling short never earns more, so the $100 of the interval that it missed count as revenue."""
    metered = [reading(0, n + 5, G={"mw": 60 * (n >= running_from)}) for n in range(0, 180, 5)]
    assert made_whole(contracts(False, False, False), dispatches((55, 180)), metered) == paid


def test_a_unit_that_is_up_a_moment_early_has_its_start():
    records = changed(dispatches((60, 180)), 60, state={"G": {"on": True}})
    assert made_whole(contracts(False, True, True), records) == START


@pytest.mark.parametrize("trip", [{"available_mw": {"G": 0}}, {"state": {"G": {"on": False}}}])
def test_a_trip_is_no_shutdown(trip):
    assert made_whole(contracts(False, False, False), changed(dispatches((5, 30)), 30, **trip)) == START


def test_an_ordered_start_is_paid_at_most_on_the_offer_that_it_was_ordered_on():
    ordered_on = {"G": [offer("G", 20, 1.25, 3, startup=300)]}
    records = changed(dispatches((75, 180)), 45, committed_on=ordered_on)
    assert made_whole(contracts(False, False, False), records) == 300


def test_a_unit_that_runs_against_its_contract_has_no_increment():
    terms = offer("G", 20, startup=START, increment=5)
    assert made_whole(contracts(False, False, False, terms=terms), dispatches((5, 180))) == START
