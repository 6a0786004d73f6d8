"""The cost of imperfect foresight: a live result against one solve that knew what would happen."""

from dataclasses import dataclass, replace
from typing import Any

from deeds.analysis.figures import is_whole, stated_problem
from deeds.analysis.operation import actuals_of
from deeds.analysis.result import Result
from deeds.analysis.verify import as_solved, faults_of, updated_devices
from deeds.cases.errors import DeedsError, InputError
from deeds.cases.model.problem import Problem

SECONDS = 60.0
_GAP = 1e-4
_MOST_BUS_STEPS = 100_000
"""Past this, the central solve would not end within `SECONDS`."""
_BY_HAND = "run `deeds baseline` with --actuals, --events and --out FILE, and give --hindsight FILE"


@dataclass(frozen=True)
class Hindsight:
    result: Result | None
    why_not: str = ""


def solved_with_hindsight(live: Result) -> Hindsight:
    """By the central baseline, if the result holds all that this needs."""
    problem, operation = _problem(live), live.operation
    if problem is None or operation is None:
        return Hindsight(None, "the result does not hold its devices; give --problem")
    if operation.get("private_actuals"):
        return Hindsight(None, "the buses kept their actuals to themselves; give --actuals and --events")
    if updated_devices(live):
        return Hindsight(None, "owners' updates are not in the result; give --feeds")
    if live.interrupted:
        return Hindsight(None, "the run has not reached its last step")
    if len(problem.buses) * problem.horizon > _MOST_BUS_STEPS:
        return Hindsight(None, f"one solve of the whole horizon takes long; {_BY_HAND}")
    from deeds.analysis.baseline import solve_centrally

    try:
        result = solve_centrally(problem, gap=_GAP, time_limit=SECONDS, actuals=actuals_of(operation))
    except DeedsError as error:
        return Hindsight(None, str(error))
    if result.status == "infeasible":
        return Hindsight(None, "no schedule meets every constraint, even with hindsight")
    return (
        Hindsight(result) if result.schedule else Hindsight(None, f"{SECONDS:g} s was too short; {_BY_HAND}")
    )


def given_hindsight(live: Result, given: Result) -> Hindsight:
    """It must be a valid schedule for what really happened, or the comparison would mean nothing."""
    if given.schedule is None:
        raise InputError(f"it holds no schedule: its status is {given.status}")
    if problem := _problem(live):
        own = stated_problem(given)
        prices: dict[str, Any] = {
            name: getattr(problem, name) or getattr(own, name, None)
            for name in ("shortage_price", "overload_price")
        }
        if faults := faults_of(replace(problem, **prices), given, actuals_of(live.operation)):
            raise InputError(f"it is no schedule for what really happened: {faults[0]}")
    return Hindsight(given)


def _problem(live: Result) -> Problem | None:
    problem = stated_problem(live)
    return as_solved(problem, live) if problem and is_whole(problem) else None
