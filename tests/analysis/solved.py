"""A result that is known to be right, for tests that need no solver."""

from deeds.analysis.flows import imbalance, injections, line_flows
from deeds.analysis.result import Result, Schedule
from deeds.analysis.verify import welfare_and_cost
from deeds.cases.problem_json import problem_to_dict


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
