"""A port's Newton step in C. Importing this fails where the extension was not built."""

import numpy as np

from deeds.agents.backends.newton import _newton
from deeds.agents.backends.newton.arrays import BLOCK_LINES, LANES, Figures, Port
from deeds.cases.model.problem import Floats


def linearise(port: Port, prices: Floats, primal: float, dual: float) -> Figures:
    horizon = len(prices)
    if port.cuts is not None:
        out = np.zeros(3 * horizon + port.cuts[:, 1:, 0].size * BLOCK_LINES * LANES)
    else:
        out = np.zeros(horizon * (horizon + 5) // 2 if port.tied.size else 3 * horizon)
    return _newton.linearise(*port, prices, out, primal, dual), out


def predict(port: Port, price_change: Floats) -> Figures:
    out = np.zeros(2 * len(price_change))
    return _newton.predict(*port, price_change, out), out


def correct(port: Port, price_change: Floats, barrier: float, weight: float) -> Figures:
    out = np.zeros(len(price_change))
    return _newton.correct(*port, price_change, out, barrier, weight), out
