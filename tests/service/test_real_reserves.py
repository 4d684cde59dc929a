"""What reserve a market buys, when it is paid, and who pays for it, through the API."""

from collections import Counter
from decimal import Decimal

import pytest
from pytest import approx

from tests.service.one_bus import column, open_market, real_time_prices, run, unit
from tests.service.rig import at, flat_forecast, offer, on_both

TRIP = {"id": "trip", "probability": 0.01, "resources": ["coal"]}


def cleared(rig, gas_offer, gas=(), town=100, rules=()):
    """The example of docs/model.md. Returns the API and the clearing's job."""
    units = [unit("coal", 150), unit("gas", 150, **dict(gas)), {"id": "town", "kind": "load", "bus": "A"}]
    system = {"network": {"buses": [{"id": "A"}]}, "resources": units, "contingencies": [TRIP]}
    api = rig.operator
    api.put({"system": system | {"rules": dict(rules)}, "horizon_periods": 1, "scheduled": False})
    api.offer(offer("coal", 20), offer("gas", 30, **gas_offer))
    api.post("forecasts", flat_forecast(3, town=town))
    return api, rig.clear()


def contract(api, resource):
    (row,) = api.rows("contracts", resource=resource)
    return tuple(row[f"{name}_mw"] for name in ("expected", "contract", "reserve_up", "reserve_down"))


def reserve_payments(api):
    sold = [row for row in api.rows("settlements") if row["kind"] in ("reserve_up", "reserve_down")]
    return {(row["resource"], row["kind"]): row["amount"] for row in sold if float(row["amount"])}


@pytest.mark.parametrize("more", [{}, {"reserve_down": {"price": 1}}])
def test_upward_reserve_is_bought_and_paid_as_such(rig, more):
    api, _ = cleared(rig, {"reserve_up": {"price": 4}} | more)
    assert contract(api, "gas") == approx((0, 0, 100, 0))
    assert reserve_payments(api) == {("gas", "reserve_up"): "400.00"}


def test_a_market_may_keep_the_floating_contract(rig):
    api, _ = cleared(rig, {"reserve_up": {"price": 4}}, rules={"contract_anchor": "free"})
    assert contract(api, "gas") == approx((0, 100, 0, 100))


def test_no_more_reserve_is_taken_than_is_offered(rig):
    api, _ = cleared(rig, {"reserve_up": {"price": 4, "mw": 10}})
    assert contract(api, "gas") == approx((90, 90, 10, 0))


def test_a_limit_on_one_side_sheds_no_load(rig):
    scenarios = [{"id": str(mw), "probability": 0.5, "mw": {"town": mw}} for mw in (100, 150)]
    only = offer("only", 20, reserve_up={"price": 4, "mw": 100}, reserve_down={"price": 1, "mw": 0})
    api = open_market(
        rig, [unit("only", 200)], [only], {"start": at(), "periods": [{"scenarios": scenarios}] * 3}
    )
    rig.clear()
    assert contract(api, "town")[0] == approx(-125)
    assert contract(api, "only") == approx((125, 125, 25, 0))
    assert reserve_payments(api) == {("only", "reserve_up"): "100.00"}


def test_a_slow_unit_sells_and_holds_only_what_it_can_deliver(rig):
    slow = {"ramp_up_mw_per_h": 60, "ramp_down_mw_per_h": 60}
    api, _ = cleared(rig, {"reserve_up": {"price": 4}}, slow, town=80)
    assert contract(api, "gas") == approx((70, 70, 10, 0))
    rig.dispatch()
    assert column(api, "gas") == approx([70])
    assert column(api, "gas", "reserve_up_mw") == approx([10])


def paid(api, *kinds):
    """By resource, the sum of its lines of these kinds, or of all."""
    sums = Counter()
    for row in api.rows("settlements"):
        if row["kind"] in kinds or not kinds:
            sums[row["resource"]] += Decimal(row["amount"])
    return {name: amount for name, amount in sums.items() if amount}


def charges(api):
    rows = (row for row in api.rows("settlements") if row["kind"] == "reserve_charge")
    return [(row["resource"], row["cause"], row["contingency"], row["amount"]) for row in rows]


@on_both
def test_the_unit_whose_loss_needs_the_reserve_pays_for_it(rig):
    api, _ = cleared(rig, {"reserve_up": {"price": 4}, "reserve_down": {"price": 5}})
    assert paid(api) == {"town": -2410, "coal": 2010, "gas": 400}
    assert charges(api) == [("coal", "contingency", "trip", "-400.00")]
    shares = {row["resource"]: row["reserve_shares"] for row in api.rows("contracts")}
    assert shares == {"coal": None, "gas": {"reserve_up": {"contingency": 1}}, "town": None}


def windy(rig, *farms, offers=()):
    """Each farm has 0 or 100 MW, evenly."""
    scenarios = [
        {"id": str(mw), "probability": 0.5, "mw": {"town": 150} | dict.fromkeys(farms, mw)} for mw in (0, 100)
    ]
    offers = [offer("gas", 50, reserve_up={"price": 5}, reserve_down={"price": 5}), offer("wind", 0), *offers]
    units = [unit("gas", 200), *(unit(name, 100) for name in farms)]
    return open_market(rig, units, offers, {"start": at(), "periods": [{"scenarios": scenarios}] * 3})


def test_wind_pays_for_the_reserve_that_its_forecast_needs(rig):
    api = windy(rig, "wind")
    rig.clear()
    assert contract(api, "gas") == approx((100, 100, 50, 50))
    assert charges(api) == [("wind", "forecast", None, "-500.00")]
    assert paid(api) == {"town": -7500, "gas": 5500, "wind": 2000}


def test_a_farm_pays_only_for_the_power_that_the_plan_could_use(rig):
    api = windy(rig, "wind", "small", "out", offers=[offer("small", 0, max_mw=20), offer("out", 0)])
    api.post("outages", {"id": "repair", "resources": ["out"], "start": at(), "end": at(1)})
    rig.clear()
    assert paid(api, "reserve_charge") == {"wind": -500, "small": -100}


@pytest.mark.parametrize(("minutes", "amount"), [(60, 0), (15, 300)])
def test_reserve_is_neither_paid_nor_charged_while_its_seller_is_out(rig, minutes, amount):
    api, _ = cleared(rig, {"reserve_up": {"price": 4}})
    api.post("outages", {"id": "repair", "resources": ["gas"], "start": at(), "end": at(0, minutes)})
    rig.dispatch()
    assert paid(api, "reserve_up", "reserve_charge") == ({"gas": amount, "coal": -amount} if amount else {})


def test_reserve_is_paid_only_as_far_as_its_seller_can_reach(rig):
    api, _ = cleared(rig, {"reserve_up": {"price": 4}})
    api.post("telemetry", {"at": at(), "mw": {"gas": 40}})
    rig.dispatch()
    assert paid(api, "reserve_up") == {"gas": 400 - 4 * 60 / 12}


def battery(rig, mwh, **terms):
    store = {"id": "S", "kind": "storage", "bus": "A", "charge_mw": 100, "discharge_mw": 100, "max_mwh": 400}
    offers = [offer("coal", 20), {"resource": "S", **terms}]
    return open_market(rig, [unit("coal", 200), store], offers, state={"S": {"mwh": mwh}})


def test_a_store_sets_the_price_at_its_discharge_cost(rig):
    api = battery(rig, 400, discharge_cost=12)
    run(rig, 0, 5)
    assert (contract(api, "S")[0], column(api, "S")) == (approx(80), approx([80]))
    assert real_time_prices(api) == approx([12])


@pytest.mark.parametrize(("mwh", "mw", "first_hour"), [(45, 30, 30), (15, 30, 15), (385, -30, -15)])
def test_a_store_keeps_its_schedule_as_long_as_its_energy_allows(rig, mwh, mw, first_hour):
    api = battery(rig, mwh, min_mw=mw, max_mw=mw)
    warnings = rig.clear()["warnings"]
    assert any("'S' is too empty or too full to keep its schedule" in own for own in warnings)
    assert contract(api, "S")[0] == approx(first_hour)
    rig.dispatch()
    assert column(api, "S") == approx([first_hour], abs=1e-3)
    assert [row["lmp"] for row in api.rows("prices")] + real_time_prices(api) == approx([20, 20])
