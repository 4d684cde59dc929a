"""The rows that tighten a relaxation cut off no plan, and the units left out of it change no answer."""

from math import inf

import numpy as np
import pytest

from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.highs import Highs
from hourahead.solver.methods.benders.compiled import Compiled
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.methods.benders.starting_basis import warm_up
from hourahead.solver.model.formulation import build_model
from hourahead.solver.model.horizon import lay_out
from tests.random_fleets import random_slow_fleet
from tests.solver.build import case, generator, load, offer, series
from tests.solver.checks import assert_optimal, same_cost, verified


def master_of(given, core=False):
    return Master(Compiled(build_model(lay_out(given), None)), Clock(), extensive=False, core=core)


@pytest.mark.parametrize("seed", range(4))
def test_plans_that_strain_every_limit_keep_every_tightening_row(seed):
    master, draw = master_of(random_slow_fleet(seed)), np.random.default_rng(seed)
    plain, compiled, program = master.program.arrays, master.compiled, master.program
    weak = program.solve().objective
    assert master.solve_within_limits().objective > weak + 1
    rows = master.tightening.with_all(program.rows, np.arange(len(master.model.choices)))
    for _ in range(4):
        cost = plain.cost.copy()
        cost[compiled.on] += draw.normal(0, 3000, len(compiled.on))
        cost[compiled.rooms] -= draw.uniform(0, 50, len(compiled.rooms))
        highs = Highs.of(cost, plain.lower, plain.upper, plain.rows)
        plan = highs.solve_integer(Clock(), compiled.integers, None, 2000.0).x
        assert (rows.matrix @ plan - rows.upper).max() < 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_a_core_has_the_relaxation_and_the_optimum_of_the_whole(as_if_large, seed):
    given = random_slow_fleet(seed, units=5, periods=6)
    core, whole = master_of(given, core=True), master_of(given)
    assert core.program.awake_height < whole.program.awake_height
    assert core.program.solve().objective == pytest.approx(whole.program.solve().objective)
    assert_optimal(given, verified(given))


def test_a_unit_outside_the_core_joins_when_nothing_else_can_serve_the_load(as_if_large):
    resources = [generator("slow", ramp_up_mw_per_h=10), generator("dear", min_mw=5)]
    given = case(
        [*resources, load("D", 0, curtailable=False)],
        [offer("slow", 10, no_load=1), offer("dear", 90, no_load=1)],
        periods=series("D", 20, 60),
        state={"slow": {"mw": 20}, "dear": {"on": False}},
    )
    master = master_of(given, core=True)
    assert master.program.awake_height < master.program.height
    assert master.program.solve().objective < inf
    assert verified(given).expected_cost == same_cost(50 * 10 + 30 * 90 + 3)


def test_a_unit_behind_a_bottleneck_wakes_before_the_whole_master_is_solved(as_if_large):
    """The cheap unit could serve all the load, but for the line."""
    line = {"id": "L", "from_bus": "A", "to_bus": "B", "x_pu": 0.1, "rating_mw": 10, "overload_price": 5000}
    given = case(
        [
            generator("cheap", bus="A"),
            generator("local", bus="B"),
            generator("idle", bus="A"),
            load("D", 0, bus="B"),
        ],
        [offer("cheap", 10, no_load=1), offer("local", 90, no_load=1), offer("idle", 50, no_load=1)],
        periods=series("D", 40, 60),
        state={"local": {"on": False}, "idle": {"on": False}},
        branches=[line],
    )
    master = master_of(given, core=True)
    warm_up(master)
    names = [master.model.horizon.resources[choice.index].id for choice in master.model.choices]
    is_awake = master.program.is_free[master.compiled.on[::2]]
    assert dict(zip(names, is_awake.tolist(), strict=True)) == {"cheap": True, "local": True, "idle": False}
    assert verified(given).expected_cost == same_cost(20 * 10 + 80 * 90 + 4)
