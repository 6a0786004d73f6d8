"""The row join against a plain loop, on every instruction set."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deeds.agents.backends.interface import Rows
from deeds.agents.backends.rows import reference as rows_numpy


def random_join(seed, most_rows):
    """Small whole numbers, so that ties and shared cells are common."""
    rng = np.random.default_rng(seed)
    bounds, deviations, cells = rng.integers(0, 3), rng.integers(0, 4), rng.choice([3, 40, 2**62])

    def side():
        n = rng.integers(0, most_rows)
        return Rows(
            rng.integers(0, 9, n) / 3,
            rng.integers(-5, 6, (bounds, n)).astype(float),
            rng.integers(-4, 5, (deviations, n)) / 7,
            rng.integers(-cells, cells, n).astype(np.uint64),
        )

    return side(), side(), np.full(bounds, -4.0), np.full(bounds, 3.0), int(rng.choice([1, 7, 100, 10**9]))


@given(st.integers(0, 2**32))
def test_numpy_equals_a_plain_loop(seed):
    left, right, low, high, keep = random_join(seed, 14)
    winners = {}
    for i, j in itertools.product(range(len(left.cost)), range(len(right.cost))):
        total = left.bounded[:, i] + right.bounded[:, j]
        if (total >= low).all() and (total <= high).all():
            score = left.cost[i] + right.cost[j]
            for deviation in left.deviation[:, i] + right.deviation[:, j]:
                score += deviation * deviation
            cell = (int(left.cell[i]) + int(right.cell[j])) % 2**64
            winners[cell] = min(winners.get(cell, (np.inf,)), (score, i, j))
    expected = [(i, j) for _, i, j in sorted(winners.values())[:keep]]
    assert list(zip(*rows_numpy.join_rows(left, right, low, high, keep), strict=True)) == expected


@pytest.mark.parametrize("widest", [0, 1, 2])
@settings(max_examples=50)
@given(seed=st.integers(0, 2**32))
def test_native_equals_numpy(widest, seed):
    native = pytest.importorskip("deeds.agents.backends.rows.native", exc_type=ImportError)
    join = random_join(seed, 200)
    np.testing.assert_array_equal(native.join_rows(*join, widest), rows_numpy.join_rows(*join))
