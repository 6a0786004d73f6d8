"""The options that say what really happened in live dispatch."""

from argparse import ArgumentParser, Namespace
from functools import partial

from deeds.analysis.operation import actuals_of
from deeds.analysis.result import Result
from deeds.cases.live.changes import NO_CHANGES, Changes
from deeds.cases.model.problem import Problem
from deeds.launcher.commands.problem_options import problem_from

_TABLES = {
    "actuals": "what loads and renewables really did, laid out as for --forecast",
    "events": "units and lines that go out and come back, as `step,id,event`",
}


def add_change_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what really happened").add_argument
    for kind, holds in _TABLES.items():
        add(f"--{kind}", metavar="TABLE", action="append", help=f"{holds}; may be repeated")


def change_files(arguments: Namespace) -> list[str]:
    return [path for kind in _TABLES for path in getattr(arguments, kind, None) or ()]


def changes_from(arguments: Namespace, problem: Problem) -> Changes:
    if not change_files(arguments):
        return NO_CHANGES
    from deeds.cases.live.reading import read_changes  # The readers of tables are slow to import.

    if not getattr(arguments, "forecast", None):
        return read_changes(problem, arguments.actuals, arguments.events)
    # Storage needs a step's length, which the forecast may have given.
    minutes = problem.step_minutes if arguments.storage else arguments.step_minutes
    base = partial(problem_from, Namespace(**vars(arguments) | {"forecast": None, "step_minutes": minutes}))
    return read_changes(problem, arguments.actuals, arguments.events, without_forecast=base)


def actuals_for(result: Result, problem: Problem, arguments: Namespace) -> Changes:
    """What a result records, unless the command line gives it."""
    given = changes_from(arguments, problem)
    return actuals_of(result.operation).replaced(given, bool(arguments.actuals), bool(arguments.events))
