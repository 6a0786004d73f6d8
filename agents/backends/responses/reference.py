"""A bus's response in NumPy: the reference, with the same operations in the same order as the C."""

import math

import numpy as np
from numpy.typing import NDArray

from deeds.agents.backends.responses.arrays import Response, needs_loss
from deeds.agents.backends.responses.layout import blocks, bus_prices, steps_and_usage, triangle
from deeds.agents.backends.responses.trajectories import Lattice, Trials
from deeds.agents.backends.responses.trajectories_reference import total, weigh
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import Prices


def respond(
    lattice: Lattice, ptdf: Floats, monitored: Floats, order: Prices, ranges: list[Floats]
) -> Response:
    steps, usage = steps_and_usage(order.constraints, ptdf)
    prices = bus_prices(order.constraints, ptdf, order.trials[:, 2:], order.until)
    trials = Trials(prices, order.trials[:, 0], order.trials[:, 1], np.array(ranges))
    weighed = weigh(lattice, trials, order.span if order.curved else 0, needs_loss(order))
    best, injection = total(weighed.best.T), total(weighed.mean.swapaxes(0, 1))
    # NumPy's own logarithm differs from C's in the last bit.
    logs = total(np.array([list(map(math.log, scale.flat)) for scale in weighed.scale]).T)
    by_lag, audit = weighed.covariance[: order.curved], order.audit
    return Response(
        totals=np.column_stack([best, best + trials.temperatures * logs, injection[:, steps] * usage]),
        covariance=_covariance(by_lag, steps[: order.near], usage) if order.curved else None,
        flows=None if audit is None else injection[audit[:, 0], audit[:, 1], None] * monitored,
        usage=usage,
        best=weighed.best,
        mean=weighed.mean,
        variance=weighed.variance,
        loss=weighed.loss,
    )


def _covariance(by_lag: Floats, steps: Ints, usage: Floats) -> NDArray[np.float32]:
    """[trial, pair of constraints], from the [trial, step, lag] covariance of the injection."""
    parts = [np.empty((len(by_lag), 0), np.float32)]
    for block in blocks(steps, by_lag.shape[2]):
        rows, columns = (block.start + side for side in triangle(block.stop - block.start))
        lagged = by_lag[:, steps[rows], steps[columns] - steps[rows]]
        parts.append(lagged.astype(np.float32) * (usage[rows] * usage[columns]).astype(np.float32))
    return np.concatenate(parts, axis=1)
