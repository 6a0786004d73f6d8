"""P-DEEDS, ADMM and R-DEEDS.

The three solve the same IEEE problems of 12 steps, with ramps and elastic loads, with default settings. Valve
points and zones are taken out, since [ADMM](admm.md) needs convex costs. R-DEEDS decides in whole MW, and the
other two in real numbers. **Error** is the distance from the central continuous optimum's welfare, over its
generation cost. Each run's trace gives its [time on a network](messages.md) with that latency on every line.

The chart follows each run. P-DEEDS counts from its first valid schedule, and R-DEEDS has one only at its end.
ADMM's iterates are valid only at the end, so their error is the larger of that in welfare and the bound on
their violation, over the demand. "To 1%" is the time from which the error stays within 1%.
"""

import sys
import tempfile
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

import deeds
from benchmarks.central import central
from benchmarks.findings import Findings, Options, Table
from benchmarks.reference import problem_sources
from deeds.agents.settings import Settings
from deeds.cases.errors import InputError
from deeds.launcher.network_time import replay

PROBLEMS = ("ieee14-1", "ieee30-1-tight", "ieee118-1")
ALGORITHMS = {"p-deeds": "P-DEEDS", "admm": "ADMM", "r-deeds": "R-DEEDS"}
LATENCIES_MS = (1, 10, 50)
AXES = {"round": "rounds", "bytes": "bytes", **{f"{ms} ms": f"seconds at {ms} ms" for ms in LATENCIES_MS}}
ROUGH_ERROR, LEAST_DRAWN_ERROR = 1e-2, 1e-9
Run = dict[str, Any]


def convex(problem: deeds.Problem) -> deeds.Problem:
    smooth = (replace(g, valve_amplitude=0.0, valve_frequency=0.0, prohibited=()) for g in problem.generators)
    return replace(problem, generators=tuple(smooth))


def run(problem: deeds.Problem, algorithm: str, truth: deeds.Result) -> Run:
    """`points` has the error after some rounds, with what they cost. The last is the whole run's."""
    print(f"{problem.name}: {algorithm}", file=sys.stderr, flush=True)
    with tempfile.TemporaryDirectory() as folder:
        trace, continuous = Path(folder, "trace.csv"), True if algorithm != "r-deeds" else None
        result = deeds.solve(problem, algorithm=algorithm, continuous=continuous, processes=1, trace=trace)
        times = {f"{ms} ms": replay(trace, Settings(latency_ms=ms)) for ms in LATENCIES_MS}
    optimum, cost = truth.welfare or 0.0, max(abs(truth.generation_cost or 0.0), 1.0)
    demand = sum(float(np.mean(load.forecast)) for load in problem.loads)
    errors = {}
    for row in result.history:
        if "violation_mw" in row:
            errors[row["round"]] = max(abs(optimum + row["objective"]) / cost, row["violation_mw"] / demand)
        elif algorithm == "p-deeds" and "welfare" in row:
            errors[row["round"]] = abs(optimum - row["welfare"]) / cost
    traffic = result.messages
    rounds = sorted((row["round"], row["bytes"]) for row in traffic["by_round"])
    sent = dict(zip((k for k, _ in rounds), accumulate(size for _, size in rounds), strict=True))
    points = [
        {"error": error, "round": k, "bytes": sent[k], **{key: t.by_round[k] for key, t in times.items()}}
        for k, error in errors.items()
    ]
    final = None if result.welfare is None else abs(optimum - result.welfare) / cost
    whole = {"error": final, "round": rounds[-1][0], "bytes": traffic["bytes"]}
    at_bus = dict.fromkeys(problem.buses, 0)
    for link in traffic["by_link"]:
        at_bus[link["sender"]] += link["bytes"]
        at_bus[link["receiver"]] += link["bytes"]
    return {
        "problem": problem.name,
        "algorithm": algorithm,
        "status": result.status,
        "largest_bytes": traffic["largest_bytes"],
        "busiest_bus_bytes": max(at_bus.values()),
        "points": [*points, whole | {key: time.seconds for key, time in times.items()}],
    }


def rough_point(points: list[dict[str, Any]]) -> dict[str, Any]:
    """The first from which the error stays within ROUGH_ERROR. Empty if there is none."""
    found: dict[str, Any] = {}
    for point in reversed(points):
        if point["error"] is None or point["error"] > ROUGH_ERROR:
            break
        found = point
    return found


def measure(options: Options) -> Findings:
    runs = []
    for source in problem_sources(options, *(["ring4"] if options.quick else PROBLEMS)):
        problem = convex(deeds.load(source))
        truth = central(replace(problem, continuous=True))
        if truth.status != "optimal":
            raise InputError(f"{source} has no central optimum to compare with")
        runs += [run(problem, algorithm, truth) for algorithm in ALGORITHMS]
    rows = []
    for each in runs:
        end = each["points"][-1]
        rows.append(
            [
                *(f"`{each['problem']}`", ALGORITHMS[each["algorithm"]]),
                each["status"] if end["error"] is None else f"{end['error']:.0e}",
                *(end["round"], end["bytes"] / 1e6, each["busiest_bus_bytes"] / 1e6),
                each["largest_bytes"] / 1e3,
                *(end[f"{ms} ms"] for ms in LATENCIES_MS),
                rough_point(each["points"]).get(f"{LATENCIES_MS[-1]} ms"),
            ]
        )
    header = ["problem", "algorithm", "error", "rounds", "MB", "MB at the busiest bus", "largest message, kB"]
    header += [*(f"s at {ms} ms" for ms in LATENCIES_MS), f"s to 1% at {LATENCIES_MS[-1]} ms"]
    return Findings([Table("", header, rows)], runs, lambda figure: _plot(figure, runs))


def _plot(figure: Any, runs: list[Run]) -> None:
    problems = list(dict.fromkeys(each["problem"] for each in runs))
    figure.set_size_inches(11, 0.9 + 1.9 * len(problems))
    grid = figure.subplots(len(problems), len(AXES), sharex="col", sharey=True, squeeze=False)
    for each in runs:
        row, colour = grid[problems.index(each["problem"])], f"C{list(ALGORITHMS).index(each['algorithm'])}"
        points = [point for point in each["points"] if point["error"] is not None]
        errors = [max(point["error"], LEAST_DRAWN_ERROR) for point in points]
        style = {"color": colour, "marker": "o", "markevery": slice(-1, None)}
        for axes, key in zip(row, AXES, strict=True):
            axes.loglog(
                [point[key] for point in points], errors, label=ALGORITHMS[each["algorithm"]], **style
            )
            axes.grid(alpha=0.3)
        row[0].set_ylabel(f"error, {each['problem']}")
    for axes, label in zip(grid[-1], AXES.values(), strict=True):
        axes.set_xlabel(label)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=len(ALGORITHMS))
