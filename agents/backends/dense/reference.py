"""Dense tables in NumPy: the reference for `Backend.fill_table` and `Backend.join_tables`."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from deeds.agents.backends.dense.table import Box, Table
from deeds.cases.model.problem import Floats


def fill_table(box: Box, gains: Sequence[Floats], ramp_up: int, ramp_down: int) -> Table:
    values = gains[0]
    levels = [np.arange(low, high + 1) for low, high in zip(box.low, box.high, strict=True)]
    for (before, after), gain in zip(pairwise(levels), gains[1:], strict=True):
        allowed = (after <= before[:, None] + ramp_up) & (after >= before[:, None] - ramp_down)
        values = values[..., None] + np.where(allowed, gain, -np.inf)
    return Table(box, values)


def join_tables(left: Table, right: Table, box: Box) -> Table:
    large, small = (left, right) if left.box.size >= right.box.size else (right, left)
    joined = Table.unreachable(box)
    small = small.part(box - large.box)
    cells = np.argwhere(small.values > -np.inf)
    # Each cell of the small table shifts the large one; these are the parts that then overlap the box.
    shifts = cells + np.array(small.box.low) + large.box.low - box.low
    starts = np.maximum(shifts, 0)
    stops = np.minimum(shifts + large.box.shape, box.shape)
    corners = np.stack([starts, stops, starts - shifts, stops - shifts], axis=1)
    for gain, corner in zip(small.values[tuple(cells.T)], corners, strict=True):
        start, stop, first, last = corner.tolist()
        target = joined.values[tuple(map(slice, start, stop))]
        np.maximum(target, large.values[tuple(map(slice, first, last))] + gain, out=target)
    # Which of 0.0 and -0.0 a maximum returns depends on the order; adding zero leaves only 0.0.
    np.add(joined.values, 0.0, out=joined.values)
    return joined
