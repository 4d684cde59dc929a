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
        if np.all(np.minimum(on, 1 - on) < WHOLE):
            with suppress(Infeasible):
                self.incumbent.try_commitment(
                    self.master.compiled.commitment(root.x, by_injection=True), "dispatch"
                )
        self._branch()
