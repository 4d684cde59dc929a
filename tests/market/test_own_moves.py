"""Moves that a unit's own output, limits or forecast force on the market earn nothing."""

from dataclasses import replace

import pytest
from pytest import approx

from hourahead.solver.errors import InputError
from hourahead.solver.market_rules.offers import check_offers
from hourahead.solver.market_rules.settlement import settle_day, total
from tests.market.builders import at, forecast, load, market_of, offer, pointers, ramps, reading, store, unit
from tests.market.rolling import Rolling

STEEP = offer("U", energy=[{"mw": 10, "price": 19.999}, {"mw": 90, "price": 2000}])


def market(physics, offers, mw, look_ahead=0, horizon=1, **columns):
    """With a unit U of 100 MW, which is off if it has no `mw`."""
    rules = market_of(
        unit("coal"),
        unit("U", 100, **physics),
        load(),
        horizon_periods=horizon,
        look_ahead_minutes=look_ahead,
    )
    rolling = Rolling(rules, [offer("coal", 20), *offers], [forecast(D=[150] * 8, **columns)])
    return rolling.begin(U={"hours": 24} | ({"mw": mw} if mw else {"on": False}))


def dispatched(rolling, outputs):
    """By minute, the output that U is read at, or None for no reading."""
    for minute, mw in outputs.items():
        if mw is not None:
            rolling.learn(telemetry=reading(0, minute, U={"mw": mw} if mw else {"on": False}))
        rolling.dispatch(minute)
        for order in rolling.history.dispatches[-1].starts:
            rolling.learn(starts=order)
    return rolling.dispatched("U")


def uplift(rolling):
    lines = settle_day(rolling.market, at().date(), rolling.history, at(24))
    assert total(lines) == 0
    return float(
        total(x for x in lines if x.resource == "U" and x.kind in ("make_whole", "ramp_up", "ramp_down"))
    )


def test_a_decrement_is_not_paid_for_power_that_is_not_there():
    rolling = market({}, [offer("U", 0, decrement=2000)], 100).clear(0)
    rolling.dispatch(0, U=50)
    assert (rolling.dispatched("U"), uplift(rolling)) == (approx([50]), 0)


def test_a_decrement_is_not_paid_on_the_way_up_to_the_contract():
    rolling = market(ramps(60), [offer("U", 19, decrement=2000)], 40).clear(0)
    assert (dispatched(rolling, {0: None, 5: None}), uplift(rolling)) == (approx([45, 50]), 0)


def test_a_decrement_that_the_market_asks_for_is_paid_also_on_the_way_back():
    rolling = market(
        ramps(60), [offer("U", 20, decrement=12, max_mw=100), offer("coal", 20, max_mw=50, min_mw=50)], 100
    )
    rolling.clear(0)
    for minute, demand in ((0, 145), (5, 140), (10, 145)):
        rolling.dispatch(minute, D=demand)
    assert rolling.dispatched("U") == approx([95, 90, 95])
    lines = settle_day(rolling.market, at().date(), rolling.history, at(24))
    made = total(line for line in lines if line.resource == "U")
    assert float(made) >= (100 - 20 / 12) * 20 + 20 - 0.01


@pytest.mark.parametrize(
    ("terms", "due", "stays", "told"), [(STEEP, 10, 100, 95), (offer("U", 20 - 1e-3), 100, 10, 15)]
)
def test_a_unit_that_stays_off_its_course_is_not_made_whole_for_the_way_back(terms, due, stays, told):
    rolling = market(ramps(60), [terms], due).clear(0)
    rolling.dispatch(0)
    assert dispatched(rolling, {5: stays, 10: stays}) == approx([due, told, told])
    # The price of a shortage makes the buy-back dear.
    dear = [own.model_copy(update={"lmp": {"1": 900}}) for own in rolling.history.dispatches]
    rolling.history = replace(rolling.history, dispatches=dear)
    assert uplift(rolling) == 0


def test_a_later_change_of_its_ramp_rate_leaves_a_units_money_alone():
    rolling = market(ramps(60), [STEEP], 10).clear(0)
    dispatched(rolling, {0: None, 5: 100, 10: 100})
    rolling.market = market({}, [], 10).market
    assert uplift(rolling) == 0


def test_a_store_is_not_paid_a_ramp_for_running_empty():
    rules = market_of(
        unit("coal"), store("U", charge_mw=10, discharge_mw=10, max_mwh=20), load(), horizon_periods=3
    )
    offers = [offer("coal", 20), offer("U", stored_value=-9000, ramp_down={"price": 2000})]
    rolling = Rolling(rules, offers, [forecast(D=[150] * 8)]).begin(U={"mwh": 20, "mw": 10}).clear(0, 1, 2, 3)
    assert (rolling.contracted("U")[-1] < 5, uplift(rolling)) == (True, 0)


def test_a_unit_that_is_read_halfway_through_each_step_is_made_whole():
    rolling = market(ramps(60), [offer("U", 30)], 100).clear(0)
    dispatched(rolling, {0: None, 5: 97.5, 10: 95, 15: 92.5, 20: 90})
    assert rolling.history.dispatches[-1].mw["U"] == approx(85)
    assert uplift(rolling) == approx(10 * (95 + 92.5 + 90 + 87.5 + 85 + 7 * 40) / 12, abs=0.01)


def test_a_contract_that_follows_from_its_own_excess_is_not_made_whole():
    rolling = market({"ramp_down_mw_per_h": 20}, [STEEP], 10).clear(0)
    dispatched(rolling, {20: None, 25: 100})
    assert (rolling.clear(1, 2).contracted("U"), uplift(rolling)) == (approx([10, 68.33, 48.33], abs=0.01), 0)


def test_a_restart_after_its_own_trip_is_not_paid():
    rolling = market({"min_mw": 10, "start_minutes": 5}, [offer("U", 19, startup=20_000, max_mw=10)], 10, 60)
    assert dispatched(rolling.clear(0), {0: None, 5: 0, 10: None}) == approx([10, 0, 10])
    assert uplift(rolling) == 0


def test_the_run_up_to_its_own_must_run_is_not_paid():
    offers = [
        offer("U", 2000, ramp_up={"price": 900}),
        offer("U", 20, 2, 3, commitment="must_run", min_mw=30),
    ]
    rolling = market({"ramp_up_mw_per_h": 10, "startup_mw": 10}, offers, 0, horizon=3).clear(0, 1)
    assert (rolling.contracted("U"), uplift(rolling)) == (approx([10, 20]), 0)


@pytest.mark.parametrize("first", [{"commitment": "must_run", "min_mw": 100}, {"min_mw": 100}])
def test_the_way_down_within_a_period_counts_by_the_period_before(first):
    offers = [STEEP, offer("U", 19.999, 0, 1, **first)]
    rolling = market(ramps(360), offers, 100).clear(0, 1)
    assert (dispatched(rolling, {60: None, 65: None}), uplift(rolling)) == (approx([70, 40]), 0)


DOWN = {"ramp_down": {"price": 900}}
GIFT, DEAR = offer("U", -1000, max_mw=30, **DOWN), offer("U", 2000, 1, max_mw=30, **DOWN)


@pytest.mark.parametrize(
    ("physics", "offers", "columns", "mw"),
    [
        ({}, [GIFT], {"U": [30, *[0] * 7]}, [30, 0, 0]),
        ({"min_mw": 30, "min_up_h": 2}, [GIFT, offer("U", 1000, 1, max_mw=30, **DOWN)], {}, [30, 30, 0]),
        ({"ramp_down_mw_per_h": 15}, [GIFT, DEAR], {}, [15, 0, 0]),
        ({"ramp_down_mw_per_h": 15}, [GIFT, offer("U", 1000, 1, max_mw=30, **DOWN)], {}, [30, 15, 0]),
        ({"ramp_down_mw_per_h": 15}, [GIFT, offer("U", -1000, 2, max_mw=0)], {}, [30, 15, 0]),
    ],
    ids=["sunset", "after a minimum up time", "ahead of a price", "in two steps", "ahead of a limit"],
)
def test_a_step_down_of_its_own_making_is_not_paid(physics, offers, columns, mw):
    rolling = market(physics, offers, 0 if "min_up_h" in physics else 30, horizon=2, **columns).clear(0, 1, 2)
    lines = settle_day(rolling.market, at().date(), rolling.history, at(24))
    assert (rolling.contracted("U"), total(x for x in lines if x.kind == "ramp_down")) == (approx(mw), 0)


def test_a_generator_cannot_offer_to_take_more_than_it_can():
    rules = market_of(unit("U", 10), unit("pump", 10, min_mw=-5))
    with pytest.raises(InputError) as refusal:
        check_offers(
            rules, [offer("U", 20, min_mw=0), offer("pump", 20, min_mw=-5), offer("U", 20, min_mw=-150)]
        )
    assert pointers(refusal) == ["/offers/2/min_mw"]
