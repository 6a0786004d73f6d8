"""A bus's response to a round's prices: its units' trajectories, and the sums that go up the tree."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import Prices


class Response(NamedTuple):
    totals: Floats
    covariance: NDArray[np.float32] | None
    flows: Floats | None
    """These three are as in `Sums`."""
    usage: Floats
    """[constraint]: what one level injected at the bus adds to it."""
    best: Floats
    mean: Floats
    variance: Floats
    loss: Floats
    """These four are as in `Weighed`."""


def needs_loss(order: Prices) -> bool:
    return bool(order.asks) or order.probe == "hesitation"
