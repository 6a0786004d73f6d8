"""Phase 2: one unit over one window, and its table."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from deeds.agents.backends.dense.table import Box
from deeds.agents.units import Unit
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.tables import Iteration

LOOKAHEAD = 32
"""Without a cap, the work would grow as the square of the horizon."""


def later_steps(window: range, horizon: int) -> range:
    """The steps whose demand a window must keep within reach."""
    return range(window.stop, min(window.stop + LOOKAHEAD, horizon))


class Span:
    def __init__(self, unit: Unit, steps: range, previous: int | None) -> None:
        """`previous` is its level at the step before the window, if there is such a step."""
        self.unit, self.steps = unit, steps
        self._later = later_steps(steps, len(unit.bands))
        self._ramped = min(unit.ramp_up, unit.ramp_down) < np.ptp(unit.reach)
        low, high = self._reach(None if previous is None else np.array(previous), steps)
        self.box = Box(tuple(low.tolist()), tuple(high.tolist()))
        self.joint = bool(
            ((high[1:] - low[:-1] > unit.ramp_up) | (high[:-1] - low[1:] > unit.ramp_down)).any()
        )
        """Whether a ramp can bind within the window. If none can, its table separates by step."""

    def ahead(self, last: Ints) -> Ints:
        """[candidate, 2, later step]: the lowest and highest level in reach after each `last` level."""
        return self._reach(last, self._later)

    def gains(self, box: Box, slopes: Floats, order: Iteration) -> list[Floats]:
        """Per step, the penalised welfare of each level of `box`."""
        unit, gains = self.unit, []
        for axis, step in enumerate(self.steps):
            levels = np.arange(box.low[axis], box.high[axis] + 1)
            penalty = slopes[axis] * levels
            if step == self.steps[-1] and self._ramped and order.reserve.any():
                ends = self._ends(levels, self._later)
                for (low, high), (cost, reward) in zip(ends, order.reserve.T, strict=True):
                    penalty += cost * low - reward * high
            gain = unit.welfare(step, levels) - unit.discount[step] * unit.step_mw * penalty
            bands = unit.bands[step]
            for (_, below), (above, _) in pairwise(bands):
                gain[(levels > below) & (levels < above)] = -np.inf
            gains.append(gain)
        return gains

    def _reach(self, levels: Ints | None, steps: range) -> Ints:
        if levels is None or not self._ramped or not steps:
            return self.unit.reach[:, steps.start : steps.stop]
        return np.array(list(self._ends(levels, steps))).T

    def _ends(self, levels: Ints, steps: range) -> Iterator[tuple[Ints, Ints]]:
        """Step by step, the lowest and highest level that each of `levels` can get to, zones included."""
        low = high = levels
        for step in steps:
            bands = self.unit.bands[step]
            low = np.maximum(low - self.unit.ramp_down, bands[0][0])
            high = np.minimum(high + self.unit.ramp_up, bands[-1][1])
            for (_, below), (above, _) in pairwise(bands):
                low = np.where((low > below) & (low < above), above, low)
                high = np.where((high > below) & (high < above), below, high)
            yield low, high
