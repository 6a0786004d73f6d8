"""A round's prices as a back end takes them, and a bus's response."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats


class Query(NamedTuple):
    constraints: Ints
    """Rising, and numbered as in layout.py."""
    prices: Floats
    """[trial, constraint]"""
    bounds: list[Floats]
    """By trial: [lowest or highest level, unit, step]."""
    until: int
    """Steps from this one on are left out."""
    smoothing: float = 0.0
    rays: int = 0
    """How many of the last trials leave out welfare and smoothing."""
    hessians: int = 0
    span: int = 1
    near: int = 0
    """The first `hessians` trials get covariances of the first `near` constraints, by `span` steps."""
    checked: Ints | None = None
    """The steps whose flows are wanted."""
    with_reduced_costs: bool = False


class Response(NamedTuple):
    best: Floats
    smoothed: Floats
    usage: Floats
    covariance: NDArray[np.float32] | None
    flows: Floats | None
    """These five are the bus's terms of the sums that go up the tree."""
    usage_per_level: Floats
    """[constraint]: what one level injected at the bus adds to it."""
    unit_best: Floats
    mean: Floats
    variance: Floats
    reduced_cost: Floats
    """These four are as in `Moments`."""
    injection: Floats
    by_lag: Floats
    """[trial, step] and [trial, step, lag]: the mean and the covariance of the bus's injection."""
