"""Better plans near a given one: most of its commitment is kept, and HiGHS branches on the rest."""

import numpy as np
from scipy.ndimage import binary_dilation

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.backends.highs import Effort
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.methods.benders.tightening import WHOLE
from hourahead.solver.methods.search.branching import Job, branch_on

_SLACK = 2e-4
"""A neighbourhood is left once nothing in it can save more than this part of the cost."""


def around(master: Master, root: Floats, plan: Floats | None, reach: int, effort: Effort) -> Job:
    """Free are the periods in which the relaxation `root` has a unit partly on, or differs from the plan.

    So are `reach` periods on either side. Generators that are asleep in the master stay so.
    """
    program, on = master.program, master.compiled.on.reshape(-1, len(master.model.periods))
    x = root if plan is None else plan
    is_settled = (np.abs(root[on] - x[on]) < WHOLE) & (np.minimum(root[on], 1 - root[on]) < WHOLE)
    kept = on[~binary_dilation(~is_settled, np.ones((1, 2 * reach + 1)))]
    arrays, x = program.awake_arrays, np.pad(x, (0, program.width - len(x)))
    # A dive may have fixed some of them meanwhile.
    arrays.lower[on], arrays.upper[on] = master.matrices.lower[on], master.matrices.upper[on]
    own = (arrays.lower < arrays.upper) & program.is_free
    own[kept], x[kept] = False, x[kept].round()
    return branch_on(master, arrays, own, x, plan is not None, _SLACK * abs(program.value(root)), effort)
