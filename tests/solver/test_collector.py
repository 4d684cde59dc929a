"""Only a process's last solve may keep its model from the garbage collector."""

import gc

from hourahead import solve
from hourahead.solver.collector import last_solve
from tests.solver.build import case, generator, load, offer


def test_a_model_is_frozen_only_in_the_last_solve():
    given, before = case([generator("G"), load("L", 50)], [offer("G", 20)]), gc.get_freeze_count()
    solve(given)
    assert gc.isenabled() and gc.get_freeze_count() <= before
    try:
        with last_solve():
            solve(given)
        assert gc.isenabled() and gc.get_freeze_count() > before
    finally:
        gc.unfreeze()
