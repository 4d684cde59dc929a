"""A market with losses, an interface and preventive contingencies, from its definition to its settlement."""

from decimal import Decimal

from pytest import approx

from tests.console.markets import Session
from tests.service.rig import at, flat_forecast, offer
from tests.solver.build import generator, line, load, preventive


def test_prices_have_a_loss_part_why_names_the_interface_and_settlement_sums_to_zero(rig):
    network = {
        "buses": [{"id": "A"}, {"id": "B"}],
        "branches": [line(name, r_pu=0.1, rating_mw=120) for name in ("L1", "L2")],
        "interfaces": [{"id": "corridor", "branches": {"L1": 1, "L2": 1}, "max_mw": 100}],
    }
    system = {
        "network": network,
        "resources": [generator("cheap"), generator("dear", "B"), load("town", 150, "B")],
        "contingencies": [preventive(f"K{n}", "L1") for n in range(3000)],
    }
    api = rig.operator
    api.put(
        {
            "system": system,
            "network": "dc_losses",
            "timezone": "UTC",
            "horizon_periods": 2,
            "scheduled": False,
        }
    )
    api.offer(offer("cheap", 10), offer("dear", 50))
    api.post("forecasts", flat_forecast(4, town=150))
    rig.clear()
    rig.dispatch()
    # The corridor's 100 MW lose 5, and one more would lose 0.1, which the dear unit makes up.
    for stage in ("hour_ahead", "real_time"):
        far = api.rows("prices", stage=stage, location="A")[0]
        assert [far[part] for part in ("lmp", "energy", "loss", "congestion")] == approx(
            [10, 50, -5, -35], abs=0.01
        )
    (cause,) = api.get("why/price", location="A", start=at())["lines"]
    assert (cause["branch"], cause["from_bus"], cause["contribution"]) == (
        "corridor",
        None,
        approx(-35, abs=0.01),
    )
    rig.now = rig.now.replace(hour=16)
    lines = api.rows("settlements")
    assert lines and sum(Decimal(str(row["amount"])) for row in lines) == 0
    console = Session(rig, api)
    assert "Interface corridor matters most" in console.text("why", bus="A")
    assert "1 interface is congested" in console.text("prices")
