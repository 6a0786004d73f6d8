"""P-DEEDS on the reference problems, and against HiGHS.

The whole `deeds solve` command with `--processes 2`, and with its defaults, which give a process per bus.
Then the whole of a process that runs `deeds baseline`'s MILP until its schedule is within 0.02% of the best
known. It is stopped at 120 s, so the ratios understate its time. All times include start-up, and a ratio
above 1 means that P-DEEDS was faster. Shortfall is the best known welfare less ours, and the gap is our
bound less our welfare, both as shares of the generation cost. The `dynamic` and 300-bus problems are not
raced, because `best.json` has the MILP missing the mark there. Its HiGHS times come from another run
with the same limit, so the summary gives both comparisons.
"""

import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from benchmarks.findings import Findings, Options, Table, percent
from benchmarks.reference import best_known, problem_sources, shortfall
from benchmarks.whole_run import whole_run
from deeds.cases.loading import load

WITHIN = 2e-4
CAP_S = 120
RACED = ("ring4", "valve*", "zones*", "paper*", "ieee5-*", "ieee14-*", "ieee30-*", "ieee57-*", "ieee118-*")
UNRACED = ("ieee300-*", "dynamic*", "infeasible-*")
MILP = """
import sys
from deeds.analysis.baseline import solve_centrally
from deeds.cases.loading import load
solve_centrally(load(sys.argv[1]), time_limit=float(sys.argv[2]), stop_at_welfare=float(sys.argv[3]))
"""


def measure(options: Options) -> Findings:
    sources = ["ieee14"] if options.quick else problem_sources(options, *RACED, *UNRACED)
    runs = [_run(source, options.time_limit or (1 if options.quick else CAP_S)) for source in sources]
    header = (
        "problem",
        "status",
        "shortfall",
        "gap",
        "MB sent",
        "2 processes, s",
        "a process per bus, s",
        "HiGHS, s",
    )
    rows = [
        [
            *(run["problem"], run["status"], percent(run["shortfall"]), percent(run["gap"])),
            *(run["sent_mb"], run["grouped_seconds"], run["seconds"], run["highs_seconds"]),
        ]
        for run in runs
    ]
    ieee = [run for run in runs if run["highs_seconds"] and run["problem"].startswith("ieee")]
    tables = [Table("", header, rows)]
    if ieee:
        tables.append(_summary(ieee))
    return Findings(tables, runs, lambda figure: _plot(figure, [run for run in runs if run["highs_seconds"]]))


def _summary(runs: list[dict[str, Any]]) -> Table:
    rows = []
    for ours, processes in (("grouped_seconds", "2"), ("seconds", "one per bus")):
        for source, key in (("this run", "highs_seconds"), ("`best.json`", "recorded_highs_seconds")):
            if ratios := [(run[key] / run[ours], run["buses"]) for run in runs if run[key]]:
                least = min((ratio for ratio, buses in ratios if buses >= 57), default=None)
                rows.append(
                    [processes, source, statistics.geometric_mean(ratio for ratio, _ in ratios), least]
                )
    header = ("processes", "HiGHS times from", "geometric mean of the ratio", "least ratio from 57 buses up")
    return Table(f"Over the {len(runs)} `ieee` problems that were raced:", header, rows)


def _run(source: str, cap: float) -> dict[str, Any]:
    run, best = whole_run(source, "--processes", "2"), best_known(source)
    result, highs = run.result, None
    if result.welfare is not None and not any(Path(source).match(f"{pattern}.json") for pattern in UNRACED):
        # Without a best known schedule, the mark is ours.
        welfare, cost = (
            (best["welfare"], best["generation_cost"]) if best else (result.welfare, result.generation_cost)
        )
        highs = _time_milp(source, cap, welfare - WITHIN * abs(cost or 0))
    return {
        "problem": result.name,
        "buses": len(load(source).buses),
        "status": result.status,
        "shortfall": shortfall(result.welfare, best),
        "gap": result.gap,
        "messages": result.messages["count"],
        "sent_mb": result.messages["bytes"] / 1e6,
        "grouped_seconds": run.seconds,
        "seconds": highs and whole_run(source).seconds,
        "highs_seconds": highs,
        "recorded_highs_seconds": best and (best.get("highs_s") or CAP_S),
    }


def _time_milp(source: str, cap: float, mark: float) -> float:
    started = time.monotonic()
    try:
        subprocess.run(
            [sys.executable, "-P", "-c", MILP, source, str(cap), repr(mark)], check=True, timeout=cap
        )
    except subprocess.TimeoutExpired:
        return cap
    return time.monotonic() - started


def _plot(figure: Any, runs: list[dict[str, Any]]) -> None:
    figure.set_size_inches(7, 1 + 0.22 * len(runs))
    axes = figure.subplots()
    names = [run["problem"] for run in runs]
    axes.plot([run["seconds"] for run in runs], names, "o", label="P-DEEDS, a process per bus")
    axes.plot([run["grouped_seconds"] for run in runs], names, "^", label="P-DEEDS, 2 processes")
    axes.plot([run["highs_seconds"] for run in runs], names, "s", label="HiGHS to within 0.02%")
    axes.set(xscale="log", xlabel="seconds, whole process")
    axes.invert_yaxis()
    axes.grid(axis="y", alpha=0.3)
    axes.legend()
