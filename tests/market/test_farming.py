"""A unit that nobody needs tries to earn make-whole by changing its offers from hour to hour.

Coal could serve all the load, and always sets the price. The market therefore starts the unit only on offers
by which the run pays for itself. All that such a choice can cost the unit is the stop, which may lie beyond
the horizon, and which counts for at most the start.
"""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hourahead.solver.market_rules.settlement import settle_day, total
from tests.market.builders import at, forecast, load, market_of, offer, unit
from tests.market.rolling import Rolling

pytestmark = pytest.mark.slow

HOURS, HORIZON, PRICE = 7, 3, 20

UNITS = st.fixed_dictionaries(
    {"min_mw": st.sampled_from([0, 4, 10]), "min_up_h": st.sampled_from([0, 2, 4])},
    optional={"ramp_down_mw_per_h": st.just(3), "notice_h": st.just(1)},
)
BAIT = st.fixed_dictionaries(
    {"price": st.sampled_from([-1000, 0, 19])},
    optional={"startup": st.sampled_from([5, 150, 9000]), "shutdown": st.just(1e7)},
)
SWITCH = st.fixed_dictionaries(
    {"price": st.sampled_from([19, 25, 2000])},
    optional={
        "no_load": st.sampled_from([100, 2500, 15_000]),
        "startup": st.just(1e6),
        "shutdown": st.just(1e7),
        "min_mw": st.just(10),
        "decrement": st.just(9000),
        "ramp_wear": st.just(1e4),
        "ramp_down": st.sampled_from([{"price": 9000}, {"price": 0, "mw": 0}, {"price": 0, "mw": 4}]),
        "reserve_down": st.just({"price": 9000, "mw": 0}),
        "commitment": st.sampled_from(["must_run", "unavailable"]),
    },
)
TERMS = st.one_of(BAIT, SWITCH, st.just({"price": PRICE, "commitment": "must_run"}))
# Before each gate it may post offers, each from so many hours after that period on. It opens with a bait.
POST = st.dictionaries(st.integers(0, HORIZON), TERMS, max_size=2)
POSTS = st.builds(
    lambda bait, ahead, quiet, later: [{0: bait} | ahead, *[{}] * quiet, *later][:HOURS],
    *(BAIT, POST, st.integers(0, 3), st.lists(POST, min_size=HOURS, max_size=HOURS)),
)


def played(physics, posts, is_on=False, minutes=(), first=0, horizon=HORIZON):
    """The market after the unit's posts, from the `first` hour, with dispatches at these `minutes`."""
    market = market_of(unit("coal"), unit("U", 10, **physics), load(), horizon_periods=horizon)
    rolling = Rolling(market, [offer("coal", PRICE)], [forecast(first, D=[100] * (len(posts) + horizon))])
    rolling.begin(U={"mw": 10, "hours": 24} if is_on else {"on": False, "hours": 24}, coal={"mw": 90})
    for hour, posted in enumerate(posts, first):
        rolling.offers += [offer("U", start=hour + ahead, **posted[ahead]) for ahead in sorted(posted)]
        rolling.clear(hour)
        for minute in minutes:
            rolling.dispatch(60 * hour + minute)
    return rolling


def made_whole(rolling):
    lines = [
        x for day in (0, 24) for x in settle_day(rolling.market, at(day).date(), rolling.history, at(48))
    ]
    assert total(lines) == 0
    return float(total(line for line in lines if line.kind == "make_whole"))


def cost_of_the_markets_stops(rolling, is_on):
    """At most: for each run that a clearing began, its `startup`, if the unit ever asked for a `shutdown`."""
    on, cost = [is_on, *rolling.contracted("U", "on")], 0.0
    asked = max(own.shutdown for own in rolling.offers)
    for was_on, entry in zip(on, rolling.history.entries, strict=False):
        if entry.resources["U"].on and not was_on and entry.offers["U"].commitment == "economic":
            cost += min(entry.offers["U"].startup, asked)
    return cost


@settings(derandomize=True, deadline=None, max_examples=25)
@given(UNITS, POSTS, st.booleans())
def test_no_sequence_of_offers_earns_more_than_the_markets_choices_cost(physics, posts, is_on):
    rolling = played(physics, posts, is_on)
    assert made_whole(rolling) <= cost_of_the_markets_stops(rolling, is_on) + 0.01


FAIR, GIFT, DEAR = {"price": 19}, {"price": -1000}, {"price": 2000}
SLOW, COSTLY_START = {"ramp_down_mw_per_h": 3}, {"startup": 9000}
LATE = [{0: FAIR}, {}, {}, {}]
TRICKS = {
    "a dear way down": (SLOW, [*LATE, {0: DEAR}, {}, {}, {}], 0),
    "a dear no-load on the way down": (SLOW, [*LATE, {0: FAIR | {"no_load": 15_000}}, {}, {}, {}], 0),
    "a way down that it makes slow": (
        {},
        [*LATE, {0: DEAR | {"ramp_down": {"price": 0, "mw": 4}}}, {}, {}],
        0,
    ),
    "a start for a bait that it withdraws": (
        {},
        [{0: FAIR | COSTLY_START, 1: GIFT | {"startup": 20_000}}, {0: FAIR | {"commitment": "unavailable"}}],
        0,
    ),
    "a gift before midnight": ({"min_mw": 10, "min_up_h": 2}, [{0: GIFT, 1: {"price": 900}}, {}, {}], 23),
    "a gift after midnight": ({}, [{0: FAIR | COSTLY_START, 1: GIFT | {"startup": 20_000}}, {}], 23),
}


@pytest.mark.parametrize("trick", TRICKS)
def test_a_trick_that_gets_the_unit_to_run_earns_nothing(trick):
    physics, posts, first = TRICKS[trick]
    rolling = played(physics, posts, first=first)
    assert rolling.contracted("U")[0] == pytest.approx(10)
    assert made_whole(rolling) == 0


def test_a_shutdown_cost_holds_the_unit_on_only_until_it_is_used_up():
    """Three hours' loss is always less than the stop, so each plan would put the stop off."""
    terms = {"startup": 9000, "shutdown": 9000}
    rolling = played({}, [{0: GIFT | terms, 1: FAIR | terms | {"no_load": 310}}, {}, {}, {}], first=0)
    assert all(rolling.contracted("U", "on"))
    rolling.offers.append(offer("U", 19, start=4, no_load=2010, **terms))
    rolling.forecasts.append(forecast(4, D=[100] * 8))
    rolling.clear(4, 5, 6, 7)
    assert [case.offers[-1].shutdown for case, _ in rolling.plans[3:7]] == pytest.approx(
        [9000, 8700, 6700, 4700]
    )
    assert rolling.contracted("U", "on")[4:] == [True, True, False, False]
