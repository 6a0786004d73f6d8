"""From real numbers to levels of the MW grid, one device at a time."""

from dataclasses import replace

import numpy as np

from deeds.agents.devices import generator, storage
from deeds.agents.devices.formulation import Formulation
from deeds.agents.units import Unit
from deeds.cases.model.grid import UNLIMITED, Ints, level_at_least, level_at_most, megawatts
from deeds.cases.model.problem import Floats, Generator, Load, Problem, Storage


def nearest_trajectory(unit: Unit, injection: Floats) -> Floats:
    """Step by step, the allowed level nearest to `injection`. A shifting load keeps its energy."""
    wanted, steps = (injection - unit.off_grid_mw) / unit.step_mw, np.arange(len(injection))
    if isinstance(unit.source, Load) and unit.source.shiftable:
        levels = np.diff(np.rint(np.cumsum(wanted) + 1e-4), prepend=0.0)
        return unit.injection(steps, np.clip(levels.astype(np.int64), *unit.reach))
    chosen: list[int] = []
    for step, level in enumerate(wanted):
        allowed: Ints = unit.levels(step)
        if chosen:
            allowed = allowed[
                (chosen[-1] - unit.ramp_down <= allowed) & (allowed <= chosen[-1] + unit.ramp_up)
            ]
        chosen.append(allowed.item(np.abs(allowed - level).argmin()))
    return unit.injection(steps, np.array(chosen))


def whole_injections(store: Storage, own: Problem, formulation: Formulation, x: Floats) -> Floats:
    """Net injections in whole levels, whose energy follows that of `x` and stays within its limits."""
    step_mw, hours, low, high = own.step_mw, own.hours, formulation.lower, formulation.upper
    kept, inflow = (1 - store.standing_loss) ** hours, hours * high[storage.SPILL]
    most_in, most_out = (
        level_at_most(high[storage.CHARGE], step_mw),
        level_at_most(high[storage.DISCHARGE], step_mw),
    )
    energy = x[storage.ENERGY, -1] if store.cyclic else store.energy_initial
    needed = low[storage.ENERGY].copy()
    needed[-1] = max(needed[-1], energy) if store.cyclic else needed[-1]
    gained = inflow + hours * store.charge_efficiency * step_mw * most_in
    for t in reversed(range(1, own.horizon)):
        needed[t - 1] = max(needed[t - 1], (needed[t] - gained[t]) / max(kept[t], 1e-12))
    levels = []
    for t, wanted in enumerate(np.rint(formulation.injection(x) / step_mw)):
        mw = step_mw * np.clip(wanted + np.array([0, -1, 1, -2, 2, -wanted]), -most_in[t], most_out[t])
        drawn = np.where(mw > 0, mw / store.discharge_efficiency, mw * store.charge_efficiency)
        unspilled = kept[t] * energy + inflow[t] - hours[t] * drawn
        after = np.clip(high[storage.ENERGY, t], unspilled - inflow[t], unspilled)
        outside = np.maximum(np.maximum(needed[t] - after, after - high[storage.ENERGY, t]), 1e-9)
        best = np.lexsort(
            (np.abs(unspilled - hours[t] * x[storage.SPILL, t] - x[storage.ENERGY, t]), outside)
        )[0]
        energy = after[best]
        levels.append(mw[best] / step_mw)
    return megawatts(np.rint(levels), step_mw)


def unit_around(device: Generator | Load, own: Problem, injection: Floats, most: int) -> Unit | None:
    """A continuous device as a unit whose levels count from `injection`, up to `most` either way."""
    up = down = UNLIMITED
    if isinstance(device, Load):
        low, high = -device.upper, -device.lower
    else:
        low, high = generator.output_range(device, own.horizon)
        change = np.diff(injection)
        spare = device.ramp_up - change.max(initial=0.0), device.ramp_down + change.min(initial=0.0)
        up, down = np.maximum(level_at_most(spare, own.step_mw), 0).tolist()
    first = level_at_least(low - injection, own.step_mw).clip(-most, 0)
    last = level_at_most(high - injection, own.step_mw).clip(0, most)
    if (first == last).all():
        return None
    bands = [[ends] for ends in zip(first.tolist(), last.tolist(), strict=True)]
    return Unit(device, bands, up, down, injection, own.weights, own.step_mw)


def subdivided(unit: Unit, parts: int) -> Unit:
    """The same unit on a finer grid, of whose levels it takes every `parts`-th."""
    if parts == 1:
        return unit
    bands = [
        [(level, level) for level in (parts * unit.levels(step)).tolist()] for step in range(len(unit.bands))
    ]
    up, down = (min(parts * ramp, UNLIMITED) for ramp in (unit.ramp_up, unit.ramp_down))
    return replace(unit, bands=bands, ramp_up=up, ramp_down=down, step_mw=unit.step_mw / parts)
