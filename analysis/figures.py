"""The figures that summaries, comparisons and reports derive from a result, each defined once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deeds.analysis.result import Result
from deeds.analysis.verify import coverage_faults
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Floats, Line, Problem
from deeds.cases.readers.problem_json import problem_from_dict


def problem_of(result: Result) -> Problem | None:
    """The problem that the result holds. It has no units if nobody gathered them."""
    if result.problem is None:
        return None
    try:
        problem = problem_from_dict(result.problem)
    except InputError as error:
        raise InputError(f"the problem inside the result is not valid: {error}") from None
    whole = problem.generators or problem.loads
    if faults := coverage_faults(problem, result if whole else replace(result, schedule=None)):
        raise InputError(f"the result does not fit its problem: {faults[0]}")
    return problem


def total(table: Mapping[str, Sequence[float]]) -> Floats:
    """MW by step, over all of a table's units."""
    if len({len(values) for values in table.values()}) > 1:
        raise InputError("the result's units have different numbers of steps")
    return np.array(list(table.values()), dtype=np.float64).sum(axis=0) if table else np.zeros(0)


def forecast(problem: Problem | None) -> Floats | None:
    """MW by step if no load were curtailed."""
    if problem is None or not problem.loads:
        return None
    return sum((load.upper for load in problem.loads), np.zeros(problem.horizon))


def is_limited(line: Line) -> bool:
    return bool(np.isfinite([line.lower, line.upper]).any())


def loading(line: Line, flow: Sequence[float]) -> Floats:
    """Per step, the flow as a fraction of the limit that it runs towards; 0 if there is none."""
    mw = np.array(flow, dtype=np.float64)
    limit = np.where(mw >= 0, line.upper, line.lower)
    return np.abs(np.divide(mw, limit, out=np.zeros_like(mw), where=limit != 0))


@dataclass(frozen=True)
class BusiestLine:
    """The highest loading or, where no limited line carries anything, the largest flow."""

    id: str
    step: int
    mw: float
    loading: float | None


def busiest_line(result: Result, problem: Problem | None) -> BusiestLine | None:
    flows = {name: flow for name, flow in (result.flows or {}).items() if flow}
    if not flows:
        return None
    loadings = {line.id: loading(line, flows[line.id]) for line in problem.lines} if problem else {}
    limited = any(values.any() for values in loadings.values())
    measure = loadings if limited else {name: np.abs(flow) for name, flow in flows.items()}
    name = max(measure, key=lambda name: float(measure[name].max()))
    step = int(measure[name].argmax())
    return BusiestLine(
        name, step + 1, abs(flows[name][step]), float(measure[name][step]) if limited else None
    )


@dataclass(frozen=True)
class Demand:
    """The last two are None where the result holds no forecasts."""

    peak_mw: float
    curtailed_mwh: float | None = None
    curtailed_share: float | None = None


def demand(result: Result, problem: Problem | None) -> Demand | None:
    if result.schedule is None:
        return None
    served, wanted = total(result.schedule.loads), forecast(problem)
    peak = float(served.max()) if served.size else 0.0
    if problem is None or wanted is None:
        return Demand(peak)
    curtailed = max(float((wanted - served).sum()), 0.0)
    # A negative load is an injection, which nobody could curtail.
    asked = sum(float(np.maximum(load.upper, 0).sum()) for load in problem.loads)
    return Demand(peak, curtailed * problem.step_minutes / 60, curtailed / asked if asked else 0.0)
