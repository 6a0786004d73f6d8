"""A generator at the ends of a window: its ramps tie it to the steps before and after."""

import math

import numpy as np

from deeds.agents.devices.formulation import InfeasibleDeviceError
from deeds.agents.devices.generator import output_range
from deeds.cases.live.devices import with_values
from deeds.cases.live.outlook import within_reach
from deeds.cases.model.grid import megawatts, narrowed_bands, ramp_levels, reachable_bands, viable_bands
from deeds.cases.model.problem import TOLERANCE_MW, Floats, Generator, Problem, per_step


def may_meet_dead_end(unit: Generator) -> bool:
    """Under constant limits a unit may stay where it is."""
    return min(unit.ramp_up, unit.ramp_down) < math.inf and tuple in (type(unit.p_min), type(unit.p_max))


def viable_outputs(unit: Generator, whole: Problem) -> Floats:
    """[least or most, step]: the outputs from which it can follow its later limits, as far as any can."""
    low, high = (per_step(limit, whole.horizon).tolist() for limit in (unit.p_min, unit.p_max))
    if whole.on_grid(unit) and not unit.fixed:
        for t, bands in enumerate(viable_bands(unit, whole.horizon, whole.step_mw)):
            if bands:
                low[t], high[t] = megawatts([bands[0][0], bands[-1][1]], whole.step_mw)
        return np.array([low, high])
    for t in reversed(range(whole.horizon - 1)):
        least, most = max(low[t], low[t + 1] - unit.ramp_up), min(high[t], high[t + 1] + unit.ramp_down)
        if least <= most:
            low[t], high[t] = least, most
    return np.array([low, high])


def ramp_start(unit: Generator, output: float, viable: Floats) -> float:
    """The last output, without the solver's rounding where that puts the next `viable` range out of reach."""
    nearest = min(max(output, viable[0] - unit.ramp_up), viable[1] + unit.ramp_down)
    return float(nearest) if abs(nearest - output) <= TOLERANCE_MW else output


def with_trajectory(unit: Generator, window: Problem) -> Generator:
    """As it is if it can follow its limits. Else they give way after the first step."""
    if _last_range(unit, window):
        return unit
    return within_reach(unit, window.horizon, window.step_mw if window.on_grid(unit) else 0.0)


def closed(unit: Generator, window: Problem, viable: Floats) -> Generator:
    """It ends the window within `viable`, or as near as it can."""
    if unit.fixed or not (reach := _last_range(unit, window)):
        return unit
    least, most = np.clip(viable, *reach)
    if (least, most) == reach:
        return unit
    low, high = per_step(unit.p_min, window.horizon), per_step(unit.p_max, window.horizon)
    low[-1], high[-1] = least if least > reach[0] else low[-1], most if most < reach[1] else high[-1]
    narrowed = with_values(unit, {"p_min": low, "p_max": high})
    return narrowed if _last_range(narrowed, window) else unit


def nearest(unit: Generator, window: Problem, wanted: Floats) -> Floats:
    """Step by step, the nearest output that its own constraints allow."""
    if unit.fixed or not _last_range(unit, window):
        return np.clip(wanted, unit.p_min, unit.p_max)
    if window.on_grid(unit):
        bands, ramps = (
            reachable_bands(unit, window.horizon, window.step_mw),
            ramp_levels(unit, window.step_mw),
        )
        for t, level in enumerate(np.round(wanted / window.step_mw).astype(int).tolist()):
            best = min((min(max(level, a), b) for a, b in bands[t]), key=lambda near: abs(near - level))
            bands = narrowed_bands(bands, t, (best, best), *ramps)
        return megawatts([step[0][0] for step in bands], window.step_mw)
    output = np.clip(wanted, *output_range(unit, window.horizon))
    for t in range(1, window.horizon):
        output[t] = min(max(output[t], output[t - 1] - unit.ramp_down), output[t - 1] + unit.ramp_up)
    return output


def _last_range(unit: Generator, window: Problem) -> tuple[float, float] | None:
    """Of the outputs that it can reach at the last step. None if it has no trajectory."""
    if window.on_grid(unit) and not unit.fixed:
        if not (bands := reachable_bands(unit, window.horizon, window.step_mw))[0]:
            return None
        least, most = megawatts([bands[-1][0][0], bands[-1][-1][1]], window.step_mw)
        return least, most
    try:
        low, high = output_range(unit, window.horizon)
    except InfeasibleDeviceError:
        return None
    return low[-1], high[-1]
