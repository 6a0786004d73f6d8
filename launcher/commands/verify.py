"""Recheck every constraint and figure of a result."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from deeds.analysis.figures import problem_of
from deeds.analysis.result import Result, read_result
from deeds.analysis.verify import verify
from deeds.analysis.words import counted, money, printable
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Problem
from deeds.launcher.commands.problem_options import add_problem_options, problem_from

_MOST_SHOWN = 40


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_options(parser)
    parser.add_argument("result", metavar="RESULT", type=Path, help="the result file to check")


def run(arguments: Namespace) -> int:
    problem, result = problem_from(arguments), read_result(arguments.result)
    if arguments.step is not None:
        result = replace(result, step_mw=problem.step_mw)
    if faults := verify(problem, result):
        print(f"{arguments.result} is not valid: {counted(len(faults), 'fault')}")
        for fault in faults[:_MOST_SHOWN]:
            print(f"  {printable(fault)}")
        if len(faults) > _MOST_SHOWN:
            print(f"  and {len(faults) - _MOST_SHOWN:,} more")
        if _solved_another(problem, result):
            print("It was solved for a different problem. Give the problem and options that the solve had.")
        return 1
    if result.welfare is None or result.schedule is None:
        print(f"{arguments.result} holds no schedule to check: its status is {result.status}")
        return 3
    grid = f"every constraint holds on the {result.step_mw or problem.step_mw:g} MW grid"
    print(f"{arguments.result} is valid: {grid}, and the welfare is {money(result.welfare)}")
    return 0


def _solved_another(problem: Problem, result: Result) -> bool:
    try:
        solved = problem_of(result)
    except InputError:
        return False
    if solved is None or not (solved.generators or solved.loads):
        return False
    return replace(solved, name=problem.name, step_mw=problem.step_mw) != problem
