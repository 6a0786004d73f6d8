"""A tied response in blocks of steps, whose size grows only in proportion to the horizon.

A device's rotations run through its variables in order of time. All that the steps before a boundary pass on
to those after it is its *state*: a number for each equality that spans the boundary, of which there are at
most two. The response is therefore quasiseparable, and each block is described by

- its own response, as if the horizon ended with it;
- the same between the entering state and the block's steps, and between that state and itself;
- the state that leaves, for a unit of each step's price and of each entering state.

`root.quasiseparable` puts these together.
"""

from itertools import pairwise

import numpy as np

from deeds.agents.backends.newton import arrays as a
from deeds.agents.backends.newton.arrays import BLOCK, LANES, Port
from deeds.agents.backends.responses.layout import triangle
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats


class Blocks:
    def __init__(self, port: Port) -> None:
        self._horizon, self._count = len(port.base), -(-len(port.base) // BLOCK)
        cuts = np.array([self._cuts(port, *ends) for ends in pairwise(port.starts[:, 0].tolist())])
        self.port = port._replace(cuts=cuts)
        """It shares its arrays with the given one."""
        self._devices, self.ranks = np.nonzero((cuts[:, :, 1:] >= 0).any(axis=1))
        """[state]: 0 for a device's first, and 1 for its second."""

    def _cuts(self, port: Port, first: int, end: int) -> Ints:
        """One device's part of `Port.cuts`."""
        rows, variables = port.places[:3, first:end], port.places[3, first:end]
        injects = port.variables[a.INJECTS, variables] != 0
        own = np.where(injects, port.steps[variables] // BLOCK, 0)
        blocks = np.maximum.accumulate(own)
        cuts = blocks.searchsorted(np.arange(self._count + 1))
        which, at = np.nonzero(port.tied[a.COEFFICIENTS, first:end])
        since, until = np.full(port.equalities.shape[1], end), np.zeros(port.equalities.shape[1], np.int64)
        np.minimum.at(since, rows[which, at], at)
        np.maximum.at(until, rows[which, at], at)
        until[rows[2, 0]] = end - first - 1  # Rotations fill in the last equality.
        spanning = rows[:, cuts - 1].T
        is_live = (since[spanning] < cuts[:, None]) & (cuts[:, None] <= until[spanning])
        is_live[:, 1:] &= spanning[:, 1:] != spanning[:, :-1]
        spanning = -np.sort(-np.where(is_live, spanning, -1))
        if (own != blocks)[injects].any() or (spanning[:, 2] >= 0).any():
            raise ValueError("a device's equalities must follow the order of the steps")
        return np.column_stack([first + cuts, spanning[:, :2]])

    def parts(self, response: Floats) -> tuple[Floats, Floats]:
        """From what `Backend.linearise` gives: the port's row of `Linearisation.tied`, and its `states`."""
        untied = np.zeros(self._count * BLOCK)
        untied[: self._horizon] = response[: self._horizon]
        lines = response[self._horizon :].reshape(-1, self._count, a.BLOCK_LINES, LANES)
        own, diagonal = lines[:, :, :BLOCK].sum(axis=0), np.arange(BLOCK)
        own[:, diagonal, diagonal] += untied.reshape(-1, BLOCK)
        which: Ints = np.add.outer(self.ranks, (a.ENTERING, a.LEAVING))
        states = lines[self._devices[:, None], :, which]
        return own[:, *triangle(BLOCK)].ravel(), states.reshape(-1, 2 * self._count * LANES)
