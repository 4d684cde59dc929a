"""With exact hourly means, the market keeps the lights on at nearly the least cost."""

import pytest

from tests.simulation.smooth_markets import simulated, yardstick


@pytest.mark.slow
def test_small_markets_balance_and_cost_little_more_than_foresight():
    seeds = range(3)
    runs = [simulated(seed)[0].totals for seed in seeds]
    assert sum(run.unserved_mwh + run.surplus_mwh for run in runs) <= 0.05 * len(seeds)
    assert 0.99 <= sum(run.cost for run in runs) / sum(yardstick(seed)[0] for seed in seeds) <= 1.03
