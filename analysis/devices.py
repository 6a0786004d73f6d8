"""What each kind of device's schedule means, in MW. A new kind is one function and one entry in CHECKS."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from deeds.analysis.result import Schedule
from deeds.cases.model.problem import Floats, Generator, Load, Problem


class Effect(NamedTuple):
    """By step: MW injected at each bus, by how much each constraint is passed, and undiscounted money."""

    injections: dict[int, Floats]
    excesses: dict[str, Floats]
    cost: Floats | float = 0.0
    utility: Floats | float = 0.0


def _generator(problem: Problem, unit: Generator, output: Floats) -> Effect:
    change = np.diff(output, prepend=output[0] if unit.initial is None else unit.initial)
    excesses = _range_and_grid(problem, output, unit.p_min, unit.p_max)
    excesses |= {"ramps up too fast": change - unit.ramp_up, "ramps down too fast": -change - unit.ramp_down}
    for low, high in unit.prohibited:
        excesses[f"enters its prohibited zone {low:g} to {high:g}"] = np.minimum(output - low, high - output)
    return Effect({unit.bus: output}, excesses, cost=unit.cost(output))


def _load(problem: Problem, load: Load, served: Floats) -> Effect:
    excesses = _range_and_grid(problem, served, load.lower, load.upper)
    return Effect({load.bus: -served}, excesses, utility=load.utility(served))


def _range_and_grid(problem: Problem, mw: Floats, lower: Any, upper: Any) -> dict[str, Floats]:
    step = problem.step_mw
    off = np.where(lower == upper, 0.0, np.abs(mw - np.round(mw / step) * step))
    return {"leaves its range": np.maximum(lower - mw, mw - upper), f"is off the {step:g} MW grid": off}


CHECKS: dict[str, Callable[[Problem, Any, Any], Effect]] = {"generators": _generator, "loads": _load}
"""By the kind's field in `Problem` and `Schedule`."""


def effects(problem: Problem, schedule: Schedule) -> Iterator[tuple[str, Effect]]:
    for kind, check in CHECKS.items():
        for device in getattr(problem, kind):
            values = np.array(getattr(schedule, kind)[device.id], dtype=np.float64)
            yield f"{kind.removesuffix('s')} {device.id}", check(problem, device, values)
