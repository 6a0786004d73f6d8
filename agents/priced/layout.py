"""How a round's constraints are laid out in messages, and what they mean at one bus."""

from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from deeds.cases.grid import Ints
from deeds.cases.problem import Floats

BLOCK = 24
"""The most steps that a block of covariances spans, so that messages grow linearly with the horizon."""


def blocks(steps: Ints, span: int) -> list[slice]:
    """The runs of constraints whose steps share a block. Blocks count from the first step."""
    if not len(steps):
        return []
    edges = steps.searchsorted(np.arange(steps[0], steps[-1] + 1, span)).tolist()
    return [slice(first, end) for first, end in pairwise([*edges, len(steps)]) if first < end]


@lru_cache(maxsize=4)
def triangle(size: int) -> tuple[Ints, Ints]:
    rows, columns = np.nonzero(np.arange(size)[:, None] <= np.arange(size))
    return rows, columns


def usage_per_level(factors: Floats) -> Floats:
    """What one level injected at a bus adds to each constraint of a step."""
    return np.concatenate([[-1.0], factors, -factors])


class Layout:
    """Each constraint's step, and what one level injected at this bus adds to it."""

    def __init__(self, constraints: Ints, usage: Floats, span: int = 1, near: int = 0) -> None:
        self.steps, columns = np.divmod(constraints, len(usage))
        self.usage, self._span, self._near = usage[columns], span, near
        changes = np.ones(len(constraints), bool)
        changes[1:] = self.steps[1:] != self.steps[:-1]
        (self._firsts,) = changes.nonzero()

    def bus_prices(self, prices: Floats, until: int) -> Floats:
        """[trial, step]: what an injection here earns, given [trial, constraint] prices."""
        earned = np.zeros((len(prices), until))
        if len(self.steps):
            earned[:, self.steps[self._firsts]] = -np.add.reduceat(prices * self.usage, self._firsts, axis=1)
        return earned

    def covariance(self, by_lag: Floats) -> NDArray[np.float32]:
        """[trial, pair of constraints], from the [trial, step, lag] covariance of the injection."""
        places, products = self._pairs
        return by_lag.astype(np.float32).reshape(len(by_lag), -1).take(places, axis=1) * products

    def at(self, step: int) -> slice:
        return slice(*self.steps.searchsorted([step, step + 1]))

    @cached_property
    def _pairs(self) -> tuple[Ints, NDArray[np.float32]]:
        places, products = [], []
        for block in blocks(self.steps[: self._near], self._span):
            rows, columns = triangle(block.stop - block.start)
            steps, usage = self.steps[block], self.usage[block]
            places.append((steps * (self._span - 1))[rows] + steps[columns])
            products.append(usage[rows] * usage[columns])
        return np.concatenate(places), np.concatenate(products, dtype=np.float32)
