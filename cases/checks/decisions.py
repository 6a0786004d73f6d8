"""Settles whether a problem's decisions are continuous or lie on the MW grid, and on which grid."""

from dataclasses import replace

import numpy as np

from deeds.cases import limits
from deeds.cases.checks.steps import require_fit, with_fitting_step, with_step
from deeds.cases.checks.unbounded import require_bounded
from deeds.cases.errors import InputError
from deeds.cases.model.devices.generator import Pairs
from deeds.cases.model.problem import Problem
from deeds.cases.remarks import notify, quoted

_ROUNDING = 1e-6
"""The share of a piecewise cost by which it may be lowered to make it convex."""


def on_fitting_grid(problem: Problem, needed_by: str) -> Problem:
    """A continuous problem on a grid that suits it, with a note. Any other is returned as it is."""
    if not problem.continuous:
        return problem
    problem = with_grid(replace(problem, continuous=False), None)
    notify(f"{needed_by} needs a grid, so decisions are multiples of {problem.step_mw:g} MW")
    return problem


def with_grid(problem: Problem, step: float | None) -> Problem:
    """For a problem that was not made for a grid: on this step or a fitting one, with finite limits."""
    from deeds.cases.checks.headroom import tell_narrowed, with_finite_limits  # networkx is slow to import

    if step is None:
        fitted = with_fitting_step(problem, with_finite_limits, for_small_demand=not problem.continuous)
    else:
        fitted = with_finite_limits(problem, step)
    tell_narrowed(problem, fitted)
    require_fit(fitted)
    return fitted


def as_continuous(problem: Problem, step: float | None, *, choose_step: bool) -> Problem:
    """Only generators with valve points or zones stay on the grid."""
    if cause := why_not_continuous(problem):
        raise InputError(f"{cause}, so the problem cannot be continuous; give --step, to solve it on a grid")
    problem = replace(_without_dents(problem), continuous=True)
    ends = [np.abs(end).max() for g in problem.generators if g.discrete for end in (g.p_min, g.p_max)]
    if max(ends, default=0) >= limits.POWER_MW:
        problem = with_grid(problem, step)
    elif step is not None:
        problem = with_step(problem, step)
    elif choose_step:
        problem = with_fitting_step(problem, with_step, for_small_demand=False)
    require_fit(problem)
    require_bounded(problem)
    return problem


def why_not_continuous(problem: Problem) -> str | None:
    device = next((d for d in _without_dents(problem).devices if not d.discrete and not d.convex), None)
    return f"the cost of {device.noun} {quoted(device.id)} is not convex" if device else None


def _without_dents(problem: Problem) -> Problem:
    """Points that were rounded when they were written down can lie just above a straight cost curve."""
    generators = list(problem.generators)
    for i, g in enumerate(generators):
        if g.piecewise and not g.discrete and not g.convex:
            (mw, cost), hull = np.array(g.piecewise).T, _lower_hull(g.piecewise)
            if (cost - np.interp(mw, *np.array(hull).T)).max() <= _ROUNDING * np.abs(cost).max():
                generators[i] = replace(g, piecewise=hull)
    return replace(problem, generators=tuple(generators))


def _lower_hull(points: Pairs) -> Pairs:
    hull: list[tuple[float, float]] = []
    for x, y in points:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x1) <= (y - y1) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return tuple(hull)
