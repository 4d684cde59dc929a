"""How near the bus prices of dc and of dc_losses come to AC's, at one commitment."""

import argparse
from pathlib import Path

import numpy as np

from hourahead import Case, Options, load_case, solve

CASE = Path(__file__).parent / "cases" / "ieee118-commit.case.json"


def locked_to(data, result):
    for own in data["system"]["resources"]:
        if own["kind"] == "generator":
            state = data.setdefault("state", {}).setdefault(own["id"], {})
            state["locked"] = [period.resources[own["id"]].on for period in result.periods]
    return Case.parse(data)


def prices(result):
    if not result.has_prices or result.violations:
        raise SystemExit(f"a solve ended {result.status}: {'; '.join(result.warnings)}")
    return np.array([[price.lmp for price in period.buses.values()] for period in result.periods])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default=CASE)
    parser.add_argument("--periods", type=int, default=2)
    parser.add_argument(
        "--base-only", action="store_true", help="leave the contingencies out, for a quick run"
    )
    arguments = parser.parse_args()
    data = load_case(arguments.case).case.to_data()
    data["forecast"]["periods"] = data["forecast"]["periods"][: arguments.periods]
    if arguments.base_only:
        data["system"]["contingencies"] = []
    # The commitment is AC's, since one made on DC may lack the units that hold the voltages up.
    ac = solve(Case.parse(data), Options(network="ac", gap=0.01))
    case = locked_to(data, ac)
    results = {name: solve(case, Options(network=name, gap=1e-4)) for name in ("dc", "dc_losses")} | {
        "ac": ac
    }
    print("network    mean price  mean error  largest error  losses (MW)        cost")
    for name, result in results.items():
        errors = np.abs(prices(result) - prices(results["ac"]))
        losses = np.mean([period.losses_mw for period in result.periods])
        figures = (
            f"{prices(result).mean():10.2f}  {errors.mean():10.2f}  {errors.max():13.2f}  {losses:11.1f}"
        )
        print(f"{name:9}  {figures}  {result.expected_cost:10,.0f}")


if __name__ == "__main__":
    main()
