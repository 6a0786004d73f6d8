"""The rows' prices, which one cycle of live dispatch hands to the next as its starting point."""

import numpy as np

from deeds.agents.context import WarmStart
from deeds.agents.interior.root.constraints import Flowgates
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.reports import Duals


def duals_of(flowgates: Flowgates, prices: Floats, weights: Floats) -> Duals:
    """Of [flowgate, step] prices."""
    used = np.flatnonzero(prices.any(axis=1))
    return Duals(values=(prices[used] / weights).T, keys=flowgates.keys(0 * used, flowgates.known[:, used]))


def last_prices(flowgates: Flowgates, warm: WarmStart | None, weights: Floats) -> Floats | None:
    """[flowgate, step], or None for a cold start."""
    if not warm or not warm.duals or warm.duals.keys is None or not len(warm.duals.keys):
        return None
    numbers = flowgates.number(flowgates.named(warm.duals.keys))
    prices = np.zeros((len(flowgates), len(weights)))
    prices[numbers] = warm.duals.values.T * weights
    return prices
