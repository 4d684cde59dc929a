"""The baseline for PGLib-UC: Egret's tight model, solved by HiGHS.

python benchmarks/egret_baseline.py FILE GAP SECONDS   (needs gridx-egret; its last line is JSON)
"""

import json
import sys

from egret.models.unit_commitment import solve_unit_commitment
from egret.parsers.pglib_uc_parser import create_ModelData


def main(path, gap, seconds):
    # Egret passes its own gap and limit only to the solvers that it knows.
    options = {"mip_rel_gap": float(gap), "time_limit": float(seconds)}
    _, results = solve_unit_commitment(
        create_ModelData(path), "highs", solver_tee=False, solver_options=options, return_results=True
    )
    cost, bound = results.problem.upper_bound, results.problem.lower_bound
    print(json.dumps({"expected_cost": cost, "lower_bound": bound, "gap": (cost - bound) / abs(cost)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
