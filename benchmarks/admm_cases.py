"""ADMM on real grids.

[ADMM](admm.md) solves every MATPOWER case and every typical or congested (api) PGLib case of 9 to 118 buses
that has costs, with default settings and every bus in one process. Errors are against the central answer:
in welfare over the generation cost, and in the worst price. An infeasible case should end as `not_found`.
"""

import sys
from statistics import median
from typing import Any

import numpy as np

from benchmarks.central import central
from benchmarks.findings import Findings, Options, Table
from benchmarks.real_grids import cases
from benchmarks.reference import problem_sources
from deeds import Problem, load
from deeds.agents.settings import Settings
from deeds.launcher.in_process import solve_in_process
from deeds.launcher.preflight import problem_for

FEWEST_BUSES, MOST_BUSES = 9, 118
TARGET = 1e-3


def judged(problem: Problem, time_limit: float | None) -> dict[str, Any]:
    truth = central(problem_for("admm", problem))
    ours = solve_in_process(problem, Settings(algorithm="admm", time_limit=time_limit))
    row: dict[str, Any] = {"problem": problem.name, "central": truth.status, "status": ours.status}
    row["rounds"] = max(each["round"] for each in ours.messages["by_round"] or [{"round": 0}])
    if ours.welfare is not None and truth.welfare is not None and ours.prices and truth.prices:
        row["error"] = abs(ours.welfare - truth.welfare) / max(abs(truth.generation_cost or 0), 1.0)
        differences = [np.subtract(ours.prices[bus], prices) for bus, prices in truth.prices.items()]
        row["price_error"] = float(np.abs(differences).max())
    print(row, file=sys.stderr, flush=True)
    return row


def _summary(rows: list[dict[str, Any]]) -> list[object]:
    feasible = [row for row in rows if row["central"] == "optimal"]
    solved = [row for row in feasible if row.get("error", np.inf) <= TARGET]
    infeasible = [row for row in rows if row["central"] == "infeasible"]
    worst = [f"{max(row[key] for row in solved):.0e}" if solved else None for key in ("error", "price_error")]
    rounds = [row["rounds"] for row in feasible] or [0]
    return [
        *(f"{len(solved)} of {len(feasible)}", *worst, int(median(rounds)), max(rounds)),
        f"{sum(row['status'] == 'not_found' for row in infeasible)} of {len(infeasible)}",
    ]


def measure(options: Options) -> Findings:
    if options.problems:
        groups = {"given": [load(source) for source in problem_sources(options)]}
    else:
        found = [
            p for p in cases(FEWEST_BUSES if options.quick else MOST_BUSES) if len(p.buses) >= FEWEST_BUSES
        ]
        pglib = [problem for problem in found if problem.name.startswith("pglib")]
        groups = {
            "MATPOWER": [problem for problem in found if not problem.name.startswith("pglib")],
            "PGLib": [problem for problem in pglib if "__" not in problem.name],
            "PGLib, congested": [problem for problem in pglib if problem.name.endswith("__api")],
        }
    data = {
        name: [judged(problem, options.time_limit) for problem in group] for name, group in groups.items()
    }
    header = ("cases", "within 0.1%", "worst error", "worst price", "median rounds", "most rounds")
    rows = [[name, *_summary(group)] for name, group in data.items() if group]
    return Findings([Table("", (*header, "infeasible ones not found"), rows)], data)
