"""The row join on a GPU. The device scores every pair and drops the losers; the host ranks the few left."""

from typing import Any

import numpy as np

from deeds.agents.backends.cuda.device import THREADS, Device
from deeds.agents.backends.interface import Rows
from deeds.agents.backends.rows.reference import best_per_cell
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

LEFT_ROWS = 16
"""Per block, as in kernels.cu."""
MOST_PAIRS = 1 << 22
"""In one launch, so that the threshold tightens as the join goes."""


def join_rows(
    device: Device, left: Rows, right: Rows, low: Floats, high: Floats, keep: int
) -> tuple[Ints, Ints]:
    height, width, columns = len(left.cost), len(right.cost), 1 + len(left.deviation) + len(low)
    pairs, scores = np.empty(0, np.int64), np.empty(0)
    if not height * width:
        return pairs, pairs
    # A fifth of the budget each: left rows, right rows, the pairs found, the claims on cells, and the bounds.
    share, row_bytes = device.budget_bytes // 5, 8 * (columns + 1)
    most_rows, most_pairs = max(share // row_bytes, 1), max(min(share // 16, MOST_PAIRS, height * width), 1)
    wide = min(width, most_rows, most_pairs)
    most_tall, slots = min(most_rows, most_pairs // wide), min(most_pairs, 64 * keep)
    device.make_room((most_tall + wide + 2) * row_bytes + 16 * (most_pairs + slots))
    bounds = device.upload(np.append(np.column_stack([low, high]), 0.0))
    claims = device.upload(np.full(2 * slots, np.iinfo(np.uint64).max, np.uint64))
    found = device.empty(most_pairs, np.int64), device.empty(most_pairs)

    def candidates(ours: slice, theirs: tuple[Any, Any, int], threshold: float) -> list[Any]:
        side, count = _upload(device, left, ours), device.upload(np.zeros(1, np.uint64))
        blocks = -(-side[2] // LEFT_ROWS) * -(-theirs[2] // THREADS)
        inputs = *side, *theirs, len(left.deviation), columns, bounds, threshold
        device.launch("join_rows", blocks, LEFT_ROWS * columns, *inputs, claims, slots, count, *found)
        length = int(device.download(count)[0])
        return [device.download(array[:length]) for array in found]

    # The first launches are small: until `keep` cells are known, there is no threshold to sift by.
    tall = min(4 * keep // wide + 1, most_tall)
    for first_right in range(0, width, wide):
        theirs, first_left = _upload(device, right, slice(first_right, first_right + wide)), 0
        while first_left < height:
            threshold = float(scores[-1]) if len(scores) == keep else np.inf
            places, fresh = candidates(slice(first_left, first_left + tall), theirs, threshold)
            i, j = np.divmod(places, theirs[2])
            pairs = np.concatenate([pairs, (first_left + i) * width + first_right + j])
            pairs, scores = best_per_cell(left, right, pairs, np.concatenate([scores, fresh]), keep)
            first_left, tall = first_left + tall, min(4 * tall, most_tall)
        del theirs
    return pairs // width, pairs % width


def _upload(device: Device, side: Rows, rows: slice) -> tuple[Any, Any, int]:
    columns = np.vstack([side.cost[rows], side.deviation[:, rows], side.bounded[:, rows]], dtype=np.float64)
    return device.upload(columns), device.upload(side.cell[rows].astype(np.uint64)), columns.shape[1]
