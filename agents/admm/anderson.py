"""Anderson acceleration, with inner products that arrive a fixed number of rounds late.

A sample is a residual: one round's change of the state. The weights that cancel the samples best are applied
to the states that followed each of them by that delay. Where the iteration is affine, this is the same as
extrapolating first and iterating after, so no round is spent in waiting.
"""

import numpy as np

from deeds.agents.admm.parameters import PARAMETERS
from deeds.algorithm import Floats


class Anderson:
    """Each bus holds its own part of the vectors, and the whole of their Gram matrix."""

    def __init__(self) -> None:
        self._residuals: list[Floats] = []
        self._states: list[Floats] = []
        self._gram = np.empty((0, 0))

    def products(self, residuals: list[Floats]) -> Floats:
        """This bus's share of the new rows of the Gram matrix."""
        self._new = residuals
        return np.ravel(np.array(residuals) @ np.array(self._residuals + residuals).T)

    def extrapolate(self, products: Floats, states: list[Floats]) -> Floats | None:
        """From the summed products, and the states that followed those residuals. None if it gains little."""
        rows, kept = products.reshape(len(states), -1), slice(-PARAMETERS.memory, None)
        self._gram = np.block([[self._gram, rows[:, : len(self._states)].T], [rows]])[kept, kept]
        self._residuals, self._states = (self._residuals + self._new)[kept], (self._states + states)[kept]
        sizes = np.sqrt(self._gram.diagonal())
        if not sizes.all():
            return None
        scaled = self._gram / np.outer(sizes, sizes) + PARAMETERS.regularisation * np.eye(len(sizes))
        weights = np.linalg.solve(scaled, 1 / sizes) / sizes
        weights /= weights.sum()
        if weights @ self._gram @ weights > ((1 - PARAMETERS.least_gain) * sizes[-1]) ** 2:
            return None
        return states[-1] + np.tensordot(weights, np.array(self._states) - states[-1], 1)
