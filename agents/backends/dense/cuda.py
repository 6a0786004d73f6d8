"""Dense tables on a GPU, in chunks where they pass its budget."""

from collections.abc import Callable, Sequence

import numpy as np

from deeds.agents.backends.cuda.device import THREADS, Device
from deeds.agents.backends.dense.table import Box, Table, join_layout
from deeds.cases.model.problem import Floats

MOST_THREAD_STEPS = 1 << 13
"""In one launch of the join, where a thread takes a step for each right cell."""
ROW_STEPS, AXIS_STEPS = 32, 16
"""What a thread spends on starting a right row, and on one axis of a cell that it fills."""


def fill_table(device: Device, box: Box, gains: Sequence[Floats], ramp_up: int, ramp_down: int) -> Table:
    if not box.size:
        return Table.unreachable(box)
    needed = 8 * (box.size + sum(box.shape) + 2 * len(gains))
    if needed > device.budget_bytes:

        def fill(half: Box) -> Table:
            parts = [gain[place] for gain, place in zip(gains, half.within(box), strict=True)]
            return fill_table(device, half, parts, ramp_up, ramp_down)

        return _by_halves(box, fill)
    device.make_room(needed)
    cells, layout = device.empty(box.size), device.upload(np.array([box.low, box.shape], dtype=np.int64))
    inputs = device.upload(np.concatenate(gains)), layout, len(gains), ramp_up, ramp_down
    device.launch("fill_table", -(-box.size // THREADS), AXIS_STEPS * len(gains), *inputs, cells, box.size)
    return device.keep(box, cells)


def join_tables(device: Device, left: Table, right: Table, box: Box) -> Table:
    if not (left.box.size and right.box.size and (box & (left.box + right.box)).size):
        return Table.unreachable(box)
    if left.box.size < right.box.size:
        left, right = right, left
    needed = 8 * (left.box.size + right.box.size + box.size + 4 * len(box.low))
    if needed > device.budget_bytes:
        return _join_in_chunks(device, left, right, box)
    device.make_room(needed, left, right)
    cells, layout = device.empty(box.size), device.upload(join_layout(left.box, right.box, box))
    length, right_length = box.shape[-1], right.box.shape[-1]
    blocks = box.size // length * -(-length // THREADS)
    operands = device.cells_of(left), device.cells_of(right)
    span = max(MOST_THREAD_STEPS * right_length // (right_length + ROW_STEPS), 1)
    for begin in range(0, right.box.size, span):
        end = min(begin + span, right.box.size)
        steps = end - begin + ROW_STEPS * -(-(end - begin) // right_length)
        device.launch("join_tables", blocks, steps, *operands, cells, layout, len(box.low), begin, end)
    return device.keep(box, cells)


def _join_in_chunks(device: Device, large: Table, small: Table, box: Box) -> Table:
    """Halves the largest of the three. A maximum is exact, so the order of the chunks cannot show."""

    def join(ours: Table, keys: Box) -> Table:
        ours = ours.part(keys - small.box)
        return join_tables(device, ours, small.part(keys - ours.box), keys)

    if box.size >= large.box.size:
        return _by_halves(box, lambda half: join(large, half))
    first, second = (join(large.part(half), box).values for half in _halves(large.box))
    return Table(box, np.maximum(first, second))


def _by_halves(box: Box, compute: Callable[[Box], Table]) -> Table:
    values = np.empty(box.shape)
    for half in _halves(box):
        values[half.within(box)] = compute(half).values
    return Table(box, values)


def _halves(box: Box) -> tuple[Box, Box]:
    if box.size == 1:
        raise MemoryError("the device's budget does not hold a single cell")
    axis = box.shape.index(max(box.shape))
    high, low = list(box.high), list(box.low)
    high[axis] = (box.low[axis] + box.high[axis]) // 2
    low[axis] = high[axis] + 1
    return Box(box.low, tuple(high)), Box(tuple(low), box.high)
