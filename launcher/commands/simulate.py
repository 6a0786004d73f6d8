"""Replay a schedule in ANDES, and judge the frequency."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from deeds.agents.settings import Settings
from deeds.analysis.extras import require_extra
from deeds.analysis.frequency.machines import read_machines
from deeds.analysis.frequency.replay import Conditions, simulate
from deeds.analysis.frequency.study import study_beside
from deeds.analysis.report import frequency_report
from deeds.analysis.result import read_result
from deeds.cases.files import write_atomically
from deeds.launcher.commands.change_options import actuals_for, add_change_options, change_files
from deeds.launcher.commands.problem_options import add_problem_options, problem_from
from deeds.launcher.local import solve_locally
from deeds.launcher.preflight import input_files, output_path


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_options(parser)
    parser.add_argument("result", metavar="RESULT", type=Path, help="the result whose schedule is replayed")
    parser.add_argument(
        "--out",
        metavar="FILE.json",
        help="the figures and curves, with their plots beside them as .html (default: RESULT.frequency.json)",
    )
    for flag, kind, metavar, default, meaning in (
        ("--seed", int, "N", Conditions.seed, "of the load errors"),
        ("--limit", float, "HZ", Conditions.limit_hz, "the largest deviation that passes"),
        ("--nominal", float, "HZ", Conditions.nominal_hz, "the system's frequency"),
    ):
        parser.add_argument(
            flag, type=kind, metavar=metavar, default=default, help=f"{meaning} (default: {default:g})"
        )
    parser.add_argument(
        "--step-seconds",
        type=float,
        metavar="S",
        help="between set-points (default: the problem's step, or 60 for a replay of over 4 hours)",
    )
    parser.add_argument("--machines", type=Path, metavar="FILE", help="JSON with other machine parameters")
    add_change_options(parser)


def run(arguments: Namespace) -> int:
    conditions = Conditions(
        seed=arguments.seed,
        limit_hz=arguments.limit,
        nominal_hz=arguments.nominal,
        step_seconds=arguments.step_seconds,
    )
    problem, result = problem_from(arguments), read_result(arguments.result)
    if result.schedule is None:
        print(f"{arguments.result} holds no schedule to replay: its status is {result.status}")
        return 3
    machines = read_machines(arguments.machines, problem) if arguments.machines else None
    inputs = (
        *input_files(arguments),
        *map(Path, change_files(arguments)),
        arguments.result,
        arguments.machines,
    )
    out = output_path(arguments.out or study_beside(arguments.result), *inputs)
    plots = output_path(out.with_name(out.name.removesuffix(".json") + ".html"), *inputs)
    actuals = actuals_for(result, problem, arguments)
    require_extra("simulate", "andes", "plotly")
    if sys.stderr.isatty():
        print("simulating; on its first use, ANDES takes a minute more to build its models", file=sys.stderr)
    study = simulate(
        problem, result, lambda plain: solve_locally(plain, Settings()), conditions, machines, actuals
    )
    study.save(out)
    write_atomically(plots, frequency_report(study))
    print(f"{study}\nwrote {out} and {plots}")
    return 0 if study.passed else 1
