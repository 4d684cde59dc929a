"""Stage 1 on the large cases, each as a whole `hourahead solve` process, and then verified.

python benchmarks/stage1.py [--cases FOLDER] [--out FOLDER] [--anchor] [NAME ...]   (--list names the runs)
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
from stage1_cases import next_hour, varied, with_contingencies

from hourahead import read_case, read_result, verify

HERE = Path(__file__).resolve().parent
RTS = "rts-gmlc-2020-07-15"


@dataclass(frozen=True)
class Run:
    """`change` makes the case from the given one, and from the result of the run named `after`."""

    case: str
    flags: str
    change: object = None
    after: str | None = None


RUNS = {
    "dispatch": Run("ieee118-dispatch", "--gap 1e-4"),
    "commit-120": Run("ieee118-commit", "--gap 0.005 --time-limit 120"),
    "commit-600": Run("ieee118-commit", "--gap 0.005 --time-limit 600"),
    "commit": Run("ieee118-commit", "--gap 0.012"),
    "full": Run("ieee118-full", "--gap 0.015 --time-limit 300"),
    "rts": Run(RTS, "--gap 0.005"),
    "rts-25": Run(RTS, "--gap 0.005 --time-limit 25"),
    "texas": Run("texas2000", "--gap 0.001 --time-limit 200"),
    "commit-70": Run("ieee118-commit", "--gap 0.012 --time-limit 600", lambda d: with_contingencies(d, 70)),
    "rts-all-lines": Run(RTS, "--gap 0.005 --time-limit 300", with_contingencies),
    "ac-2": Run("ieee118-commit", "--gap 0.02 --time-limit 600 --network ac --ac-periods 2"),
    "ac-24": Run("ieee118-commit", "--gap 0.02 --network ac"),
}
for given in ("rts", "commit"):
    for name, warm in (("cold", False), ("warm", True)):
        RUNS[f"{given}-next-{name}"] = Run(
            RUNS[given].case,
            RUNS[given].flags,
            lambda data, plan, warm=warm: next_hour(data, plan, warm),
            given,
        )
for given in ("dispatch", "commit-120", "full", "rts-25", "texas"):
    for seed in (1, 2):
        RUNS[f"{given}-variant-{seed}"] = Run(
            RUNS[given].case, RUNS[given].flags, lambda d, s=seed: varied(d, s)
        )


def measure(command):
    """The process's output, its seconds and its peak MB."""
    began, used = time.perf_counter(), cpu_of_children()
    # The kernel's own figure would include this process's memory at the time of the fork.
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        peak = 0
        while True:
            try:
                output, _ = process.communicate(timeout=0.1)
                break
            except subprocess.TimeoutExpired:
                peak = max(peak, process.memory_info().rss)
    figures = {"seconds": round(time.perf_counter() - began, 1), "peak_mb": peak >> 20}
    figures["cpu_seconds"] = round(cpu_of_children() - used, 1)
    return None if process.returncode else output, figures


def cpu_of_children():
    times = os.times()
    return times.children_user + times.children_system


def solve(name, folders, out, **rules):
    run = RUNS[name]
    source = next((path for folder in folders if (path := folder / f"{run.case}.case.json").exists()), None)
    if source is None:
        return {"skipped": f"{run.case}.case.json is not in --cases"}
    data, case, result = (
        json.loads(source.read_text()),
        out / f"{name}.case.json",
        out / f"{name}.result.json",
    )
    if run.change is not None:
        data = (
            run.change(data, read_result(out / f"{run.after}.result.json")) if run.after else run.change(data)
        )
    data["system"].setdefault("rules", {}).update(rules)
    case.write_text(json.dumps(data))
    command = [sys.executable, "-P", "-m", "hourahead.app.cli", "solve", case, "--states", "--out", result]
    output, figures = measure([*command, *run.flags.split()])
    if output is None:
        return figures | {"failed": True}
    solved = read_result(result)
    figures |= solved.model_dump(
        include={"status", "expected_cost", "lower_bound", "gap", "timings", "iterations"}
    )
    findings = verify(read_case(case), solved).findings
    return figures | {
        "priced": solved.has_prices,
        "warnings": solved.warnings,
        "findings": [*map(str, findings[:3])],
    }


def with_each_anchor(name, folders, out):
    """A case's rule against a market's. `slowdown` is the ratio of their CPU seconds."""
    figures = {}
    for anchor in ("free", "expected"):
        (out / anchor).mkdir(exist_ok=True)
        figures[anchor] = solve(name, folders, out / anchor, contract_anchor=anchor)
    if all("status" in own for own in figures.values()):
        figures["slowdown"] = round(figures["expected"]["cpu_seconds"] / figures["free"]["cpu_seconds"], 2)
    return figures


def baseline():
    if not shutil.which("octave-cli"):
        return {"skipped": "MOST needs Octave"}
    output, figures = measure(
        [sys.executable, HERE / "most" / "run.py", HERE / "cases" / "ieee118-dispatch.case.json"]
    )
    return figures | (json.loads(output) if output else {"failed": True})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the runs to make; all but ac-24 if none")
    parser.add_argument("--cases", type=Path, default=HERE / "cases", help="holds RTS-GMLC and texas2000")
    parser.add_argument("--out", type=Path, default=Path("build/bench"), help="gets the cases and results")
    parser.add_argument("--anchor", action="store_true", help="make each run with either contract_anchor")
    parser.add_argument("--list", action="store_true")
    arguments, known = parser.parse_args(), ["most", *RUNS]
    if arguments.list:
        print(*known, sep="\n")
        return
    if unknown := set(arguments.names) - set(known):
        parser.error(f"no such run: {', '.join(sorted(unknown))}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    make, folders = with_each_anchor if arguments.anchor else solve, [arguments.cases, HERE / "cases"]
    for name in arguments.names or [name for name in known if name != "ac-24"]:
        figures = baseline() if name == "most" else make(name, folders, arguments.out)
        print(json.dumps({"run": name} | figures), flush=True)


if __name__ == "__main__":
    main()
