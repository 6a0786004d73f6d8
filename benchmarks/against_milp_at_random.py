"""P-DEEDS on random problems, checked by the MILP.

Seeds 0 to 209 of `benchmarks/random_problems.py`: 1 to 10 buses and 1 to 8 steps; congested, steep, without
flexible load, with zones wider than the ramp, with linear costs, with unlimited ramps, and mixed. Each runs
with default settings and every bus in one process. HiGHS then has 20 s to find the optimum or to prove that
there is none; where it cannot prove, its best schedule stands in.
"""

from typing import Any

from benchmarks.central import central
from benchmarks.findings import Findings, Options, Table, percent
from benchmarks.random_problems import random_problem
from benchmarks.reference import shortfall
from deeds import verify
from deeds.agents.settings import Settings
from deeds.launcher.in_process import solve_in_process

SEEDS = 210
FAULTS = ("invalid schedule", "bound below the optimum", "false infeasible", "schedule missed")


def measure(options: Options) -> Findings:
    runs = [_run(seed, options.time_limit or 20) for seed in range(1, 3) if options.quick]
    runs = runs or [_run(seed, options.time_limit or 20) for seed in range(SEEDS)]
    shortfalls = [run["shortfall"] for run in runs if run["shortfall"] is not None]
    infeasible = [run for run in runs if run["milp"] == "infeasible"]
    rows: list[list[object]] = [
        ["problems", len(runs)],
        ["proved by HiGHS", sum(run["milp"] in ("optimal", "infeasible") for run in runs)],
        ["infeasible", len(infeasible)],
        ["of those, proved by P-DEEDS too", sum(run["status"] == "infeasible" for run in infeasible)],
        *([fault, sum(fault in run["faults"] for run in runs)] for fault in FAULTS),
        ["shortfall above 0.02%", sum(value > 2e-4 for value in shortfalls)],
        ["worst shortfall", percent(max(shortfalls))],
    ]
    return Findings([Table("", ("", "count"), rows)], runs)


def _run(seed: int, limit: float) -> dict[str, Any]:
    problem = random_problem(seed)
    ours, truth = solve_in_process(problem, Settings()), central(problem, limit)
    best, too_low = None, False
    if truth.welfare is not None and truth.generation_cost is not None:
        best = {"welfare": truth.welfare, "generation_cost": truth.generation_cost}
        too_low = ours.bound is not None and ours.bound < truth.welfare - 1e-7 * abs(truth.generation_cost)
    found = (verify(problem, ours), too_low, best and ours.status == "infeasible", best and not ours.schedule)
    return {
        "problem": problem.name,
        "status": ours.status,
        "milp": truth.status,
        "shortfall": shortfall(ours.welfare, best),
        "faults": [fault for fault, happened in zip(FAULTS, found, strict=True) if happened],
    }
