"""The options with which every command names its problem."""

from argparse import ArgumentParser, Namespace

from deeds.cases.loading import load
from deeds.cases.model.problem import Problem


def add_problem_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "problem",
        metavar="PROBLEM",
        help="a bundled name (see `deeds cases`), or a problem JSON, MATPOWER .m or .mat or pandapower file",
    )
    group = parser.add_argument_group("changes to the problem")
    group.add_argument(
        "--step",
        type=float,
        metavar="MW",
        help="decide in multiples of this (default: the problem's own, else 1, or finer for a small feeder)",
    )
    group.add_argument("--forecast", metavar="TABLE", help="CSV or xlsx load profiles, a row per step")
    group.add_argument(
        "--generators",
        metavar="TABLE",
        help="CSV or xlsx generator limits, costs, ramps, zones, valve points",
    )
    group.add_argument("--loads", metavar="TABLE", help="CSV or xlsx load flexibility and utility")
    group.add_argument("--no-demand-response", action="store_true", help="fix every load at its forecast")


def problem_from(arguments: Namespace) -> Problem:
    return load(
        arguments.problem,
        step=arguments.step,
        forecast=arguments.forecast,
        generators=arguments.generators,
        loads=arguments.loads,
        demand_response=not arguments.no_demand_response,
    )
