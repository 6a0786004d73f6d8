"""A result that is known to be right, for tests that need no solver."""

from deeds.analysis.flows import imbalance, injections, line_flows
from deeds.analysis.result import Result, Schedule
from deeds.analysis.verify import welfare_and_cost
from deeds.cases.loading import load
from deeds.cases.readers.problem_json import problem_to_dict


def result_for(problem, generators, loads, **fields):
    """The result that honestly reports this schedule, valid or not."""
    schedule = Schedule(generators, loads)
    welfare, cost = welfare_and_cost(problem, schedule)
    injection = injections(problem, schedule)
    honest = {
        "status": "feasible",
        "algorithm": "by-hand",
        "name": problem.name,
        "welfare": welfare,
        "generation_cost": cost,
        "schedule": schedule,
        "flows": line_flows(problem, injection),
        "imbalance_mw": imbalance(problem, injection),
        "step_mw": problem.step_mw,
        "problem": problem_to_dict(problem),
    }
    return Result(**honest | fields)


def ring4(data, **fields):
    """The problem, and its optimal schedule."""
    problem = load(data / "ring4.json")
    generators, loads = {"g1": [22.0, 23.0], "g3": [5.0, 7.0]}, {"d2": [12.0, 14.0], "d4": [15.0, 16.0]}
    return problem, result_for(problem, generators, loads, **fields)
