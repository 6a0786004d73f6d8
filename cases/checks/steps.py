"""Whether a problem fits its MW grid, and the choice of a finer grid where it does not."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model.grid import SLACK_MW, level_at_least, level_at_most, load_levels, reachable_bands
from deeds.cases.model.problem import Floats, Generator, Load, Problem
from deeds.cases.remarks import notify, quoted

Regrid = Callable[[Problem, float], Problem]

_DECIMAL_STEPS = (1.0, 0.1, 0.01, 0.001, 1e-4, 1e-5, limits.FINEST_STEP_MW)

SMALL_DEMAND = 100
"""In steps. Below this, the half step that the grid may leave unbalanced passes 0.5% of the demand."""
AMPLE_DEMAND = 1000
"""In steps: what a step that DEEDS chooses aims for."""


def require_fit(problem: Problem) -> None:
    """Refuse a grid that leaves a unit no level, or more levels than the limit."""
    if unit := _unit_without_level(problem):
        fitting = next(
            (s for s in _finer_steps(problem) if not _unit_without_level(with_step(problem, s))), None
        )
        raise InputError(
            f"{unit} holds no multiple of the {problem.step_mw:g} MW step; "
            + (f"use --step {fitting:g}" if fitting else "widen the range, or make its ends equal")
            + (", or --continuous" if _convex_on_grid(problem) else "")
        )
    if unit := _unit_past_level_limit(problem):
        raise InputError(
            f"{unit} levels of {problem.step_mw:g} MW over the horizon, past the limit of "
            f"{limits.LEVELS:,}; use a larger --step, a shorter horizon or a narrower range"
        )


def with_fitting_step(problem: Problem, on_grid: Regrid, *, for_small_demand: bool) -> Problem:
    """The problem on its own grid if that serves, or else on the coarsest decimal grid that does."""
    fitted = original = on_grid(problem, problem.step_mw)
    reason = None
    if unit := _unit_without_level(original):
        reason = f"{unit} holds no multiple of {problem.step_mw:g} MW"
    elif for_small_demand:
        reason = _coarseness(original, SMALL_DEMAND)
    if not reason:
        return original
    for step in _finer_steps(problem):
        if _unit_past_level_limit(candidate := on_grid(problem, step)):
            break
        fitted = candidate
        if not _unit_without_level(fitted) and not (for_small_demand and _coarseness(fitted, AMPLE_DEMAND)):
            break
    if fitted is original or _unit_without_level(fitted):
        return original
    notify(f"using a step of {fitted.step_mw:g} MW, because {reason}; --step chooses another")
    return fitted


def with_step(problem: Problem, step_mw: float) -> Problem:
    return replace(problem, step_mw=step_mw)


def tell_rounding(problem: Problem) -> None:
    """A flexible load is served on the grid, so it may never reach a forecast that lies off it."""
    step, flexible = problem.step_mw, [load for load in _loads_on_grid(problem) if not load.shiftable]
    lost = sum(
        ((load.upper - step * level_at_most(load.upper, step))[load.lower < load.upper]).sum()
        for load in flexible
    )
    demand = sum(np.abs(load.demand).sum() for load in problem.loads)
    if lost > demand / SMALL_DEMAND:
        notify(
            f"flexible loads are served in multiples of {step:g} MW, which leaves {lost / demand:.1%} of the "
            "forecast out of reach; a smaller --step narrows that"
        )


def loads_vanish(problem: Problem) -> bool:
    """Whether most of the demand lies in loads that never reach one step."""
    peaks = np.array([max(map(abs, load.forecast)) for load in problem.loads])
    return bool(peaks[peaks < problem.step_mw].sum() > peaks.sum() / 2)


def _finer_steps(problem: Problem) -> list[float]:
    return [step for step in _DECIMAL_STEPS if step < problem.step_mw]


def _generators_on_grid(problem: Problem) -> list[Generator]:
    return [g for g in problem.generators if problem.on_grid(g) and not g.fixed]


def _loads_on_grid(problem: Problem) -> list[Load]:
    return [d for d in problem.loads if problem.on_grid(d) and (d.p_min is not None or d.shiftable)]


def _convex_on_grid(problem: Problem) -> bool:
    """Whether `--continuous` would take anything off the grid."""
    return not problem.continuous and all(g.convex or g.discrete for g in problem.generators)


def _unit_without_level(problem: Problem) -> str | None:
    step = problem.step_mw
    for g in _generators_on_grid(problem):
        if (empty := level_at_least(g.p_min, step) > level_at_most(g.p_max, step)).any():
            then, when = g.at(t := int(empty.argmax())), f" at step {t + 1}" if empty.ndim else ""
            ends = f"p_min {then.p_min:.12g} to p_max {then.p_max:.12g}"
            return f"the range of generator {quoted(g.id)}{when} ({ends})"
    for load in _loads_on_grid(problem):
        low, high, exact = load_levels(load, step)
        for t in np.flatnonzero(low > high)[:1].tolist():
            ends = f"{'' if load.shiftable else 'p_min '}{load.lower[t]:.12g} to {load.upper[t]:.12g}"
            return f"the range of load {quoted(load.id)} at step {t + 1} ({ends})"
        total = math.fsum(load.forecast) - math.fsum(exact)
        if load.shiftable and level_at_least(total, step) > level_at_most(total, step):
            return f"the sum that load {quoted(load.id)} shifts among its steps ({total:.12g} MW)"
    return None


def _unit_past_level_limit(problem: Problem) -> str | None:
    step, horizon = problem.step_mw, problem.horizon
    for g in _generators_on_grid(problem):
        if (np.max(np.subtract(g.p_max, g.p_min)) / step + 1) * horizon > limits.LEVELS:
            count = sum(b - a + 1 for bands in reachable_bands(g, horizon, step) for a, b in bands)
            if count > limits.LEVELS:
                return f"generator {quoted(g.id)} (p_max {np.max(g.p_max):.12g}) has {count:,}"
    for load in _loads_on_grid(problem):
        if (count := int((load.upper - load.lower).sum() / step)) > limits.LEVELS:
            return f"load {quoted(load.id)} has {count:,}"
    return None


def _coarseness(problem: Problem, enough: int) -> str | None:
    """Why the grid misrepresents some island, if it does."""
    from deeds.cases.model.network import island_buses  # networkx is slow to import

    step = problem.step_mw
    islands = island_buses(problem)
    for buses in map(set, islands):
        loads = [load for load in problem.loads if load.bus in buses]
        generators = [g for g in problem.generators if g.bus in buses]
        where = f" in the island of bus {min(buses)}" if len(islands) > 1 else ""
        if not loads:
            continue
        ranges = np.array([(load.lower, load.upper) for load in loads])
        peak = np.abs(ranges[:, 1]).sum(axis=0).max()
        if peak < enough * step and np.abs(ranges - np.round(ranges / step) * step).max() > SLACK_MW:
            return f"a {step:g} MW grid is too coarse for the {peak:.6g} MW of load{where}"
        least, most = ranges.sum(axis=0)
        given, on_grid = (_output_range(generators, problem.horizon, grid) for grid in (None, step))
        spare, left = (min((top - least).min(), (most - bottom).min()) for bottom, top in (given, on_grid))
        if spare >= 0 and left < -step / 2:
            return f"on a {step:g} MW grid the generators could not match the load{where}"
    return None


def _output_range(generators: list[Generator], horizon: int, step: float | None) -> tuple[Floats, Floats]:
    """Per step, the least and the most that they give together, on the grid of `step` if there is one."""
    bottom, top = np.zeros(horizon), np.zeros(horizon)
    for g in generators:
        bottom += g.p_min if g.fixed or not step else step * level_at_least(g.p_min, step)
        top += g.p_max if g.fixed or not step else step * level_at_most(g.p_max, step)
    return bottom, top
