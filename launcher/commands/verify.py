"""Recheck every constraint and figure of a result."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from deeds.analysis.figures import is_whole, stated_problem
from deeds.analysis.labels import total_unit
from deeds.analysis.operation import actuals_of
from deeds.analysis.result import Result, read_result
from deeds.analysis.summary import breach_rows, broken
from deeds.analysis.verify import as_of, as_solved, faults_of, is_unfinished, updated_devices
from deeds.analysis.words import counted, money, printable
from deeds.cases.errors import InputError
from deeds.cases.live.folder import updates_in
from deeds.cases.model.problem import Problem
from deeds.cases.remarks import some
from deeds.launcher.commands.change_options import actuals_for, add_change_options, change_files
from deeds.launcher.commands.problem_options import add_problem_options, problem_from

_MOST_SHOWN = 40


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_options(parser)
    parser.add_argument("result", metavar="RESULT", type=Path, help="the result file to check")
    add_change_options(parser)
    parser.add_argument("--feeds", type=Path, metavar="FOLDER", help="the owners' folders of a live run")


def run(arguments: Namespace) -> int:
    given, result = problem_from(arguments), read_result(arguments.result)
    solved, result = _solved(result), as_of(given, result)
    problem = _as_run(given, result, solved, arguments)
    actuals, updates = actuals_for(result, given, arguments), updates_in(arguments.feeds, problem)
    if faults := faults_of(problem, result, actuals, updates):
        print(f"{arguments.result} is not valid: {counted(len(faults), 'fault')}")
        for fault in faults[:_MOST_SHOWN]:
            print(f"  {printable(fault)}")
        if len(faults) > _MOST_SHOWN:
            print(f"  and {len(faults) - _MOST_SHOWN:,} more")
        if solved and is_whole(solved) and _differ(solved, problem):
            print("It was solved for a different problem. Give the problem and options that the solve had.")
        if result.operation and result.operation.get("private_actuals") and not change_files(arguments):
            print("Its buses had actuals or events that it does not hold. Give --actuals and --events.")
        return 1
    if result.welfare is None or result.schedule is None:
        print(f"{arguments.result} holds no schedule to check: its status is {result.status}")
        return 3
    welfare = f"the welfare is {money(result.welfare)} {total_unit(problem)}"
    if result.breaches:
        print(f"{arguments.result} has {broken(result)}, which it lists and prices correctly:")
        for label, text in breach_rows(result, problem):
            print(printable(f"  {label:<16} {text}"))
        print(f"Every other constraint holds {_scope(problem)}, and {welfare}")
    else:
        print(f"{arguments.result} is valid: every constraint holds {_scope(problem)}, and {welfare}")
    for caveat in _caveats(result, problem, arguments):
        print(printable(caveat))
    if problem.costs_per != given.costs_per:
        print(
            "note: it counts costs per step, but this problem's are per hour; solve it again", file=sys.stderr
        )
    return 0


def _caveats(result: Result, problem: Problem, arguments: Namespace) -> Iterator[str]:
    """What the check of a live result had to take on trust."""
    if not (operation := result.operation):
        return
    if is_unfinished(result):
        yield f"The run was stopped after step {problem.horizon}, so nothing is checked of the horizon's end."
    if operation.get("private_actuals") and not change_files(arguments):
        yield "Its buses' own actuals and events are not in it; if they had any, give --actuals and --events."
    elif actuals_of(operation) and not change_files(arguments):
        yield "That is for the actuals and events that it records; --actuals and --events check those too."
    if not arguments.feeds and (unchecked := updated_devices(result)):
        yield f"Owners' updates are not in it, so the limits of {some(unchecked)} need --feeds."


def _solved(result: Result) -> Problem | None:
    try:
        return stated_problem(result)
    except InputError:
        return None


def _as_run(given: Problem, result: Result, solved: Problem | None, arguments: Namespace) -> Problem:
    """The problem with the options that the result records, unless the command line gives them."""
    problem = as_solved(given, result)
    if arguments.step is not None or arguments.continuous:
        problem = replace(problem, step_mw=arguments.step or problem.step_mw, continuous=given.continuous)
    if solved is None:
        return problem
    for price in ("shortage_price", "overload_price"):
        if getattr(arguments, price) is None and getattr(solved, price) is not None:
            problem = replace(problem, **{price: getattr(solved, price)})
    return problem


def _scope(problem: Problem) -> str:
    numbers = "in real numbers" if problem.continuous else f"on the {problem.step_mw:g} MW grid"
    outages = len(problem.contingencies)
    return numbers + (
        f" and after {'each of ' * (outages > 1)}{counted(outages, 'outage')}" if outages else ""
    )


def _differ(solved: Problem, problem: Problem) -> bool:
    same = replace(solved, name=problem.name, step_mw=problem.step_mw)
    return replace(same, contingencies=problem.contingencies) != problem
