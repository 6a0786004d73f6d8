"""The dense join through the C kernel."""

import numpy as np

from deeds.agents.backends.dense import _dense
from deeds.agents.backends.dense.table import Box, Table, join_layout

INSTRUCTION_SETS = ("portable", "avx2", "avx512")
WIDEST = _dense.widest()


def join_tables(left: Table, right: Table, box: Box, instructions: int = WIDEST) -> Table:
    left = left.part(box - right.box)
    right = right.part(box - left.box)
    if not (box.size and left.box.size and right.box.size):
        return Table.unreachable(box)
    if left.box.shape[-1] < right.box.shape[-1]:
        left, right = right, left
    values = np.empty(box.shape)
    operands = np.ascontiguousarray(left.values), np.ascontiguousarray(right.values)
    _dense.join(*operands, values, join_layout(left.box, right.box, box), instructions)
    return Table(box, values)
