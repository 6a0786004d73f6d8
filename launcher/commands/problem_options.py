"""The options with which every command names its problem."""

from argparse import ArgumentParser, Namespace

from deeds.cases.loading import load
from deeds.cases.model.problem import Problem
from deeds.launcher.preflight import problem_for

_TABLES = {
    "forecast": "profiles of loads, generator limits and prices, a row per step",
    "generators": "generator limits, costs, ramps, zones, valve points",
    "loads": "load flexibility, shifting and utility",
    "storage": "storage units, a row each",
}


def add_problem_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "problem",
        metavar="PROBLEM",
        help="a bundled name (see `deeds cases`), or a problem JSON, MATPOWER, pandapower or PyPSA file",
    )
    add = parser.add_argument_group("changes to the problem").add_argument
    add("--continuous", action="store_true", help="decide real numbers (default for a convex imported case)")
    add("--step", type=float, metavar="MW", help="decide in multiples of this (default: the problem's own)")
    add("--step-minutes", type=float, metavar="M", help="length of a step; a case's costs are then per hour")
    for kind, holds in _TABLES.items():
        add(f"--{kind}", metavar="TABLE", help=f"CSV or xlsx {holds}")
    add("--no-demand-response", action="store_true", help="fix every load at its forecast")
    add("--n-1", action="store_true", help="also hold with any one line out, unless that splits an island")
    add("--shortage-price", type=float, metavar="P", help="let a bus lack or dump power, at P per MW")
    add("--overload-price", type=float, metavar="P", help="let a line pass its limit, at P per MW")


def problem_from(arguments: Namespace) -> Problem:
    problem = load(
        arguments.problem,
        step=arguments.step,
        demand_response=not arguments.no_demand_response,
        continuous=arguments.continuous or None,
        step_minutes=arguments.step_minutes,
        n_1=arguments.n_1,
        shortage_price=arguments.shortage_price,
        overload_price=arguments.overload_price,
        **{kind: getattr(arguments, kind) for kind in _TABLES},
    )
    if algorithm := getattr(arguments, "algorithm", None):
        return problem_for(algorithm, problem, must_be_continuous=arguments.continuous)
    return problem
