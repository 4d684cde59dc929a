"""The search for a dispatch's starts and stops. Few are open, and the relaxation mostly settles them."""

from contextlib import suppress

import numpy as np

from hourahead.solver.methods.benders.tightening import WHOLE
from hourahead.solver.methods.search.search import Search
from hourahead.solver.model.parts import Infeasible


class DispatchSearch(Search):
    def _commit(self) -> None:
        root = self._relax(self.incumbent.search_gap)
        on = root.x[self._commitments.on]
        with suppress(Infeasible):
            if np.all(np.minimum(on, 1 - on) < WHOLE):
                commitment = self.master.compiled.commitment(root.x, by_injection=True)
                self.incumbent.try_commitment(commitment, "dispatch")
            elif not self._is_small:
                # It mostly meets the gap, in less time than HiGHS takes to begin branching.
                self._dive(root, "dispatch")
        self._branch()
