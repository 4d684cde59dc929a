"""How close the market comes, on small seeded days, to one who knew each day beforehand.

    python -m benchmarks.smooth_markets [--seeds 0 20] [--margin 0.02] [--noise 0.01]

With noise the yardstick does not apply, and only the market's own cost is given.
"""

import argparse
from statistics import fmean

from hourahead.solver.market_rules import dispatch_cases
from tests.simulation.smooth_markets import simulated, yardstick


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 20), metavar=("FIRST", "END"))
    parser.add_argument("--margin", type=float, default=dispatch_cases.MARGIN)
    parser.add_argument("--noise", type=float, default=0.0, help="Demand's drift in an hour, as a share.")
    given = parser.parse_args()
    dispatch_cases.MARGIN = given.margin
    missed, costs, least = [], [], []
    for seed in range(*given.seeds):
        totals = simulated(seed, given.noise)[0].totals
        missed.append(totals.unserved_mwh + totals.surplus_mwh)
        costs.append(totals.cost)
        least += [] if given.noise else [yardstick(seed)]
        against = " against ${:,.0f}, or at least ${:,.0f}".format(*least[-1]) if least else ""
        print(f"seed {seed}: {missed[-1]:.3f} MWh short or over, ${totals.cost:,.0f}{against}", flush=True)
    print(f"mean: {fmean(missed):.3f} MWh short or over, ${fmean(costs):,.0f}")
    if not given.noise:
        # A yardstick that runs out of time flatters the market, and its bound does not.
        plan, bound = (sum(costs) / sum(own) - 1 for own in zip(*least, strict=True))
        print(f"{plan:.1%} above the yardstick, and {bound:.1%} above its bound")


if __name__ == "__main__":
    main()
