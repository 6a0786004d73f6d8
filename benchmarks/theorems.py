"""The paper's three theorems.

Real runs, with counts and sizes from the broker. Theorem 1 uses the bundled systems. Theorems 2 and 3 use a
ring of n buses, each with a generator of L = 5 levels a step, around one fixed load that takes half their
range. For Theorem 2 the horizon is one step and the line limits can bind. For Theorem 3 it is one window of
h steps, ramps tie the steps together, and there are no limits.

Theorems 1 and 2 hold. Theorem 3 claims that the largest message grows linearly in n. That is so at window 1
alone: a table has an axis for each step of the window, and each axis grows with n.
"""

import csv
import math
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.findings import Findings, Options, Table
from deeds.agents.settings import Settings
from deeds.cases.loading import load
from deeds.cases.model.problem import Generator, Line, Load, Problem
from deeds.launcher.local import solve_locally

LEVELS = 5
WINDOWS = (1, 2, 3)


def measure(options: Options) -> Findings:
    few = 2 if options.quick else None
    runs = [("ieee14", 10), ("ieee5", 5), ("ieee5", 10), ("ieee30", 10), ("ieee57", 10), ("ieee118", 10)][
        :few
    ]
    counts = [_counts(name, iterations) for name, iterations in runs]
    exact = {n: _largest(_ring(n, 1, 1.1 * n), Settings(algorithm="deeds")) for n in (3, 4, 5, 6, 7, 8)[:few]}
    sizes = (4, 8, 16, 32, 64)[:few]
    relaxed = {
        h: {n: _largest(_ring(n, h, math.inf), Settings(algorithm="r-deeds", window=h)) for n in sizes}
        for h in WINDOWS[:few]
    }
    tables = [
        Table(
            "Theorem 1: each iteration sends one UTIL and one VALUE message over each link of the tree.",
            [
                "system",
                "`--iterations`",
                "iterations run",
                "(n − 1) · iterations",
                "UTIL",
                "VALUE",
                "all types",
            ],
            [list(row.values()) for row in counts],
        ),
        Table(
            "Theorem 2: DEEDS's largest UTIL message grows exponentially, within L^n rows.",
            ["n", "L^n", "rows", "bytes"],
            [[n, LEVELS**n, *largest] for n, largest in exact.items()],
        ),
        Table(
            "Theorem 3: the rows (and bytes) of R-DEEDS's largest UTIL message, and their growth over "
            "the last doubling of n.",
            ["window", *(f"n = {n}" for n in sizes), "grows as"],
            [
                [h, *(f"{rows:,} ({size:,})" for rows, size in by_size.values()), _growth(by_size)]
                for h, by_size in relaxed.items()
            ],
        ),
    ]
    data = {"counts": counts, "deeds_rows_and_bytes": exact, "r_deeds_rows_and_bytes": relaxed}
    return Findings(tables, data, partial(_plot, counts, exact, relaxed))


def _counts(name: str, limit: int) -> dict[str, Any]:
    problem = load(name)
    result = solve_locally(problem, Settings(algorithm="r-deeds", iterations=limit))
    iterations = sum("omega" in row for row in result.history)
    row = {
        "system": name,
        "limit": limit,
        "iterations": iterations,
        "due": (len(problem.buses) - 1) * iterations,
    }
    sent = {kind: result.messages["by_type"][kind]["count"] for kind in ("UTIL", "VALUE")}
    return row | sent | {"all": result.messages["count"]}


def _ring(count: int, horizon: int, limit: float) -> Problem:
    buses = tuple(range(1, count + 1))
    lines = tuple(Line(f"l{bus}", bus, bus % count + 1, 0.1, limit) for bus in buses)
    generators = tuple(
        Generator(f"g{bus}", bus, 0, LEVELS - 1, linear=10 + bus % 3, quadratic=0.5, ramp_up=2, ramp_down=2)
        for bus in buses
    )
    demand = Load("d1", 1, (count * (LEVELS - 1) / 2,) * horizon)
    return Problem(f"ring{count}", horizon, (1.0,) * horizon, buses, lines, generators, (demand,))


def _largest(problem: Problem, settings: Settings) -> tuple[int, int]:
    """The rows and bytes of the largest UTIL message."""
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder) / "trace.csv"
        solve_locally(problem, settings, trace=trace)
        with trace.open(encoding="utf-8", newline="") as file:
            return max((int(r["rows"]), int(r["bytes"])) for r in csv.DictReader(file) if r["type"] == "UTIL")


def _growth(by_size: dict[int, tuple[int, int]]) -> str:
    (before, _), (after, _) = list(by_size.values())[-2:]
    return f"n^{math.log2(after / before):.2f}"


def _plot(counts: list[dict[str, Any]], exact: dict[int, Any], relaxed: dict[int, Any], figure: Any) -> None:
    first, second, third = figure.subplots(1, 3)
    due = [row["due"] for row in counts]
    first.plot(due, [row["UTIL"] for row in counts], "o", label="UTIL")
    first.plot(sorted(due), sorted(due), "k:", label="theorem")
    first.set(title="Theorem 1", xlabel="(n − 1) · iterations", ylabel="messages")
    second.semilogy(list(exact), [rows for rows, _ in exact.values()], "o-", label="DEEDS")
    second.semilogy(list(exact), [LEVELS**n for n in exact], "k:", label="L^n")
    second.set(title="Theorem 2", xlabel="n", ylabel="rows")
    for window, by_size in relaxed.items():
        third.loglog(list(by_size), [rows for rows, _ in by_size.values()], "o-", label=f"window {window}")
    third.set_xscale("log", base=2)
    third.set(title="Theorem 3", xlabel="n", ylabel="rows")
    for axes in (first, second, third):
        axes.legend()
