"""A step's tables in NumPy: the reference, with the same operations in the same order as the C."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from deeds.agents.backends.interface import Rows
from deeds.agents.backends.rows import reference as rows_numpy
from deeds.agents.backends.step_tables.arrays import REDUCED_COST, USAGE, VARIANT, Choices, Guide
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

_MIXER = np.uint64(0x9E3779B97F4A7C15)
JoinRows = Callable[[Rows, Rows, Floats, Floats, int], tuple[Ints, Ints]]


def unit_table(choices: Choices) -> tuple[Floats, Floats]:
    wanted, usage = choices.reduced_cost <= choices.cost_limit, choices.usage
    levels = choices.levels[wanted]
    variant = _variant_of(levels, choices.grain, choices.salt) if choices.grain else np.zeros(len(levels))
    columns = np.vstack([choices.reduced_cost[wanted], variant, usage[:, None] * levels])
    return columns, np.vstack([choices.mean * usage, choices.variance * usage[:, None] * usage])


def join_guided(
    left: Floats, right: Floats, guide: Guide, join_rows: JoinRows = rows_numpy.join_rows
) -> tuple[Floats, Ints]:
    sides, unbounded = (_side(left, guide.aim, guide), _side(right, 0 * guide.aim, guide)), np.empty(0)
    return paired(left, right, join_rows(*sides, unbounded, unbounded, guide.keep))


def paired(left: Floats, right: Floats, pairs: tuple[Ints, Ints]) -> tuple[Floats, Ints]:
    """The columns of a row join's pairs, and their [side, pair] row numbers."""
    rows = np.array(pairs)
    return left.take(rows[0], axis=1) + right.take(rows[1], axis=1), rows


def cells_of(columns: Floats, widths: Floats, variants: int) -> NDArray[np.uint64]:
    coordinates = np.rint(columns[USAGE] / widths[:, None]).astype(np.int64)
    mixers = (np.arange(1, len(widths) + 1, dtype=np.uint64) * _MIXER) ** np.uint64(3) | np.uint64(1)
    # In the top bits, so that variants add up modulo their number.
    variant = columns[VARIANT].astype(np.uint64) * np.uint64(2**64 // variants % 2**64)
    return np.asarray(mixers @ coordinates.view(np.uint64) + variant)


def _variant_of(levels: Floats, grain: float, salt: int) -> Floats:
    mixed = (np.floor(levels / grain).astype(np.int64).view(np.uint64) + np.uint64(salt)) * _MIXER
    return np.asarray((mixed ^ mixed >> np.uint64(29)) * _MIXER >> np.uint64(40), dtype=np.float64)


def _side(columns: Floats, aim: Floats, guide: Guide) -> Rows:
    deviation = np.zeros((len(aim), columns.shape[1]))
    for weights, usage in zip(guide.whiten.T, columns[USAGE] - aim[:, None], strict=True):
        deviation += weights[:, None] * usage
    return Rows(
        columns[REDUCED_COST], columns[:0], deviation, cells_of(columns, guide.widths, guide.variants)
    )
