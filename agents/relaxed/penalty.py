"""The root's penalties, and how ω moves from one iteration to the next.

A flow f past m·limit costs (ω / 100) · price · (f − m·limit)² / (2·limit), where `price` is the island's
typical price. No bus can see a whole flow, so each is charged the tangent of that curve at the overload
that the root saw. The charge is then a sum over units, and one row per key solves it exactly.
"""

from dataclasses import dataclass

import numpy as np

from deeds.agents.settings import Settings
from deeds.cases.model.grid import SLACK_MW
from deeds.cases.model.problem import Floats

FIRST_CHANGE = 0.15
"""Of an ω carried over from the last window, which is likely to be nearly right."""
LEAST_RAISE = 0.25
"""Of the first ω, while no iteration has been feasible."""
MOST_OMEGA = 1e12
"""Doubling must not overflow: an infinite penalty would look like a key that cannot be reached."""


@dataclass
class Penalties:
    """One for each of an array of constraints, such as [direction, line, step]."""

    omega: Floats
    tangent: Floats
    """The penalty per MW for each unit of ω."""

    def __post_init__(self) -> None:
        self._change = FIRST_CHANGE * self.omega
        self._direction = np.zeros_like(self.omega)

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Penalties":
        return cls(np.zeros(shape), np.zeros(shape))

    @property
    def slopes(self) -> Floats:
        return self.omega * self.tangent

    def worth(self, excess: Floats) -> float:
        """The penalty on the MW between each flow and its limit: about the most that is left to gain."""
        charged = self.omega > 0
        return float((self.slopes[charged] * np.abs(excess[charged])).sum())

    def carried(self, steps: int) -> "Penalties":
        """The last step's, for each step of the next window."""
        return Penalties(
            *(np.repeat(array[..., -1:], steps, axis=-1) for array in (self.omega, self.tangent))
        )

    def adjust(
        self, excess: Floats, limit: Floats, price: float, settings: Settings, *, feasible: bool
    ) -> None:
        """Raises ω where `excess` MW are over the limit, and lowers it elsewhere.

        A change of direction halves the change. Until some iteration was `feasible`, ω only rises.
        """
        broken = excess > SLACK_MW
        fresh = broken & (self._change == 0)
        loading = 1 + excess[fresh] / limit[fresh]
        self.tangent[fresh] = price * (loading - settings.margin) / 100
        direction = np.where(broken, 1.0, -1.0 * (feasible & (self.omega > 0)))
        turn = direction * self._direction
        self._change *= np.where(turn < 0, 0.5, np.where(turn > 0, 1.2 if feasible else 2.0, 1.0))
        self._change[fresh] = settings.omega
        if not feasible:
            self._change[broken] = np.maximum(self._change[broken], LEAST_RAISE * settings.omega)
        self._change = np.minimum(self._change, MOST_OMEGA)
        self.omega = np.clip(self.omega + direction * self._change, 0.0, MOST_OMEGA)
        self._direction = direction
