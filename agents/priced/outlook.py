"""Value functions: what a bus's units can gain outside the steps that a round covers, at fixed prices."""

from functools import cached_property

import numpy as np

from deeds.agents.backends.responses.trajectories import Lattice
from deeds.cases.model.problem import Floats


class ValueFunctions:
    def __init__(self, lattice: Lattice, prices: Floats, bounds: Floats) -> None:
        """`prices` are by step, and `bounds` are [lowest or highest level, unit, step]."""
        self._lattice, self._horizon, self._starts = lattice, len(prices), lattice.starts.tolist()
        self._prices, self._bounds = prices, bounds

    def later(self, unit: int, step: int) -> Floats:
        """By level at the step: the most that the unit can gain in all later steps."""
        return self._later[self._list(unit, step)]

    def leaving(self, unit: int, step: int) -> Floats:
        """By level: the price at which a period that ends with the step hands the unit to the next one.

        Any such price keeps the sum of the periods' bounds valid. This one gives each side half of the
        level's reduced cost, so that the sum starts out equal to the whole horizon's bound.
        """
        where = self._list(unit, step)
        return (self._later[where] - self._so_far[where]) / 2

    def entering(self, unit: int, step: int) -> Floats:
        """By level: minus the least that the period which starts with the step pays for a way into it."""
        return self._best_neighbour(-self.leaving(unit, step - 1), unit, step - 1, step)

    @cached_property
    def _gains(self) -> Floats:
        counts, levels = np.diff(self._lattice.starts), self._lattice.levels
        low, high = (np.repeat(side.ravel(), counts) for side in self._bounds[:2])
        prices = np.repeat(np.tile(self._prices, len(self._lattice.ramps)), counts)
        return np.where((low <= levels) & (levels <= high), self._lattice.welfare + prices * levels, -np.inf)

    @cached_property
    def _later(self) -> Floats:
        return self._beyond(range(self._horizon - 1, -1, -1))

    @cached_property
    def _so_far(self) -> Floats:
        return _finite(self._beyond(range(self._horizon)) + self._gains)

    def _beyond(self, steps: range) -> Floats:
        """[level]: its unit's best gain in the steps that come before the level's own in this order."""
        values, gains = np.zeros(len(self._gains)), self._gains
        for unit in range(len(self._lattice.ramps)):
            for step in steps[:-1]:
                here, onward = self._list(unit, step), step + steps.step
                reached = self._best_neighbour(values[here] + gains[here], unit, step, onward)
                values[self._list(unit, onward)] = reached
        return values

    def _best_neighbour(self, values: Floats, unit: int, step: int, other: int) -> Floats:
        """By level of the adjacent step `other`: the best of the step's `values` within the unit's ramps."""
        levels, others = (self._lattice.levels[self._list(unit, each)] for each in (step, other))
        above, below = self._lattice.ramps[unit].tolist()[:: 1 if step > other else -1]
        if above == below == np.inf:
            return _finite(np.full(len(others), values.max(initial=-np.inf)))
        ends = np.empty((len(others), 2), np.int64)
        ends[:, 0], ends[:, 1] = (
            levels.searchsorted(others - below),
            levels.searchsorted(others + above, "right"),
        )
        maxima = np.maximum.reduceat(np.append(values, -np.inf), ends.ravel())[::2]
        return _finite(np.where(ends[:, 0] < ends[:, 1], maxima, -np.inf))

    def _list(self, unit: int, step: int) -> slice:
        at = unit * self._horizon + step
        return slice(self._starts[at], self._starts[at + 1])


def _finite(values: Floats) -> Floats:
    """A ray multiplies welfare by 0, so it must stay finite. Any floor keeps the bound valid."""
    if values.min(initial=0) > -np.inf:
        return values
    reached = values[values > -np.inf]
    return np.asarray(np.maximum(values, reached.min(initial=0) - 10 * (abs(reached.max(initial=0)) + 1)))
