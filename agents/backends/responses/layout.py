"""How a round's constraints are laid out, and what they mean at one bus.

With L lines, each step has 1 + 2L: balance, then each line forwards, then each backwards.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats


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


def steps_and_usage(constraints: Ints, ptdf: Floats) -> tuple[Ints, Floats]:
    """Each constraint's step, and what one level injected at a bus with these PTDFs adds to it."""
    steps, columns = np.divmod(constraints, 1 + 2 * len(ptdf))
    return steps, np.concatenate([[-1.0], ptdf, -ptdf])[columns]


def bus_prices(constraints: Ints, ptdf: Floats, prices: Floats, until: int) -> Floats:
    """[trial, step]: what an injection at the bus earns, given [trial, constraint] prices."""
    steps, usage = steps_and_usage(constraints, ptdf)
    return 0.0 - np.array([np.bincount(steps, row * usage, until) for row in prices])
