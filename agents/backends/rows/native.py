"""The row join in C. Importing this fails where the extension was not built."""

import numpy as np

from deeds.agents.backends.interface import Rows
from deeds.agents.backends.rows import _rows
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats


def join_rows(
    left: Rows, right: Rows, low: Floats, high: Floats, keep: int, widest: int = 2
) -> tuple[Ints, Ints]:
    """`widest` caps the instruction set: 0 portable, 1 AVX2, 2 AVX-512."""
    arrays = [
        np.ascontiguousarray(array, dtype)
        for side in (left, right)
        for array, dtype in (
            (side.cost, "f8"),
            (side.bounded, "f8"),
            (side.deviation, "f8"),
            (side.cell, "u8"),
        )
    ]
    limits = np.ascontiguousarray(low, "f8"), np.ascontiguousarray(high, "f8")
    pairs = np.frombuffer(_rows.join_rows(*arrays, *limits, len(left.deviation), keep, widest), np.int64)
    return np.divmod(pairs, max(len(right.cost), 1))
