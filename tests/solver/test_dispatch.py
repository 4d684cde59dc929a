"""Stage 2: five minutes under an hour's contracts."""

import pytest
from pytest import approx

from tests.solver.build import column, generator, hour, lmps, load, loss, offer, store

BANDED = {"reserve_up": {"price": 2}, "reserve_down": {"price": 2}}
SLOW = {"ramp_up_mw_per_h": 60, "ramp_down_mw_per_h": 60}


def band(mw, up=0, down=0):
    return {"contract_mw": mw, "reserve_up_mw": up, "reserve_down_mw": down}


@pytest.fixture
def dispatch(clear):
    def solve(resources, offers, contracts, **parts):
        contracts = {"start": hour(0), "end": hour(1), "resources": contracts}
        return clear(resources, offers, minutes=5, contracts=contracts, **parts)

    return solve


def test_a_cheap_unit_stays_in_its_band_and_reserves_cost_nothing_more(dispatch):
    result = dispatch(
        [generator("G"), generator("P"), load("D", 100)],
        [offer("G", 10, **BANDED), offer("P", 30, no_load=120, startup=999, **BANDED)],
        {"G": band(60, up=10), "P": band(40, down=20)},
        state={"P": {"on": False}},
    )
    assert (*column(result, "G"), *lmps(result)) == approx((70, 30))
    assert result.expected_cost == approx((700 + 900 + 120) / 12)


def test_leaving_a_band_comes_before_shedding_and_never_sets_the_price(dispatch):
    result = dispatch([generator("G"), load("D", 101)], [offer("G", 20, **BANDED)], {"G": band(100)})
    assert column(result, "G", "out_of_band_mw") == approx([1])
    assert (result.costs.out_of_band, result.costs.unserved, *lmps(result)) == approx((250 / 12, 0, 20))


def test_a_contingency_that_cannot_happen_does_not_take_a_band_out_of_the_prices(dispatch):
    result = dispatch(
        [generator("G"), generator("W"), load("D", 60)],
        [offer("G", quadratic=0.1), offer("W", reserve_up={})],
        {"W": band(25)},
        contingencies=[loss("K", 0)],
    )
    assert lmps(result) == approx([2 * 0.1 * 35], abs=0.01)


def test_a_band_out_of_reach_moves_to_the_nearest_mw_for_free(dispatch):
    result = dispatch(
        [generator("G", **SLOW), generator("P"), load("D", 100)],
        [offer("G", 50, **BANDED), offer("P", 10)],
        {"G": band(80)},
        state={"G": {"mw": 40}},
    )
    assert (*column(result, "G"), result.costs.out_of_band) == approx((45, 0))


@pytest.mark.parametrize(
    ("state", "on", "mw"),
    [({"on": False}, True, 30), ({"mw": 60}, False, 55), ({"mw": 32}, False, 30), ({"mw": 30}, False, 0)],
)
def test_a_unit_starts_at_its_minimum_and_descends_to_it_before_it_stops(dispatch, state, on, mw):
    result = dispatch(
        [generator("G", min_mw=30, **SLOW), generator("P"), load("D", 100)],
        [offer("G", 10), offer("P", 30)],
        {"G": {"on": on}},
        state={"G": state},
    )
    assert (column(result, "G"), column(result, "G", "on")) == (approx([mw]), [mw > 0])


def test_lost_equipment_is_out_whatever_its_contract(dispatch):
    result = dispatch(
        [generator("G", **SLOW), generator("P"), load("D", 100)],
        [offer("G", 10, **BANDED), offer("P", 30)],
        {"G": band(100)},
        state={"G": {"mw": 100}},
        outages=[{"id": "O", "resources": ["G"]}],
    )
    assert (*column(result, "G"), result.expected_cost) == approx((0, 3000 / 12))


@pytest.mark.parametrize(("stored_energy_price", "mw"), [(20, 50), (40, -50)])
def test_a_store_trades_at_its_stored_energy_price(dispatch, stored_energy_price, mw):
    result = dispatch(
        [generator("P"), store("S"), load("D", 100)],
        [offer("P", 30), offer("S", stored_value=30)],
        {"S": {"stored_energy_price": stored_energy_price}},
        state={"S": {"mwh": 50}},
    )
    assert column(result, "S") == approx([mw])


def test_a_store_keeps_the_end_of_the_hour_within_reach(dispatch):
    """It needs 48 MWh more, and the other 55 minutes bring 45.83 at most."""
    result = dispatch(
        [generator("P"), store("S"), load("D", 100)],
        [offer("P", 30)],
        {"S": {"min_mwh": 58, "stored_energy_price": 20}},
        state={"S": {"mwh": 10}},
    )
    assert column(result, "S") == approx([-26])
