"""A load that shifts, at the ends of a window: what it is owed must be repaid by the horizon's end."""

from dataclasses import replace

import numpy as np

from deeds.agents.devices.load import OwedLoad
from deeds.cases.model.grid import load_levels, megawatts
from deeds.cases.model.problem import TOLERANCE_MW, Floats, Load, Problem


def repayable(load: Load, whole: Problem) -> Floats:
    """[least or most, step]: the MWh that it may be owed after that step, and still get its energy."""
    room = (_limits(load, whole) - load.forecast) * whole.hours
    return np.asarray(np.cumsum(room[:, ::-1], axis=1)[:, ::-1] - room)


def closed(load: Load, window: Problem, owed: float, left: float) -> tuple[OwedLoad, float]:
    """It is owed `owed` MWh at the start, and as near to `left` at the end as can be. Returns that too."""
    limits, hours = _limits(load, window), window.hours
    forecast = float(hours @ load.forecast)
    energy = float(np.clip(forecast + owed - left, *(limits @ hours)))
    if window.on_grid(load):
        energy = float(hours @ _with_energy(limits[0], limits, window, energy, window.step_mw))
    return OwedLoad(**vars(load), owed=energy - forecast), forecast + owed - energy


def with_advance(load: OwedLoad, window: Problem, most: float, price: float) -> OwedLoad:
    """It may get up to `most` MWh ahead of later steps, where it would otherwise pay `price`."""
    most = min(most, float(window.hours @ (load.upper - load.forecast)) - load.owed)
    if most <= TOLERANCE_MW or window.on_grid(load):
        return load
    utility = max(load.beta - load.alpha * float(np.mean(load.forecast)), 0.0)
    value = (price - load.shift_cost - utility) * window.weights[-1] / window.hours[-1]
    return replace(load, advance_max=most, advance_value=float(value))


def advance_worth(load: Load, window: Problem, served: Floats) -> float:
    if not isinstance(load, OwedLoad):
        return 0.0
    return load.advance_value * (float(window.hours @ (served - load.forecast)) - load.owed)


def nearest(load: Load, window: Problem, wanted: Floats) -> Floats:
    """The nearest service that its own constraints allow. A load that shifts makes up for it late."""
    limits, grid = _limits(load, window), window.step_mw if window.on_grid(load) else 0.0
    served = np.clip(megawatts(np.round(wanted / grid), grid) if grid else wanted, *limits)
    if not isinstance(load, OwedLoad):
        return np.asarray(served)
    energy = np.clip(window.hours @ served, *(window.hours @ load.forecast + load.extra_energy))
    return _with_energy(served, limits, window, float(energy), grid)


def _limits(load: Load, problem: Problem) -> Floats:
    if not problem.on_grid(load):
        return np.array([load.lower, load.upper])
    low, high, exact = load_levels(load, problem.step_mw)
    return megawatts([low, high], problem.step_mw) + exact


def _with_energy(served: Floats, limits: Floats, window: Problem, energy: float, grid: float) -> Floats:
    served, hours = served.copy(), window.hours
    for t in reversed(range(window.horizon)):
        more = (energy - hours @ served) / hours[t]
        more = float(megawatts(round(more / grid), grid)) if grid else more
        served[t] = min(max(served[t] + more, limits[0, t]), limits[1, t])
    return served
