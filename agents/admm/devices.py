"""A bus's own small problem: its devices' cost, plus (injection − wanted)² / (2 · slope) at each step.

The slope is the MW by which the lines take less for each unit of price, so the bus's price is
(wanted − injection) / slope. Money is divided by each step's weight, as prices are.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from deeds.algorithm import Floats, Formulation


class Variables:
    """The devices' formulations as one. The arrays are [variable, step]."""

    def __init__(self, devices: Sequence[Formulation], weights: Floats) -> None:
        nothing = np.empty((0, len(weights)))
        self.lower, self.upper, linear, curvature = (
            np.vstack([nothing, *(getattr(device, name) for device in devices)])
            for name in ("lower", "upper", "linear", "curvature")
        )
        self.linear, self.curvature = linear / weights, curvature / weights
        self.injects = np.concatenate([np.empty(0), *(device.injects for device in devices)])
        self.base: Floats = sum((device.base for device in devices), np.zeros(len(weights)))
        self.devices, self.weights = devices, weights
        self.starts = np.cumsum([0, *(len(device.injects) for device in devices)])

    def cost(self, x: Floats) -> Floats:
        """Over the horizon, of [..., variable, step] values."""
        by_step = (x * (self.linear + self.curvature * x / 2)).sum(axis=-2)
        return np.asarray(by_step @ self.weights + sum(device.constant for device in self.devices))

    def by_device(self, x: Floats) -> list[Floats]:
        return np.split(x, self.starts[1:])[:-1]


class Subproblem(Protocol):
    rows: int
    """How many rows of ADMM's state are its own."""

    def set_slope(self, slope: float) -> Floats:
        """Returns the penalty on each of its rows."""

    def solve(self, wanted: Floats, state: Floats) -> tuple[Floats, Floats]:
        """The price by step, and its rows' next values."""

    def values(self, wanted: Floats, rows: Floats) -> Floats:
        """[..., variable, step], from what `solve` took and gave at this slope."""

    def violation(self, x: Floats) -> float:
        """The most by which these values miss an equality."""


class SupplyCurve:
    """Where no device ties two steps, each step's answer lies on a piecewise linear supply curve."""

    rows = 0

    def __init__(self, variables: Variables) -> None:
        v = self._variables = variables
        horizon, sign = len(v.base), v.injects[:, None]
        self._steps = np.arange(horizon)
        ends = [(v.linear + v.curvature * end) / sign for end in (v.lower, v.upper)]
        prices = np.sort(np.vstack(ends), axis=0) if len(sign) else np.zeros((1, horizon))
        # At each price there are three corners: the variables with that marginal cost give least, 0, most.
        self._prices = np.repeat(prices, 3, axis=0)
        self._sides = np.resize([-np.inf, 0.0, np.inf], len(self._prices))
        repeats = np.repeat(np.vstack([np.zeros(horizon, bool), np.diff(prices, axis=0) == 0]), 3, axis=0)
        self._sides = np.where(repeats, np.inf, self._sides[:, None])
        corners = zip(self._prices, self._sides, strict=True)
        self._supply = v.base + np.array([v.injects @ self._answer(*corner) for corner in corners])

    def _answer(self, price: Floats, side: Floats) -> Floats:
        """The variables' best response. `side` is what one that is indifferent would like to inject."""
        v, sign = self._variables, self._variables.injects[:, None]
        gain = sign * price[..., None, :] - v.linear
        curved = gain / np.where(v.curvature > 0, v.curvature, 1.0)
        straight = np.where(gain == 0, sign * side[..., None, :], np.copysign(np.inf, gain))
        return np.asarray(np.clip(np.where(v.curvature > 0, curved, straight), v.lower, v.upper))

    def set_slope(self, slope: float) -> Floats:
        self._wanted = self._supply + slope * self._prices
        """[corner, step]: the wanted injection that leads to each corner."""
        rise, run = np.diff(self._prices, axis=0), np.diff(self._wanted, axis=0)
        beyond = np.full((1, len(self._steps)), 1 / slope)
        gradient = np.vstack([beyond, rise / np.where(run > 0, run, np.inf), beyond])
        # Each piece is measured from its end nearer 0, so that a limit of 10⁹ costs no digits.
        at_ends = np.array([self._wanted, self._prices])
        left, right = (np.pad(at_ends, [(0, 0), pad, (0, 0)], mode="edge") for pad in ((1, 0), (0, 1)))
        wanted, price = np.where(np.abs(left[0]) < np.abs(right[0]), left, right)
        self._gradient, self._intercept = gradient, price - gradient * wanted
        return np.empty(0)

    def solve(self, wanted: Floats, state: Floats) -> tuple[Floats, Floats]:
        piece = np.add.reduce(self._wanted < wanted), self._steps
        return self._intercept[piece] + self._gradient[piece] * wanted, state

    def values(self, wanted: Floats, rows: Floats) -> Floats:
        piece = (self._wanted < wanted[..., None, :]).sum(axis=-2)
        corners = [(np.clip(piece + end, 0, len(self._wanted) - 1), self._steps) for end in (-1, 0)]
        left, right = (self._answer(self._prices[each], self._sides[each]) for each in corners)
        start, end = (self._wanted[each][..., None, :] for each in corners)
        per_mw, wanted = (right - left) / np.where(end > start, end - start, np.inf), wanted[..., None, :]
        from_left = np.abs(start) < np.abs(end)
        return np.asarray(
            np.where(from_left, left + per_mw * (wanted - start), right + per_mw * (wanted - end))
        )

    def violation(self, x: Floats) -> float:
        return 0.0
