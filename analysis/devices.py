"""What each kind of device's schedule means, in MW. A new kind is one function and one entry in CHECKS."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deeds.analysis.result import Schedule
from deeds.cases.live.changes import NO_CHANGES, Changes
from deeds.cases.model.problem import KINDS, Floats, Generator, Link, Load, Problem, Storage, per_step


@dataclass(frozen=True)
class Effect:
    """What one device's schedule does at each step."""

    injections: list[tuple[int, Floats]]
    """MW by bus."""
    excesses: dict[str, Floats]
    """By how many MW it passes each of its constraints."""
    excesses_mwh: dict[str, Floats] = field(default_factory=dict)
    cost: Floats | float = 0.0
    utility: Floats | float = 0.0


def ramps(problem: Problem, unit: Generator, changes: Changes = NO_CHANGES) -> tuple[Floats, Floats]:
    """The most that the output may rise and fall into each step.

    Where a surprise moves a unit's range faster than its ramp, as a trip does, the ramp grows by that move.
    """
    up, down = per_step(unit.ramp_up, problem.horizon), per_step(unit.ramp_down, problem.horizon)
    if ("generators", unit.id) not in changes:
        return up, down
    low, high = per_step(unit.p_min, problem.horizon), per_step(unit.p_max, problem.horizon)
    if problem.on_grid(unit):
        step = problem.step_mw
        levels = np.ceil(low / step - 1e-9) * step, np.floor(high / step + 1e-9) * step
        low, high = np.where(levels[0] <= levels[1], levels, (low, high))
    rise, fall = (np.diff(mw, prepend=mw[0] if unit.initial is None else unit.initial) for mw in (low, high))
    return up + np.where(rise > up, rise, 0), down + np.where(-fall > down, -fall, 0)


def _generator(problem: Problem, unit: Generator, values: ArrayLike, changes: Changes = NO_CHANGES) -> Effect:
    output = np.array(values, dtype=np.float64)
    change = np.diff(output, prepend=output[0] if unit.initial is None else unit.initial)
    excesses = {"leaves its range": _outside(output, unit.p_min, unit.p_max)}
    excesses |= _off_grid(problem, unit, output, unit.fixed)
    up, down = ramps(problem, unit, changes)
    excesses |= {"ramps up too fast": change - up, "ramps down too fast": -change - down}
    for low, high in unit.prohibited:
        excesses[f"enters its prohibited zone {low:g} to {high:g}"] = np.minimum(output - low, high - output)
    return Effect([(unit.bus, output)], excesses, cost=unit.cost(output))


def _load(problem: Problem, load: Load, values: ArrayLike, unfinished: bool = False) -> Effect:
    served = np.array(values, dtype=np.float64)
    excesses = {"leaves its range": _outside(served, load.lower, load.upper)}
    excesses |= _off_grid(problem, load, served, load.lower == load.upper)
    utility = load.utility(served)
    if load.shiftable:
        moved = np.subtract(load.forecast, served)
        missed = _outside(-moved @ problem.hours, *load.extra_energy) / problem.hours.mean()
        excesses["misses its forecast's sum over the steps"] = _at_the_end(problem, missed * (not unfinished))
        utility = utility - load.shift_cost * np.maximum(moved, 0)
    return Effect([(load.bus, -served)], excesses, utility=utility)


def _storage(
    problem: Problem, store: Storage, values: Mapping[str, ArrayLike], unfinished: bool = False
) -> Effect:
    charge, discharge, energy = (np.array(values[key], dtype=np.float64) for key in _STORAGE_SERIES)
    spill = np.array(values.get("spill", np.zeros(problem.horizon)), dtype=np.float64)
    before = np.r_[energy[-1] if store.cyclic else store.energy_initial, energy[:-1]]
    added = store.charge_efficiency * charge - discharge / store.discharge_efficiency + store.inflow - spill
    expected = (1 - store.standing_loss) ** problem.hours * before + problem.hours * added
    if unfinished and store.cyclic:
        expected[0] = energy[0]
    return Effect(
        [(store.bus, discharge - charge)],
        {
            "charges outside its range": _outside(charge, 0, store.charge_max),
            "discharges outside its range": _outside(discharge, 0, store.discharge_max),
            "spills outside its inflow": _outside(spill, 0, store.inflow),
        },
        {
            "leaves its range of energy": _outside(energy, store.energy_min, store.energy_max),
            "misreports its energy": np.abs(energy - expected),
            "ends too low": _at_the_end(problem, 0 if unfinished else store.energy_final - energy[-1]),
        },
        cost=discharge * store.linear + charge * store.charge_linear + spill * store.spill_cost,
    )


def _link(problem: Problem, link: Link, values: ArrayLike) -> Effect:
    sent = np.array(values, dtype=np.float64)
    excesses = {"leaves its range": _outside(sent, link.p_min, link.p_max)}
    return Effect(link_injections(link, sent), excesses, cost=sent * link.linear)


def link_injections(link: Link, sent: Floats) -> list[tuple[int, Floats]]:
    return [(link.from_bus, -sent), (link.to_bus, sent * (1 - link.loss_factor) - link.loss_fixed)]


_STORAGE_SERIES = ("charge", "discharge", "energy")

CHECKS: dict[str, Callable[[Problem, Any, Any], Effect]] = {
    "generators": _generator,
    "loads": _load,
    "storage": _storage,
    "links": _link,
}
"""By the kind's field in `Problem` and `Schedule`."""


def effects(
    problem: Problem, schedule: Schedule, changes: Changes = NO_CHANGES, *, unfinished: bool = False
) -> Iterator[tuple[str, Effect]]:
    """Each device's, with its name. An `unfinished` schedule need not meet the horizon's end yet."""
    checks = CHECKS | {
        "generators": partial(_generator, changes=changes),
        "loads": partial(_load, unfinished=unfinished),
        "storage": partial(_storage, unfinished=unfinished),
    }
    for kind in KINDS:
        for device in getattr(problem, kind.key):
            values = getattr(schedule, kind.key)[device.id]
            yield f"{device.noun} {device.id}", checks[kind.key](problem, device, values)


def _outside(values: Floats, lower: ArrayLike, upper: ArrayLike) -> Floats:
    excess: Floats = np.maximum(np.subtract(lower, values), np.subtract(values, upper))
    return excess


def _off_grid(problem: Problem, unit: Generator | Load, mw: Floats, fixed: ArrayLike) -> dict[str, Floats]:
    """What is fixed keeps its exact value."""
    if not problem.on_grid(unit):
        return {}
    step = problem.step_mw
    off = np.where(fixed, 0.0, np.abs(mw - np.round(mw / step) * step))
    return {f"is off the {step:g} MW grid": off}


def _at_the_end(problem: Problem, excess: float) -> Floats:
    return np.append(np.zeros(problem.horizon - 1), excess)
