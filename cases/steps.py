"""Whether a problem fits its MW grid, and the choice of a finer grid where it does not."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.grid import SLACK_MW, level_at_least, level_at_most, load_levels, reachable_bands
from deeds.cases.problem import Problem
from deeds.cases.remarks import notify, quoted

_FINER_STEPS = (0.1, 0.01, 0.001, 1e-4, 1e-5, limits.FINEST_STEP_MW)

SMALL_DEMAND = 100
"""In steps. Below this, the half step that the grid may leave unbalanced passes 0.5% of the demand."""
AMPLE_DEMAND = 1000
"""In steps: what a step that DEEDS chooses aims for."""


def require_fit(problem: Problem) -> None:
    """Refuse a grid that leaves a unit no level, or more levels than the limit."""
    if unit := _unit_without_level(problem):
        fitting = next((p.step_mw for p in _finer(problem) if not _unit_without_level(p)), None)
        raise InputError(
            f"{unit} holds no multiple of the {problem.step_mw:g} MW step; "
            + (f"use --step {fitting:g}" if fitting else "widen the range, or make its ends equal")
        )
    if unit := _unit_past_level_limit(problem):
        raise InputError(
            f"{unit} levels of {problem.step_mw:g} MW over the horizon, past the limit of "
            f"{limits.LEVELS:,}; use a larger --step, a shorter horizon or a narrower range"
        )


def with_fitting_step(problem: Problem, *, for_small_demand: bool) -> Problem:
    """The problem on its own grid if that serves, or else on the coarsest decimal grid that does."""
    reason = None
    if unit := _unit_without_level(problem):
        reason = f"{unit} holds no multiple of {problem.step_mw:g} MW"
    elif for_small_demand:
        reason = _coarseness(problem, SMALL_DEMAND)
    if not reason:
        return problem
    fitted = problem
    for candidate in _finer(problem):
        if _unit_past_level_limit(candidate):
            break
        fitted = candidate
        if not _unit_without_level(fitted) and not (for_small_demand and _coarseness(fitted, AMPLE_DEMAND)):
            break
    if fitted is problem or _unit_without_level(fitted):
        return problem
    notify(f"using a step of {fitted.step_mw:g} MW, because {reason}; --step chooses another")
    return fitted


def loads_vanish(problem: Problem) -> bool:
    """Whether most of the demand lies in loads that never reach one step."""
    peaks = np.array([max(map(abs, load.forecast)) for load in problem.loads])
    return bool(peaks[peaks < problem.step_mw].sum() > peaks.sum() / 2)


def _finer(problem: Problem) -> Iterator[Problem]:
    return (replace(problem, step_mw=step) for step in (1.0, *_FINER_STEPS) if step < problem.step_mw)


def _unit_without_level(problem: Problem) -> str | None:
    step = problem.step_mw
    for g in problem.generators:
        if not g.fixed and level_at_least(g.p_min, step) > level_at_most(g.p_max, step):
            return f"the range of generator {quoted(g.id)} (p_min {g.p_min:.12g} to p_max {g.p_max:.12g})"
    for load in problem.loads:
        if load.p_min is not None:
            low, high, _ = load_levels(load, step)
            for t in np.flatnonzero(low > high)[:1]:
                ends = f"p_min {load.lower[t]:.12g} to {load.upper[t]:.12g}"
                return f"the range of load {quoted(load.id)} at step {t + 1} ({ends})"
    return None


def _unit_past_level_limit(problem: Problem) -> str | None:
    step, horizon = problem.step_mw, problem.horizon
    for g in problem.generators:
        if ((g.p_max - g.p_min) / step + 1) * horizon > limits.LEVELS:
            count = sum(b - a + 1 for bands in reachable_bands(g, horizon, step) for a, b in bands)
            if count > limits.LEVELS:
                return f"generator {quoted(g.id)} (p_max {g.p_max:.12g}) has {count:,}"
    for load in problem.loads:
        if load.p_min is not None and (count := int((load.upper - load.lower).sum() / step)) > limits.LEVELS:
            return f"load {quoted(load.id)} has {count:,}"
    return None


def _coarseness(problem: Problem, enough: int) -> str | None:
    """Why the grid misrepresents some island, if it does."""
    from deeds.cases.network import island_buses  # networkx is slow to import

    step = problem.step_mw
    islands = island_buses(problem)
    for buses in map(set, islands):
        loads = [load for load in problem.loads if load.bus in buses]
        generators = [g for g in problem.generators if g.bus in buses]
        where = f" in the island of bus {min(buses)}" if len(islands) > 1 else ""
        if not loads or not generators:
            continue
        ranges = np.array([(load.lower, load.upper) for load in loads])
        peak = np.abs(ranges[:, 1]).sum(axis=0).max()
        if peak < enough * step and np.abs(ranges - np.round(ranges / step) * step).max() > SLACK_MW:
            return f"a {step:g} MW grid is too coarse for the {peak:.6g} MW of load{where}"
        least, most = ranges.sum(axis=0)
        spare = min(
            sum(g.p_max for g in generators) - least.max(), most.min() - sum(g.p_min for g in generators)
        )
        top = sum(g.p_max if g.fixed else step * int(level_at_most(g.p_max, step)) for g in generators)
        bottom = sum(g.p_min if g.fixed else step * int(level_at_least(g.p_min, step)) for g in generators)
        if spare >= 0 and min(top - least.max(), most.min() - bottom) < -step / 2:
            return f"on a {step:g} MW grid the generators could not match the load{where}"
    return None
