"""How a round's constraints are laid out in messages, and what they mean at one bus."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from deeds.cases.grid import Ints
from deeds.cases.problem import Floats

BLOCK = 24
"""Covariances are kept within blocks of this many steps, so that messages grow linearly with the horizon."""


def blocks(steps: Ints) -> list[slice]:
    """The runs of constraints whose steps share a block. Blocks count from the first step."""
    edges = np.flatnonzero(np.diff((steps - steps[:1]) // BLOCK, prepend=-1)).tolist()
    return [slice(first, end) for first, end in pairwise([*edges, len(steps)])]


@lru_cache(maxsize=8)
def triangle(size: int) -> tuple[Ints, Ints]:
    rows, columns = np.nonzero(np.arange(size)[:, None] <= np.arange(size))
    return rows, columns


def usage_per_level(factors: Floats) -> Floats:
    """What one level injected at a bus adds to each constraint of a step."""
    return np.concatenate([[-1.0], factors, -factors])


@dataclass(frozen=True, eq=False)
class Layout:
    steps: Ints
    usage: Floats

    def bus_prices(self, prices: Floats, until: int) -> Floats:
        """[trial, step]: what an injection here earns, given [trial, constraint] prices."""
        earned = np.zeros((len(prices), until))
        if len(self.steps):
            earned[:, self.steps[self._firsts]] = -np.add.reduceat(prices * self.usage, self._firsts, axis=1)
        return earned

    def covariance(self, by_lag: Floats) -> Floats:
        """[trial, pair of constraints], from the [trial, step, lag] covariance of the injection."""
        steps, lags, products = self._pairs
        return by_lag[:, steps, lags] * products

    def at(self, step: int) -> slice:
        return slice(*self.steps.searchsorted([step, step + 1]))

    @cached_property
    def _firsts(self) -> Ints:
        return np.flatnonzero(np.diff(self.steps, prepend=-1))

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints, Floats]:
        pairs = [np.add(triangle(block.stop - block.start), block.start) for block in blocks(self.steps)]
        rows, columns = np.concatenate([np.empty((2, 0), np.int64), *pairs], axis=1)
        return (
            self.steps[rows],
            self.steps[columns] - self.steps[rows],
            self.usage[rows] * self.usage[columns],
        )


def layout_of(constraints: Ints, usage: Floats) -> Layout:
    steps, columns = np.divmod(constraints, len(usage))
    return Layout(steps, usage[columns])
