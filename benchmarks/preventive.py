"""Time and memory of a MATPOWER case that must survive the loss of every branch that leaves it whole."""

import argparse
import resource
import time
from importlib.metadata import distribution

from hourahead import Case, Options, load_case, solve, verify

DATA = distribution("matpower").locate_file("matpower") / "data"


def secured(case, overload_price, periods):
    """No dispatch of these cases survives every loss, so their ratings are soft."""
    data, network = case.to_data(), case.system.network
    loops = network.loops()
    data["system"]["contingencies"] = [
        {"id": own.id, "preventive": True, "branches": [own.id]}
        for own in network.branches
        if own.in_service and not loops.splitting([own.id])
    ]
    for branch in data["system"]["network"]["branches"]:
        branch["overload_price"] = overload_price
    data["forecast"]["periods"] *= periods
    return Case.parse(data)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default=DATA / "case6468rte.m")
    parser.add_argument("--overload-price", type=float, default=1000)
    parser.add_argument("--periods", type=int, default=1)
    parser.add_argument("--verify", action="store_true")
    arguments = parser.parse_args()
    case = secured(load_case(arguments.case).case, arguments.overload_price, arguments.periods)
    network, began = case.system.network, time.process_time()
    result = solve(case, Options(states=arguments.verify))
    print(f"{len(network.buses)} buses, {len(case.system.contingencies)} losses: {result.status}")
    print(f"{time.process_time() - began:.1f} CPU seconds, by phase on the clock {result.timings}")
    print(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB at most")
    print(f"{len(result.periods[0].constraints)} limits bind, and the cost is {result.expected_cost:,.2f}")
    if arguments.verify:
        print(f"{len(verify(case, result).findings)} findings")


if __name__ == "__main__":
    main()
