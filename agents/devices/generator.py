"""A generator: a variable for each piece of its cost, and one for each ramp that can bind."""

import math
from dataclasses import replace

import numpy as np

from deeds.agents.devices.formulation import Formulation, by_step, curve, reach
from deeds.cases.model.problem import Floats, Generator, Problem, per_step


def formulate(generator: Generator, problem: Problem) -> Formulation:
    """Of a generator that is convex, or has nothing to decide."""
    low, high = output_range(generator, problem.horizon)
    pieces = cost_pieces(generator, low, high, problem.weights)
    return with_ramps(pieces, low, high, generator.ramp_up, generator.ramp_down)


def cost_pieces(generator: Generator, low: Floats, high: Floats, weights: Floats) -> Formulation:
    if not generator.piecewise:
        terms = per_step(generator.linear, len(low)), 2 * np.asarray(generator.quadratic)
        return curve(np.array([low, high]), lambda output: terms, generator.cost, weights)
    points = np.array(generator.piecewise)
    knots, slopes = points[1:-1, 0], np.diff(points[:, 1]) / np.diff(points[:, 0])

    def marginal(output: Floats) -> tuple[Floats, Floats]:
        return slopes[knots.searchsorted(output)] + generator.linear, 2 * np.asarray(generator.quadratic)

    edges = np.vstack([low, np.clip(knots[:, None], low, high), high])
    return curve(edges, marginal, generator.cost, weights)


def output_range(generator: Generator, horizon: int) -> tuple[Floats, Floats]:
    """By step, the least and most output that the limits and the ramps leave."""
    low, high = per_step(generator.p_min, horizon), per_step(generator.p_max, horizon)
    up, down = generator.ramp_up, generator.ramp_down
    if up == down == math.inf:
        return low, high
    start = (-math.inf, math.inf) if generator.initial is None else (generator.initial, generator.initial)
    text = "cannot ramp into its range"
    low, high = reach(start, low, high, 1.0, -down, up, text)
    low, high = reach((-math.inf, math.inf), low[::-1], high[::-1], 1.0, -up, down, text)
    return low[::-1], high[::-1]


def with_ramps(pieces: Formulation, low: Floats, high: Floats, up: float, down: float) -> Formulation:
    """Adds the ramps that can bind, where the output lies between `low` and `high`."""
    rise, fall = high[1:] - low[:-1], high[:-1] - low[1:]
    steps = 1 + np.flatnonzero((rise > up + 1e-12) | (fall > down + 1e-12))
    if not len(steps) or not len(pieces.injects):
        return pieces
    least, most, free = np.zeros((3, 1, len(low)))
    # A side without a ramp gets a limit that the range keeps out of reach.
    spare = (rise + fall)[steps - 1]
    least[0, steps] = -np.minimum(down, fall[steps - 1] + spare)
    most[0, steps] = np.minimum(up, rise[steps - 1] + spare)
    count = len(pieces.injects)
    terms = [
        (k, steps - lag, sign * pieces.injects[k]) for k in range(count) for lag, sign in ((0, 1), (1, -1))
    ]
    return replace(
        pieces,
        lower=np.vstack([pieces.lower, least]),
        upper=np.vstack([pieces.upper, most]),
        linear=np.vstack([pieces.linear, free]),
        curvature=np.vstack([pieces.curvature, free]),
        injects=np.append(pieces.injects, 0.0),
        equalities=by_step(len(low), [*terms, (count, steps, -1.0)], -np.diff(pieces.base)[steps - 1]),
    )


def schedule(generator: Generator, x: Floats, injection: Floats) -> Floats:
    return injection


def money(generator: Generator, output: Floats) -> tuple[Floats, float]:
    return generator.cost(output), 0.0
