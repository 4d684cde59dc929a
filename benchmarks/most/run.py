"""The speed baseline: MOST builds a case without commitment, and Clarabel solves that whole model.

python benchmarks/most/run.py CASE   (needs Octave; prints one line of JSON)
"""

import json
import sys
import time

import case
import clarabel
import most_model
import numpy as np
from scipy import sparse

TOLERANCE = 1e-6


def solve(model):
    rows = sparse.vstack([model["A"], sparse.eye(len(model["c"]))]).tocsr()
    lower, upper = np.r_[model["rlo"], model["lo"]], np.r_[model["rhi"], model["hi"]]
    equal = lower == upper
    below, above = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_rel = settings.tol_gap_abs = settings.tol_feas = TOLERANCE
    solution = clarabel.DefaultSolver(
        sparse.triu(model["H"]).tocsc(),
        model["c"],
        sparse.vstack([rows[equal], rows[below], -rows[above]]).tocsc(),
        np.r_[upper[equal], upper[below], -lower[above]],
        [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(below.sum() + above.sum()))],
        settings,
    ).solve()
    if "Solved" not in str(solution.status):
        sys.exit(f"Clarabel ended with {solution.status}")
    return solution.obj_val + model["offset"]


def main():
    model = most_model.build(case.read(sys.argv[1]))
    if model["integer"].any():
        sys.exit("the case has commitment, which Clarabel does not solve")
    began = time.perf_counter()
    cost = solve(model)
    seconds = {"build": round(model["seconds"], 1), "solve": round(time.perf_counter() - began, 1)}
    print(json.dumps({"cost": cost, "timings": seconds, "shape": model["A"].shape}))


if __name__ == "__main__":
    main()
