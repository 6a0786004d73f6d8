"""Solve the same problem centrally with HiGHS or Clarabel, for comparison."""

import sys
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import Any

from deeds.analysis.baseline import solve_centrally
from deeds.analysis.labels import total_unit
from deeds.analysis.outputs import require_writable
from deeds.analysis.summary import summary
from deeds.analysis.words import money, percent
from deeds.launcher.commands.change_options import add_change_options, change_files, changes_from
from deeds.launcher.commands.problem_options import add_problem_options, problem_from
from deeds.launcher.preflight import input_files

_MILP_SECONDS = 120


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_options(parser)
    add_change_options(parser)
    parser.add_argument(
        "--gap",
        type=float,
        metavar="FRACTION",
        help="stop at this certified gap, a fraction of the generation cost (default: prove the optimum)",
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help=f"then take the best schedule so far; `inf` for no limit (default: {_MILP_SECONDS} for a MILP)",
    )
    parser.add_argument("--out", type=Path, metavar="RESULT.json", help="write the result to this file")


def run(arguments: Namespace) -> int:
    problem = problem_from(arguments)
    if arguments.out:
        require_writable(arguments.out, inputs=[*input_files(arguments), *change_files(arguments)])
    show = partial(_show, total_unit(problem)) if sys.stderr.isatty() else None
    limit = arguments.time_limit
    # An LP or a QP has no schedule before its last one, so a limit could only lose the answer.
    if limit is None and any(map(problem.on_grid, problem.devices)):
        limit = float(_MILP_SECONDS)
    actuals = changes_from(arguments, problem)
    result = solve_centrally(problem, gap=arguments.gap, time_limit=limit, on_progress=show, actuals=actuals)
    if arguments.out:
        result.save(arguments.out)
    print(summary(result))
    return 0 if result.schedule else 3


def _show(unit: str, row: dict[str, Any]) -> None:
    gap = f", gap {percent(row['gap'])}" if "gap" in row else ""
    print(f"{row['time_s']:7.1f} s  welfare {money(row['welfare'])} {unit}{gap}", file=sys.stderr)
