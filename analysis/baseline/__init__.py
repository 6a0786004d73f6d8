"""The central baseline: the same problem as one LP, QP or MILP, solved by HiGHS or Clarabel."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from deeds.analysis.baseline.formulation import Dispatch, Formulation
from deeds.analysis.baseline.levels import NoLevelError
from deeds.analysis.extras import require_extra
from deeds.analysis.flows import imbalance, line_flows
from deeds.analysis.operation import Operation
from deeds.analysis.result import OPTIMAL_GAP, Result
from deeds.analysis.shapes import require
from deeds.analysis.verify import verify
from deeds.cases.errors import RunError
from deeds.cases.live.changes import NO_CHANGES, Changes
from deeds.cases.live.outlook import turned_out
from deeds.cases.live.stored import changes_to_dict
from deeds.cases.model.problem import Problem
from deeds.cases.readers.problem_json import problem_to_dict

_TOLERANCES = (1e-6, 1e-9)
"""HiGHS's own, then one for the rare schedule that overloads a line once its integers are rounded."""

_PROVED_GAP = 1e-9
_PROVED_WELFARE = 1e-6
"""HiGHS's absolute gap."""


def solve_centrally(
    problem: Problem,
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    stop_at_welfare: float | None = None,
    on_progress: Callable[[dict[str, Any]], None] | None = None,
    actuals: Changes = NO_CHANGES,
) -> Result:
    """Search until the optimum is proved, or until the first of the given goals is met.

    `gap` is a fraction of the generation cost. `time_limit`, and `time_s` in the history, count seconds
    from this call. `on_progress` gets each row of the history as it is made. With `actuals`, it solves
    with hindsight: for the devices and lines as they really were at each step.
    """
    started = time.perf_counter()
    require(gap is None or 0 <= gap <= 1, gap, "gap", "a fraction from 0 to 1")
    require(time_limit is None or time_limit > 0, time_limit, "time_limit", "a positive number")
    require_extra("baseline", "highspy")
    from deeds.analysis.baseline.search import Goal, Search

    goal = Goal(
        started, gap or 0.0, time_limit or math.inf, math.inf if stop_at_welfare is None else stop_at_welfare
    )
    stated = problem_to_dict(problem)
    blank = Result(
        status="not_found",
        algorithm="highs",
        name=problem.name,
        step_mw=problem.step_mw,
        messages={"count": 0, "bytes": 0, "largest_bytes": 0, "by_type": {}},
        settings={"gap": gap, "time_limit": time_limit},
        operation=_hindsight(problem, actuals) if actuals else None,
        problem=stated,
    )
    forecast, problem = problem, turned_out(problem, actuals)

    def record(row: dict[str, Any]) -> None:
        blank.history.append(row)
        if on_progress:
            on_progress(row)

    try:
        formulation = Formulation(problem, actuals)
    except NoLevelError as error:
        return _timed(replace(blank, status="infeasible", cause={"text": str(error)}), started, started)
    built = time.perf_counter()
    for tolerance in _TOLERANCES:
        blank.history.clear()
        search = Search(formulation, goal, record)
        search.run(tolerance, priced=stated["format"] != "deeds-problem/1")
        result = replace(blank, algorithm=search.solver, bound=search.bound)
        if search.infeasible:
            result = replace(blank, status="infeasible", cause=_cause(problem, actuals, goal.deadline))
        elif search.best is None:
            result = replace(result, cause={"text": "the time limit came first"})
        else:
            result = _with_schedule(replace(result, prices=search.prices), problem, actuals, search.best)
        if not (faults := verify(forecast, result)):
            return _timed(result, started, built)
    raise RunError(f"the central solver returned a schedule that is not valid: {faults[0]}")


def _hindsight(problem: Problem, actuals: Changes) -> Operation:
    return {
        "hindsight": True,
        "lookahead": problem.horizon,
        "apply": problem.horizon,
        "deadline_s": None,
        "shortage_price": problem.shortage_price,
        "overload_price": problem.overload_price,
        "cycles": [],
        "planned": {},
        "actuals": changes_to_dict(actuals),
    }


def _cause(problem: Problem, actuals: Changes, deadline: float) -> dict[str, Any]:
    from deeds.analysis.baseline.search import solve_without_integers

    cause = {"text": "HiGHS proved that no schedule meets every constraint; `deeds solve` names the cause"}
    if not problem.continuous:
        return cause
    softened = Formulation(replace(problem, shortage_price=1.0), actuals)
    softened.price_shortage_alone()
    least = solve_without_integers(softened, deadline)
    if isinstance(least, str) or not (missing := softened.missing(least.x)).any():
        return cause
    steps = (missing > missing.max() / 1e6).nonzero()[0] + 1
    return cause | {"steps": steps.tolist(), "missing_mw": float(missing.max())}


def _with_schedule(result: Result, problem: Problem, actuals: Changes, best: Dispatch) -> Result:
    slack = max((OPTIMAL_GAP if problem.continuous else _PROVED_GAP) * abs(best.cost), _PROVED_WELFARE)
    return replace(
        result,
        status="optimal" if result.bound is not None and result.bound - best.welfare <= slack else "feasible",
        welfare=best.welfare,
        generation_cost=best.cost,
        bound=None if result.bound is None else max(result.bound, best.welfare),
        schedule=best.schedule,
        breaches=best.breaches,
        flows=line_flows(problem, best.injection, actuals),
        imbalance_mw=imbalance(problem, best.injection, actuals),
    )


def _timed(result: Result, started: float, built: float) -> Result:
    now = time.perf_counter()
    timing = {"wall_s": now - started, "startup_s": built - started, "solve_s": now - built}
    known = {"welfare": result.welfare, "bound": result.bound, "gap": result.gap}
    last = {"phase": "end", "time_s": now - started} | {k: v for k, v in known.items() if v is not None}
    return replace(result, timing=timing, history=[*result.history, last])
