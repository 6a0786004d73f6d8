"""The row join in NumPy: the reference for `Backend.join_rows`."""

import numpy as np

from deeds.agents.backends.interface import Rows
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

PAIRS_AT_ONCE = 1 << 20


def join_rows(left: Rows, right: Rows, low: Floats, high: Floats, keep: int) -> tuple[Ints, Ints]:
    width = max(len(right.cost), 1)
    block = max(PAIRS_AT_ONCE // width, 1)
    pairs, scores = np.empty(0, np.int64), np.empty(0)
    for first in range(0, len(left.cost), block):
        found = _scores(left, slice(first, first + block), right, low, high).ravel()
        fresh = np.flatnonzero(found < (scores[-1] if len(scores) == keep else np.inf))
        pairs, scores = np.concatenate([pairs, fresh + first * width]), np.concatenate([scores, found[fresh]])
        pairs, scores = best_per_cell(left, right, pairs, scores, keep)
    return pairs // width, pairs % width


def best_per_cell(left: Rows, right: Rows, pairs: Ints, scores: Floats, keep: int) -> tuple[Ints, Floats]:
    """The winners among scored pairs, best first. Pair (i, j) is numbered i · (right rows) + j."""
    order = np.lexsort((pairs, scores))
    rows, columns = np.divmod(pairs[order], max(len(right.cost), 1))
    _, firsts = np.unique(left.cell[rows] + right.cell[columns], return_index=True)
    winners = order[np.sort(firsts)[:keep]]
    return pairs[winners], scores[winners]


def _scores(left: Rows, part: slice, right: Rows, low: Floats, high: Floats) -> Floats:
    scores = left.cost[part, None] + right.cost
    for ours, theirs in zip(left.deviation, right.deviation, strict=True):
        deviation = ours[part, None] + theirs
        scores += deviation * deviation
    for ours, theirs, least, most in zip(left.bounded, right.bounded, low, high, strict=True):
        total = ours[part, None] + theirs
        scores[(total < least) | (total > most)] = np.inf
    return scores
