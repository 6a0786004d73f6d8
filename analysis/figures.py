"""The figures that summaries, comparisons and reports derive from a result, each defined once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deeds.analysis.excesses import tolerance_of
from deeds.analysis.operation import actuals_of
from deeds.analysis.result import Result
from deeds.analysis.verify import coverage_faults
from deeds.cases.errors import InputError
from deeds.cases.live.outlook import turned_out
from deeds.cases.model.problem import Floats, Generator, Line, Problem
from deeds.cases.readers.problem_json import problem_from_dict

_NEARLY_FREE = 1.0
"""Money per MW. Wind and sun often get a token cost, to break ties."""


def problem_of(result: Result) -> Problem | None:
    """The problem that the result holds, as it really turned out. It has no units if nobody gathered them."""
    problem = stated_problem(result)
    return problem and turned_out(problem, actuals_of(result.operation))


def stated_problem(result: Result) -> Problem | None:
    """In live dispatch, this is the forecast."""
    if result.problem is None:
        return None
    try:
        problem = problem_from_dict(result.problem)
    except InputError as error:
        raise InputError(f"the problem inside the result is not valid: {error}") from None
    if faults := coverage_faults(problem, result if is_whole(problem) else replace(result, schedule=None)):
        raise InputError(f"the result does not fit its problem: {faults[0]}")
    return problem


def is_whole(problem: Problem) -> bool:
    """Whether it is more than the network, of which links are a part."""
    return bool(problem.generators or problem.loads or problem.storage)


def total(table: Mapping[str, Sequence[float]]) -> Floats:
    """MW by step, over all of a table's units."""
    if len({len(values) for values in table.values()}) > 1:
        raise InputError("the result's units have different numbers of steps")
    return np.array(list(table.values()), dtype=np.float64).sum(axis=0) if table else np.zeros(0)


def forecast(problem: Problem | None) -> Floats | None:
    """MW by step if no load were curtailed or shifted."""
    if problem is None or not problem.loads:
        return None
    return sum((load.demand for load in problem.loads), np.zeros(problem.horizon))


def is_limited(line: Line) -> bool:
    return bool(np.isfinite([line.lower, line.upper]).any())


def loading(line: Line, flow: Sequence[float]) -> Floats:
    """Per step, the flow as a fraction of the limit that it runs towards; 0 if there is none."""
    return _loadings(np.array(flow, dtype=np.float64), line.lower, line.upper)


def _loadings(mw: Floats, lower: Floats | float, upper: Floats | float) -> Floats:
    limit = np.where(mw >= 0, upper, lower)
    return np.abs(np.divide(mw, limit, out=np.zeros_like(limit), where=limit != 0))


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
    lines = problem.lines if problem else ()
    mw = np.array([flows[line.id] for line in lines], dtype=np.float64, ndmin=2)
    loadings = _loadings(
        mw, *np.array([(line.lower, line.upper) for line in lines]).reshape(-1, 2).T[..., None]
    )
    if loadings.any():
        row, step = divmod(int(loadings.argmax()), loadings.shape[1])
        return BusiestLine(lines[row].id, step + 1, abs(mw.item(row, step)), loadings.item(row, step))
    name = max(flows, key=lambda name: max(map(abs, flows[name])))
    step = int(np.abs(flows[name]).argmax())
    return BusiestLine(name, step + 1, abs(flows[name][step]), None)


def energy(problem: Problem, mw: Floats) -> float:
    """MWh over the horizon."""
    return float(problem.hours @ mw)


def peak_load(result: Result) -> float | None:
    if result.schedule is None:
        return None
    served = total(result.schedule.loads)
    return float(served.max()) if served.size else 0.0


@dataclass(frozen=True)
class Portion:
    """Part of what some devices asked for, or could have given."""

    mw: Floats
    """By step."""
    mwh: float
    share: float


def _portion(problem: Problem, parts: Sequence[Floats], wholes: Sequence[Floats]) -> Portion | None:
    if not parts:
        return None
    mw = np.maximum(parts, 0).sum(axis=0)
    mw[mw <= tolerance_of(problem)] = 0
    # A negative load is an injection, which nobody could curtail.
    whole = energy(problem, np.maximum(wholes, 0).sum(axis=0))
    return Portion(mw, energy(problem, mw), energy(problem, mw) / whole if whole else 0.0)


def _updated(result: Result, kind: str) -> list[str]:
    """What these devices asked for, or could have given, is known only to their owners."""
    return (result.operation.get("updated") or {}).get(kind, []) if result.operation else []


def curtailed_load(result: Result, problem: Problem | None) -> Portion | None:
    """Of all the demand. None where the result holds no forecasts."""
    if problem is None or result.schedule is None or _updated(result, "loads"):
        return None
    served, loads = result.schedule.loads, problem.loads
    parts = [(load.demand - served[load.id]) * (not load.shiftable) for load in loads]
    return _portion(problem, parts, [load.demand for load in loads])


def shifted_load(result: Result, problem: Problem | None) -> Portion | None:
    """What is moved away from each step, of all the demand. None where no load may shift."""
    if problem is None or result.schedule is None or _updated(result, "loads"):
        return None
    served = result.schedule.loads
    parts = [np.subtract(load.forecast, served[load.id]) for load in problem.loads if load.shiftable]
    return _portion(problem, parts, [load.demand for load in problem.loads])


def is_renewable(unit: Generator) -> bool:
    """A problem names no fuels, so this is a generator with a profile of `p_max` and next to no cost."""
    free = np.max(unit.linear) <= _NEARLY_FREE and not (np.any(unit.quadratic) or unit.piecewise)
    return isinstance(unit.p_max, tuple) and bool(free)


def curtailed_renewables(result: Result, problem: Problem | None) -> Portion | None:
    """Of what they could have given. None where there are none."""
    if problem is None or result.schedule is None:
        return None
    available = {unit.id: np.array(unit.p_max) for unit in problem.generators if is_renewable(unit)}
    if available.keys() & _updated(result, "generators"):
        return None
    parts = [mw - result.schedule.generators[name] for name, mw in available.items()]
    return _portion(problem, parts, list(available.values()))


@dataclass(frozen=True)
class StorageUse:
    charged_mwh: float
    discharged_mwh: float
    spilled_mwh: float
    both_ways: dict[str, list[int]]
    """The steps, from 1, at which a unit charges and discharges at once."""


def storage_use(result: Result, problem: Problem | None) -> StorageUse | None:
    if problem is None or result.schedule is None or not result.schedule.storage:
        return None
    stores, idle = result.schedule.storage, [0.0] * problem.horizon
    if any(len(values) != problem.horizon for store in stores.values() for values in store.values()):
        raise InputError("the result's units have different numbers of steps")
    charged, discharged, spilled = (
        energy(problem, total({name: store.get(key, idle) for name, store in stores.items()}))
        for key in ("charge", "discharge", "spill")
    )
    both = {
        name: np.minimum(s["charge"], s["discharge"]) > tolerance_of(problem) for name, s in stores.items()
    }
    steps = {name: (np.flatnonzero(at) + 1).tolist() for name, at in both.items() if at.any()}
    return StorageUse(charged, discharged, spilled, steps)
