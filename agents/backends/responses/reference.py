"""A bus's response in NumPy: the reference, with the same operations in the same order as the C."""

import math

import numpy as np
from numpy.typing import NDArray

from deeds.agents.backends.responses.arrays import Query, Response
from deeds.agents.backends.responses.layout import blocks, bus_prices, steps_and_usage, triangle
from deeds.agents.backends.responses.trajectories import Lattice, Trials
from deeds.agents.backends.responses.trajectories_reference import moments_of, total
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats


def respond(lattice: Lattice, ptdf: Floats, monitored: Floats, query: Query) -> Response:
    steps, usage = steps_and_usage(query.constraints, ptdf)
    prices = bus_prices(query.constraints, ptdf, query.prices, query.until)
    weights = (np.arange(len(prices)) < len(prices) - query.rays).astype(np.float64)
    trials = Trials(prices, weights, weights * query.smoothing, np.array(query.bounds))
    found = moments_of(lattice, trials, query.span if query.hessians else 0, query.with_reduced_costs)
    best, injection = total(found.best.T), total(found.mean.swapaxes(0, 1))
    # NumPy's own logarithm differs from C's in the last bit.
    logs = total(np.array([list(map(math.log, scale.flat)) for scale in found.scale]).T)
    by_lag = found.covariance[: query.hessians]
    return Response(
        best=best,
        smoothed=best + trials.smoothings * logs,
        usage=injection[:, steps] * usage,
        covariance=_covariance(by_lag, steps[: query.near], usage) if query.hessians else None,
        flows=None if query.checked is None else np.outer(injection[:, query.checked], monitored),
        usage_per_level=usage,
        unit_best=found.best,
        mean=found.mean,
        variance=found.variance,
        reduced_cost=found.reduced_cost,
        injection=injection,
        by_lag=found.covariance,
    )


def _covariance(by_lag: Floats, steps: Ints, usage: Floats) -> NDArray[np.float32]:
    """[trial, pair of constraints], from the [trial, step, lag] covariance of the injection."""
    parts = [np.empty((len(by_lag), 0), np.float32)]
    for block in blocks(steps, by_lag.shape[2]):
        rows, columns = (block.start + side for side in triangle(block.stop - block.start))
        lagged = by_lag[:, steps[rows], steps[columns] - steps[rows]]
        parts.append(lagged.astype(np.float32) * (usage[rows] * usage[columns]).astype(np.float32))
    return np.concatenate(parts, axis=1)
