import pytest
from hypothesis import given
from hypothesis import strategies as st

from hourahead.solver.errors import InputError
from hourahead.solver.market_rules.offers import case_offers, check_offers
from hourahead.solver.market_rules.storage import energy_after
from hourahead.solver.schema.offers import offer_in_force
from tests.market.builders import at, forecast, load, market_of, offer, outage, pointers, store, unit

MARKET = market_of(unit("G"), store(), load())
FLAT = forecast(D=[100] * 4)


def by_period(offered, name):
    own = [given for given in offered.offers if given.resource == name]
    return [offer_in_force(own, at(t)) for t in range(4)]


def targets(offers, market=MARKET, outages=(), horizon=FLAT):
    """By the hour at whose end they bind."""
    pieces = case_offers(market, offers, horizon, outages).offers
    edges = {
        piece.end.hour: (piece.final_min_mwh, piece.final_max_mwh)
        for piece in pieces
        if piece.resource == "S"
    }
    return {hour: pair for hour, pair in edges.items() if pair != (None, None)}


@pytest.mark.parametrize(
    ("bad", "pointer"),
    [
        (offer("G"), "/offers/1/energy"),
        (offer("G", 2001), "/offers/1/energy/0/price"),
        (offer("G", -1001), "/offers/1/energy/0/price"),
        (offer("G", 1900, quadratic=1), "/offers/1/quadratic"),
        (offer("S", cyclic=True), "/offers/1/cyclic"),
        (offer("H", 20), "/offers/1/resource"),
    ],
)
def test_an_offer_that_breaks_a_rule_is_refused_by_its_place(bad, pointer):
    with pytest.raises(InputError) as refusal:
        check_offers(MARKET, [offer("G", 20), bad])
    assert pointers(refusal) == [pointer]


def test_only_the_bad_offer_among_borderline_ones_is_refused():
    fine = [offer("G", 2000), offer("G", -1000), offer("D", 9000), offer("S")]
    fine += [offer("G", commitment="must_run"), offer("G", commitment="unavailable")]
    with pytest.raises(InputError) as refusal:
        check_offers(MARKET, [*fine, offer("G")])
    assert pointers(refusal) == ["/offers/6/energy"]


def test_without_an_offer_a_generator_is_unavailable_and_a_store_idles():
    offered = case_offers(MARKET, [offer("G", 20, 1, 3), offer("S", end=2)], FLAT)
    commitments = [own.commitment for own in by_period(offered, "G")]
    assert commitments == ["unavailable", "economic", "economic", "unavailable"]
    assert [(idle.resources, idle.start, idle.end) for idle in offered.idle] == [(("S",), at(2), at(4))]
    assert "'G' has no offer and is unavailable in 2 of 4 periods" in offered.warnings[0]
    assert "'S' has no offer and idles" in offered.warnings[1]


def test_an_uncertain_resource_sells_no_reserve_or_ramp_in_that_period():
    products = {name: {"price": 1} for name in ("reserve_up", "reserve_down", "ramp_up", "ramp_down")}
    posted = [offer("G", 20, **products), offer("D", **products), offer("S")]
    offered = case_offers(
        MARKET, posted, forecast(G=[50, (40, 60), (50, 50), (200, 300)], D=[1, 1, (1, 2), 1])
    )
    for name, uncertain in (("G", 1), ("D", 2)):
        sold = [
            [getattr(own, product) is not None for product in products] for own in by_period(offered, name)
        ]
        assert sold == [[t != uncertain] * 4 for t in range(4)]
    assert by_period(offered, "G")[1].energy == posted[0].energy
    assert [warning[:28] for warning in offered.warnings] == [f"'{n}' sells no reserve or ramp" for n in "GD"]


def test_an_uncertain_generator_sells_no_offline_reserve():
    offered = case_offers(MARKET, [offer("G", 20, reserve_offline={"price": 1})], forecast(G=[50, (40, 60)]))
    assert [own.reserve_offline is not None for own in offered.offers if own.resource == "G"] == [True, False]


def test_an_offer_that_the_system_has_outgrown_is_left_out():
    offered = case_offers(MARKET, [offer("G", 20), offer("G", 30, min_mw=500), offer("gone", 1)], FLAT)
    assert by_period(offered, "G")[0].energy[0].price == 20
    assert "'G' no longer fits" in offered.warnings[0]


@pytest.mark.parametrize(
    ("offers", "expected"),
    [
        ([offer("S", end=2, final_min_mwh=30)], {2: (30, None)}),
        ([offer("S", end=4, final_max_mwh=30)], {4: (None, 30)}),
        ([offer("S", final_min_mwh=30)], {4: (30, None)}),
        ([offer("S"), offer("S", start=-3, end=0, final_min_mwh=30)], {}),
        ([offer("S", end=1.5, final_min_mwh=30)], {2: (30, None)}),
        # Interrupted, it still falls due once; replaced at its end, it never does.
        ([offer("S", end=4, final_min_mwh=30), offer("S", start=1, end=2)], {4: (30, None)}),
        ([offer("S", final_min_mwh=30), offer("S", start=1, end=2)], {4: (30, None)}),
        ([offer("S", end=4, final_min_mwh=30), offer("S", start=2)], {}),
        ([offer("S", final_min_mwh=30), offer("S", start=2)], {}),
        ([offer("S", end=6, final_min_mwh=90), offer("S", start=5)], {}),
        # Beyond the horizon: within reach at 20 MW.
        ([offer("S", end=6, final_min_mwh=90)], {4: (50, None)}),
        ([offer("S", end=6, final_max_mwh=10)], {4: (None, 50)}),
        ([offer("S", end=9000, final_min_mwh=90)], {}),
        ([offer("S", end=6, final_min_mwh=90), offer("S", start=3, end=5)], {4: (50, None)}),
        ([offer("S", end=2), offer("S", start=5, end=7, final_min_mwh=90)], {2: (50, None)}),
        ([offer("S", final_min_mwh=60), offer("S", start=5, end=6, final_min_mwh=90)], {4: (60, None)}),
        ([offer("S", end=4, final_max_mwh=20), offer("S", start=4, end=6, final_min_mwh=90)], {4: (20, 20)}),
    ],
)
def test_a_storage_target_binds_once(offers, expected):
    assert targets(offers) == expected


def test_an_outage_beyond_the_horizon_shortens_the_reach():
    assert targets([offer("S", end=7, final_min_mwh=90)], outages=[outage("S", start=4.5, end=5)]) == {
        4: (50, None)
    }


@given(st.floats(0.7, 1), st.floats(0, 0.05), st.integers(1, 3))
def test_the_target_is_just_within_reach_at_full_power(efficiency, loss, beyond):
    market = market_of(store(charge_efficiency=efficiency, loss_per_h=loss), load())
    mwh, _ = targets([offer("S", end=4 + beyond, final_min_mwh=80)], market)[4]
    for _ in range(beyond):
        mwh = energy_after(market.system.resources[0], mwh, -20, 1)
    assert mwh == pytest.approx(80)


@given(st.lists(st.tuples(st.integers(-2, 5), st.integers(1, 6), st.integers(0, 99)), max_size=6))
def test_splitting_keeps_the_offer_in_force(spans):
    posted = [offer("S", None, start, start + length, stored_value=value) for start, length, value in spans]
    split = by_period(case_offers(MARKET, posted, FLAT), "S")
    whole = [offer_in_force(posted, at(t)) for t in range(4)]
    assert [own and own.stored_value for own in split] == [own and own.stored_value for own in whole]
