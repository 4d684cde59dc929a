"""The paper's coordination (eq. 34 to 37): an augmented Lagrangian, with no network in the centre.

The sign of the c term in (35) is corrected, step 6 returns to step 2, and b, c and β scale with
the state's weight.
"""

from math import inf

import numpy as np

from solver.ac.coordination import MISMATCH_MW, Coordination
from solver.ac.flows import Request
from solver.methods.matrices import Linear, Rows, Squares, summing, widened

MOST_ROUNDS = 2000
_PROXY_BALANCE = 0.1
_STIFFNESS = 0.0005
"""c, as a part of the mean price for each 1 / 5,000 of the demand. b is 2c and β is c."""


def coordinate_as_in_paper(coordination: Coordination) -> None:
    """Leaves the states' flows solved, and the central problem free of the terms that it added."""
    program, agreements = coordination.master.program, coordination.agreements
    stiffness = [_STIFFNESS * own.level / own.scale_mw for own in agreements]
    anchors = []
    for own, c in zip(agreements, stiffness, strict=True):
        own.state.balance_within(_PROXY_BALANCE * float(np.maximum(-own.mw, 0.0).sum()))
        count = len(own.mw)
        step = summing(
            program.add_columns(np.zeros(count), -inf, inf, own.state.state.period), program.width
        ).T
        program.add_squares(
            Squares(
                np.full(count, own.state.weight * c),
                Linear(step.tocsr(), np.zeros(count)),
                np.zeros(count, np.intp),
            )
        )
        free = np.full(count, inf)
        anchors.append(
            program.add_rows(Rows(widened(own.state.mw.matrix, step.shape[1]) - step, -free, free))
        )
    coordination.solve_flows()
    for _ in range(MOST_ROUNDS):
        requests, before = [], [own.mw for own in agreements]
        for own, c, rows in zip(agreements, stiffness, anchors, strict=True):
            flow = own.state.flow
            network_mw = own.mw if flow is None else flow.injection[: len(own.mw)]
            own.prices = own.prices + c * (network_mw - own.mw)
            price = own.prices + c * (network_mw - own.mw)
            requests.append(Request(own.state.site, price, network_mw, 2 * c, own.mvar, flow))
            own.state.set_value(np.r_[price, np.zeros(len(price))])
            program.set_row_bounds(rows, own.mw - own.state.mw.constant, own.mw - own.state.mw.constant)
        coordination.take_flows(requests)
        coordination.solve_central()
        coordination.record("paper")
        moved = max(float(np.abs(own.mw - old).sum()) for own, old in zip(agreements, before, strict=True))
        if max(coordination.mismatch, moved) < MISMATCH_MW:
            break
    for rows in anchors:
        program.set_row_bounds(rows, -inf, inf)
