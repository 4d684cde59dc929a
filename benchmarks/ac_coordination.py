"""Both AC decompositions against the one nonlinear program, on the three-bus and mixed reference cases.

python benchmarks/ac_coordination.py [--periods 3] [NAME ...]
"""

import argparse
import sys
from pathlib import Path

from hourahead import Options, solve, verify

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
from tests.solver.ac_cases import with_ac_data
from tests.support import REFERENCE


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--periods", type=int, default=3)
    arguments = parser.parse_args()
    found = sorted(path.name.removesuffix(".case.json") for path in REFERENCE.glob("*.case.json"))
    print("case scheme rounds seconds mismatch_mw cost_error verifies")
    for name in arguments.names or [name for name in found if name.startswith(("three-bus", "mixed"))]:
        case, asked = with_ac_data(name, arguments.periods), {"network": "ac", "gap": 1e-4, "states": True}
        whole = solve(case, Options(**asked, method="extensive"))
        for scheme in ("linearised", "paper"):
            result = solve(case, Options(**asked, coordination=scheme))
            rounds = [own for own in result.iterations if own.method == scheme]
            last, holds = rounds[-1], verify(case, result).ok and verify(case, whole).ok
            error = last.cost / whole.expected_cost - 1
            print(
                name,
                scheme,
                len(rounds),
                f"{last.elapsed_s:.1f} {last.mismatch_mw:.3f} {error:.1e}",
                holds,
                flush=True,
            )


if __name__ == "__main__":
    main()
