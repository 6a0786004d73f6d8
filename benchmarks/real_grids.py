"""Real grids and days, against the central answer.

Every MATPOWER case and every PGLib case (typical, api and sad) of up to 3,000 buses that has costs, and the
reference days, are solved with default settings and every bus in one process. The central baseline solves
them too. A cost is wrong if the welfare differs by more than 10⁻⁶ of the generation cost. A price is wrong if
it lies more than 0.01 outside the optimal range, which central solves with up to 10⁻⁴ MW more or less load at
that bus find. Mixed days are compared with their best known schedules. Set `DEEDS_CENTRAL` to a folder to
keep the central answers.
"""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.case_files import MOST_BUSES, case_files, read
from benchmarks.central import central, judged, tally
from benchmarks.findings import Findings, Options, Table
from benchmarks.reference import best_known, problem_sources
from deeds.analysis.result import Result
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Problem

DAYS = ("days/day*", "days/rts-*", "days/scigrid-de", "days/mixed*")
QUICK_BUSES = 5
CENTRAL_LIMIT_S = 600


def cases(most_buses: int) -> Iterator[Problem]:
    for outcome in map(read, (path for path in case_files(most_buses) if path.parent.name != "hvdc")):
        if outcome.problem:
            yield outcome.problem
        elif not any(cause in outcome.refusal for cause in ("no mpc.gencost", "not a MATPOWER case")):
            raise InputError(f"{outcome.path}: {outcome.refusal}")


def _judged_case(problem: Problem, time_limit: float | None) -> dict[str, Any]:
    return judged(problem, central(problem, CENTRAL_LIMIT_S), time_limit)


def days(options: Options) -> Iterator[tuple[Problem, Result]]:
    """Or what `--problems` names, each with its answer."""
    for source in problem_sources(options, *(["days/day30-1"] if options.quick else DAYS)):
        outcome = read(Path(source))
        if outcome.problem is None:
            raise InputError(f"{source}: {outcome.refusal}")
        problem, best = outcome.problem, best_known(source)
        if best and not all(device.convex for device in problem.devices):  # The MILP would take minutes.
            money: dict[str, Any] = {name: best[name] for name in ("welfare", "generation_cost")}
            yield problem, Result(status="feasible", algorithm="best.json", **money)
        else:
            yield problem, central(problem, CENTRAL_LIMIT_S)


def measure(options: Options) -> Findings:
    grids = () if options.problems else cases(QUICK_BUSES if options.quick else MOST_BUSES)
    # Nothing here is timed, so the cases share the cores.
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        pending = pool.map(partial(_judged_case, time_limit=options.time_limit), grids)
        day_rows = [judged(problem, truth, options.time_limit) for problem, truth in days(options)]
        case_rows = list(pending)
    listed = [
        [
            *(f"`{row['problem']}`", row["buses"], row["status"]),
            *(
                None if row.get(key) is None else f"{row[key]:.1e}"
                for key in ("shortfall", "gap", "price_error")
            ),
            *(row.get("rounds"), ", ".join(row["faults"]) or None),
        ]
        for row in [*(row for row in case_rows if row["faults"]), *day_rows]
    ]
    header = ("problem", "buses", "status", "shortfall", "proved gap", "price error", "rounds", "faults")
    tables = [Table("", ("", "cases"), tally(case_rows))] if case_rows else []
    tables.append(Table("The days, and any case with a fault:", header, listed))
    return Findings(tables, {"cases": case_rows, "days": day_rows})
