"""A cost on steps away from the last plan, which stands in for the curvature that linear rows lack."""

from math import inf

import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.backends.matrices import Linear, Rows, widened
from hourahead.solver.methods.backends.program import Program

_WIDTHS = np.array([0.3, 1.7, 8.0, 40.0, inf])
_MIDDLES = np.array([0.15, 1.15, 6.0, 30.0, 150.0])
"""A step's square is cut into pieces of these widths, so that a linear master stays linear and warm."""


class StepCost:
    """Charges about curvature/2·step² on each of some quantities. `scale_mw` is the unit of the widths."""

    def __init__(self, program: Program, quantities: Linear, period: int, scale_mw: float) -> None:
        self._program, self._scale, self._constant = program, scale_mw, quantities.constant
        count = len(quantities.constant)
        widths = np.tile(_WIDTHS * scale_mw, 2 * count)
        self._pieces = program.add_columns(np.zeros(len(widths)), 0.0, widths, period)
        signs = np.tile(np.repeat([-1.0, 1.0], len(_WIDTHS)), count)
        entries = (signs, (np.repeat(np.arange(count), 2 * len(_WIDTHS)), self._pieces))
        matrix = widened(quantities.matrix, program.width) + sparse.csr_array(entries, (count, program.width))
        self._rows = program.add_rows(Rows(matrix, np.full(count, -inf), np.full(count, inf)))

    def centre(self, at: Floats | float, curvature: float) -> None:
        self._program.set_row_bounds(self._rows, at - self._constant, at - self._constant)
        self._program.set_costs(
            self._pieces, np.tile(curvature * self._scale * _MIDDLES, 2 * len(self._rows))
        )
