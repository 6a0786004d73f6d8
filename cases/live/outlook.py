"""A problem as an operator knows it at one step, and as it really turned out."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deeds.cases.live.changes import NO_CHANGES, Changes, Key
from deeds.cases.live.devices import changed, profiles, with_values
from deeds.cases.model.declaration import Device, Floats, per_step
from deeds.cases.model.problem import KINDS, Generator, Problem


def outlook(
    window: Problem, first: int, actuals: Changes, updates: Changes = NO_CHANGES
) -> tuple[Problem, int]:
    """The window that starts at step `first` as it is known then, and for how many steps that holds true.

    Its first step has the actuals, and the others the forecast with the owner's updates. What is out is
    taken to stay out. The window's generators must have their `initial` outputs already. The count is
    for the simulated passing of time alone: no plan may depend on it.
    """
    steps, held = window.horizon, window.horizon

    def known(key: Key, device: Device) -> Device:
        nonlocal held
        told = changed(device, updates.values(key, first, steps), updates.out(key, first, steps))
        values, out = actuals.values(key, first, steps), actuals.out(key, first, steps)
        now = {name: np.where(np.arange(steps) == 0, row, math.nan) for name, row in values.items()}
        seen = changed(told, now, np.full(steps, out[0]))
        if isinstance(seen, Generator):
            seen = within_reach(seen, steps, window.step_mw if window.on_grid(seen) else 0.0)
        wrong = np.flatnonzero(differing(seen, changed(told, values, out), steps))
        held = min([held, *wrong[:1].tolist()])
        return seen

    return _with_devices(window, actuals, updates, known), max(held, 1)


def turned_out(problem: Problem, actuals: Changes, updates: Changes = NO_CHANGES) -> Problem:
    """The whole problem with its devices as they really were. It keeps every line, and every ramp."""
    steps = problem.horizon

    def true(key: Key, device: Device) -> Device:
        for changes in (updates, actuals):
            device = changed(device, changes.values(key, 0, steps), changes.out(key, 0, steps))
        return device

    return _with_devices(problem, actuals, updates, true)


def without_lines(problem: Problem, out: Collection[str]) -> Problem:
    """Nor does it keep the contingencies that would now split an island."""
    if not out:
        return problem
    problem = replace(problem, lines=tuple(line for line in problem.lines if line.id not in out))
    if not problem.contingencies:
        return problem
    from deeds.cases.model.outages import splitting_lines  # networkx is slow to import

    dropped = {*out, *splitting_lines(problem)}
    return replace(problem, contingencies=tuple(n for n in problem.contingencies if n not in dropped))


def differing(one: Device, other: Device, steps: int) -> NDArray[np.bool_]:
    """At which steps two states of a device differ."""
    flags = np.zeros(steps, dtype=np.bool_)
    if one is not other:
        these, those = profiles(one, steps), profiles(other, steps)
        for name in these.keys() | those.keys():
            flags |= these.get(name, 0.0) != those.get(name, 0.0)
    return flags


def ramp_origin(unit: Generator, before: ArrayLike, low: ArrayLike, high: ArrayLike, grid: float) -> Floats:
    """What a ramp counts from: the output before or, if the range is out of its reach, the near end.

    So a unit trips at once, and returns at its least output. `grid` is the MW grid's step, or 0.
    """
    before, least, most = np.asarray(before, dtype=np.float64), np.asarray(low), np.asarray(high)
    if grid:
        inner = np.ceil(least / grid - 1e-9) * grid, np.floor(most / grid + 1e-9) * grid
        least, most = np.where(inner[0] <= inner[1], inner, np.broadcast_arrays(least, most))
    forced = (before + unit.ramp_up < least - 1e-9) | (before - unit.ramp_down > most + 1e-9)
    return np.where(forced, np.clip(before, least, most), before)


def within_reach(unit: Generator, steps: int, grid: float) -> Generator:
    """A later range that no ramp can reach is widened, so that there is a plan until that step comes."""
    if math.isinf(min(unit.ramp_up, unit.ramp_down)):
        return unit
    low, high = per_step(unit.p_min, steps), per_step(unit.p_max, steps)
    up, down = (np.floor(r / grid + 1e-9) * grid if grid else r for r in (unit.ramp_up, unit.ramp_down))
    least, most = -math.inf, math.inf
    if unit.initial is not None:
        least = most = float(ramp_origin(unit, unit.initial, low[0], high[0], grid))
        unit = replace(unit, initial=least)
    for t in range(steps):
        least, most = least - down, most + up
        if t and least > high[t] + 1e-9:
            high[t] = least + grid
        elif t and most < low[t] - 1e-9:
            low[t] = most - grid
        least, most = max(least, low[t]), min(most, high[t])
    return with_values(unit, {"p_min": low, "p_max": high})


def _with_devices(
    problem: Problem, actuals: Changes, updates: Changes, change: Callable[[Key, Device], Device]
) -> Problem:
    if not (actuals or updates):
        return problem

    def new(key: Key, device: Device) -> Device:
        return change(key, device) if key in actuals or key in updates else device

    lists: dict[str, Any] = {
        kind.key: tuple(new((kind.key, device.id), device) for device in getattr(problem, kind.key))
        for kind in KINDS
    }
    return replace(problem, **lists)
