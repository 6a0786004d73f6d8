"""The MW grid: level k means k · step_mw. Agents and the central baseline round by these rules alone."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deeds.cases.model.problem import Floats, Generator, Load, per_step

Ints = NDArray[np.int64]
Bands = list[tuple[int, int]]

SLACK_MW = 1e-7
"""Absorbs decimal rounding (0.3 / 0.1 is 2.999...), well inside the verifier's tolerance."""

UNLIMITED = 2**40
"""A ramp, in levels, that no unit can reach."""


def level_at_most(mw: ArrayLike, step_mw: float) -> Ints:
    levels = np.floor((np.asarray(mw, dtype=np.float64) + SLACK_MW) / step_mw)
    return np.asarray(np.clip(levels, -UNLIMITED, UNLIMITED), dtype=np.int64)


def level_at_least(mw: ArrayLike, step_mw: float) -> Ints:
    return -level_at_most(-np.asarray(mw, dtype=np.float64), step_mw)


def balance_levels(fixed_injection_mw: ArrayLike, step_mw: float) -> Ints:
    """What an island's decided injections must add up to, given its fixed ones. Ties favour supply."""
    return level_at_most(step_mw / 2 - np.asarray(fixed_injection_mw, dtype=np.float64), step_mw)


def megawatts(levels: ArrayLike, step_mw: float) -> Floats:
    """Levels as MW, free of binary noise such as 0.30000000000000004."""
    return np.round(np.asarray(levels, dtype=np.float64) * step_mw, 10) + 0.0


def ramp_levels(generator: Generator, step_mw: float) -> tuple[int, int]:
    """The most that the output may rise, and fall, between two steps."""
    return int(level_at_most(generator.ramp_up, step_mw)), int(level_at_most(generator.ramp_down, step_mw))


def reachable_bands(generator: Generator, horizon: int, step_mw: float) -> list[Bands]:
    """Per step, the rising (first, last) runs of levels that some valid trajectory passes through.

    If no trajectory is valid, no step has a level.
    """
    up, down = ramp_levels(generator, step_mw)
    start = generator.initial
    low, high = (
        (-math.inf, math.inf) if start is None else (start - generator.ramp_down, start + generator.ramp_up)
    )
    reach = [(int(level_at_least(low, step_mw)), int(level_at_most(high, step_mw)))]
    steps = []
    for allowed in _allowed_bands(generator, horizon, step_mw):
        steps.append(_overlap(allowed, reach))
        reach = _widened(steps[-1], down, up)
    # Under constant limits a unit may stay where it is, so only changing ones make dead ends.
    if isinstance(generator.p_min, tuple) or isinstance(generator.p_max, tuple):
        for t in reversed(range(horizon - 1)):
            steps[t] = _overlap(steps[t], _widened(steps[t + 1], up, down))
    return steps


def viable_bands(generator: Generator, horizon: int, step_mw: float) -> list[Bands]:
    """Per step, the levels from which it can follow its later limits, as far as any level can."""
    (up, down), steps = ramp_levels(generator, step_mw), _allowed_bands(generator, horizon, step_mw)
    for t in reversed(range(horizon - 1)):
        steps[t] = _overlap(steps[t], _widened(steps[t + 1], up, down)) or steps[t]
    return steps


def narrowed_bands(
    steps: list[Bands], step: int, allowed: tuple[int, int], up: int, down: int
) -> list[Bands]:
    """What is left of reachable levels when one step is held to a range."""
    steps = [*steps[:step], _overlap(steps[step], [allowed]), *steps[step + 1 :]]
    for t in range(step + 1, len(steps)):
        steps[t] = _overlap(steps[t], _widened(steps[t - 1], down, up))
    for t in reversed(range(step)):
        steps[t] = _overlap(steps[t], _widened(steps[t + 1], up, down))
    return steps


def may_hold(generator: Generator) -> bool:
    """Whether a fixed generator's ramps and zones allow its output."""
    output = np.atleast_1d(generator.p_min)
    change = np.diff(output, prepend=output[0] if generator.initial is None else generator.initial)
    excesses = [np.minimum(output - low, high - output) for low, high in generator.prohibited]
    return bool(np.max([change - generator.ramp_up, -change - generator.ramp_down, *excesses]) <= SLACK_MW)


def _overlap(first: Bands, second: Bands) -> Bands:
    return [(max(a, c), min(b, d)) for a, b in first for c, d in second if max(a, c) <= min(b, d)]


def _widened(bands: Bands, below: int, above: int) -> Bands:
    merged: Bands = []
    for first, last in bands:
        joins = merged and first - below <= merged[-1][1] + 1
        merged.append((merged.pop()[0] if joins else first - below, last + above))
    return merged


def _allowed_bands(generator: Generator, horizon: int, step_mw: float) -> list[Bands]:
    """Per step, the levels within the limits and outside the zones."""
    outside, first = [], -UNLIMITED
    for low, high in sorted(generator.prohibited):
        below, above = int(level_at_most(low, step_mw)), int(level_at_least(high, step_mw))
        if above - below > 1:
            outside.append((first, below))
            first = max(first, above)
    outside.append((first, UNLIMITED))
    firsts = level_at_least(per_step(generator.p_min, horizon), step_mw).tolist()
    lasts = level_at_most(per_step(generator.p_max, horizon), step_mw).tolist()
    return [_overlap(outside, [ends]) for ends in zip(firsts, lasts, strict=True)]


def load_levels(load: Load, step_mw: float) -> tuple[Ints, Ints, Floats]:
    """Per step: the lowest and highest level served, and the MW served off the grid.

    At a step with nothing to decide, both levels are 0 and the third array holds the exact load.
    """
    lower, upper = load.lower, load.upper
    fixed = lower == upper
    return (
        np.where(fixed, 0, level_at_least(lower, step_mw)),
        np.where(fixed, 0, level_at_most(upper, step_mw)),
        np.where(fixed, upper, 0.0),
    )
