"""The trajectory pass of P-DEEDS: what each unit of a bus would do, over the horizon, at given prices.

A trajectory's gain is the sum over steps of weight · welfare + price · level. The max pass finds the
best gain. The smoothed pass weighs every trajectory by exp(gain / smoothing), for means and covariances.
"""

from typing import NamedTuple

from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

CUTOFF = 20.0
"""The smoothed pass leaves out levels whose reduced cost is above this many times the smoothing."""


class Lattice(NamedTuple):
    """The levels that each unit may take at each step, rising, one list after another."""

    starts: Ints
    """[unit · horizon + step], and the end: where each list begins."""
    levels: Floats
    welfare: Floats
    ramps: Floats
    """[unit, up or down]. A unit with both infinite is free at every step."""


class Trials(NamedTuple):
    prices: Floats
    """[trial, step], per level. Steps beyond the last price are left out of the pass."""
    weights: Floats
    smoothings: Floats
    """[trial]. At 0 there is no smoothed pass."""
    bounds: Floats
    """[trial, lowest or highest, unit, step of the whole horizon]: the levels allowed."""


class Moments(NamedTuple):
    best: Floats
    """[trial, unit]: the best gain, or minus infinity where there is no trajectory."""
    scale: Floats
    """[trial, unit, step]: the log-sum-exp is best + smoothing · Σ log(scale)."""
    mean: Floats
    variance: Floats
    """Both [trial, unit, step]."""
    covariance: Floats
    """[trial, step, lag] of the units' sum. Lags above 1 follow from lag 1, as in a Gaussian chain."""
    reduced_cost: Floats
    """[trial, level], if asked for: how far the best trajectory through a level falls short of the best."""
