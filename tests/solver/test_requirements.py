"""Fixed reserve requirements by zone."""

import pytest
from pytest import approx

from tests.solver.build import column, generator, line, lmps, load, offer, violations

NETWORK = {"buses": [{"id": "A", "zone": "north"}, {"id": "B", "zone": "south"}], "branches": [line("L")]}


def seller(name, price, reserve_price, **fields):
    return offer(name, price, reserve_up={"price": reserve_price}, reserve_down={"price": 9}, **fields)


def required(**requirement):
    return NETWORK | {"rules": {"reserve_requirements": [requirement]}}


@pytest.mark.parametrize(("zone", "holder", "price"), [(None, "G", 1), ("south", "P", 3)])
def test_the_cheapest_room_in_the_zone_is_bought(clear, zone, holder, price):
    result = clear(
        [generator("G"), generator("P", "B"), load("D", 100)],
        [seller("G", 10, 1), seller("P", 30, 3)],
        **required(zone=zone, up_mw=40),
    )
    held = result.periods[0].resources[holder]
    assert (held.reserve_up_mw, held.reserve_up_price, result.costs.reserves) == approx(
        (40, price, 40 * price)
    )


def test_a_full_unit_is_held_back_to_make_room(clear):
    result = clear(
        [generator("G", max_mw=100), generator("P"), load("D", 100)],
        [seller("G", 10, 1), offer("P", 30)],
        **required(up_mw=40),
    )
    assert (*column(result, "G"), *lmps(result)) == approx((60, 30))


def test_a_unit_is_started_for_its_room(clear):
    result = clear(
        [generator("G", contingency_ramp_mw=25), generator("P", min_mw=10), load("D", 100)],
        [seller("G", 10, 1), seller("P", 30, 3, startup=100)],
        state={"P": {"on": False}},
        **required(up_mw=40),
    )
    assert [column(result, name, "reserve_up_mw")[0] for name in "GP"] == approx([25, 15])


def test_room_downward_ends_at_the_minimum(clear):
    result = clear(
        [generator("G"), generator("P", min_mw=10), load("D", 100)],
        [offer("G", 10), seller("P", 30, 3)],
        **required(down_mw=25),
    )
    assert column(result, "P") == approx([35])


def test_a_requirement_that_cannot_be_met_is_a_violation(clear):
    result = clear(
        [generator("G"), generator("P", "B", max_mw=30), load("D", 100)],
        [seller("G", 10, 1), seller("P", 30, 3)],
        **required(zone="south", up_mw=40),
    )
    assert violations(result) == [("requirement_up", "south", 10)]
