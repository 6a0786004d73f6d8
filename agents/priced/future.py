"""The value function of a unit's later steps, which lets a round on a long horizon stop early."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from deeds.agents.backends.responses.trajectories import Lattice
from deeds.cases.model.problem import Floats


def future_gains(lattice: Lattice, prices: Floats, bounds: Floats) -> Floats:
    """[level]: at least the most that its unit can gain from it in all later steps, at [step] prices."""
    future, horizon, starts = np.zeros(len(lattice.levels)), len(prices), lattice.starts.tolist()
    for unit, (up, down) in enumerate(lattice.ramps.tolist()):
        ahead = np.zeros(1)
        for step in range(horizon - 1, 0, -1):
            before, first, end = starts[unit * horizon + step - 1 : unit * horizon + step + 2]
            earlier, levels = lattice.levels[before:first], lattice.levels[first:end]
            allowed = (bounds[0, unit, step] <= levels) & (levels <= bounds[1, unit, step])
            gains = np.where(allowed, lattice.welfare[first:end] + prices[step] * levels + ahead, -np.inf)
            ahead = _window_maxima(gains, levels, earlier - down, earlier + up)
            # A ray multiplies welfare by 0, so it must stay finite. Any finite value keeps the bound valid.
            reached = ahead[ahead > -np.inf]
            floor = reached.min(initial=0) - 1e3 * (np.abs(reached).max(initial=0) + 1)
            future[before:first] = np.maximum(ahead, floor)
    return future


def _window_maxima(values: Floats, levels: Floats, low: Floats, high: Floats) -> Floats:
    first, end = levels.searchsorted(low), levels.searchsorted(high, "right")
    if not first.any() and (end == len(levels)).all():
        return np.full(len(first), values.max(initial=-np.inf))
    maxima = np.maximum.reduceat(np.append(values, -np.inf), np.column_stack([first, end]).ravel())[::2]
    return np.where(first < end, maxima, -np.inf)


@contextmanager
def ending_at(lattice: Lattice, until: int, future: Floats) -> Iterator[None]:
    """Adds the future to the welfare of step `until` - 1. In place, because a copy would span the horizon."""
    starts, horizon = lattice.starts, (len(lattice.starts) - 1) // len(lattice.ramps)
    lists = [slice(starts.item(at - 1), starts.item(at)) for at in range(until, len(starts), horizon)]
    saved = [lattice.welfare[where].copy() for where in lists]
    for where in lists:
        lattice.welfare[where] += future[where]
    try:
        yield
    finally:
        for where, welfare in zip(lists, saved, strict=True):
            lattice.welfare[where] = welfare
