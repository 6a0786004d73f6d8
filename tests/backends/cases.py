"""Seeded dense tables with the awkward cases in them: ties, holes, both zeros and boxes that barely meet."""

import numpy as np

from deeds.agents.backends.dense.table import Box, Table


def _welfare(rng, shape):
    values = rng.choice(
        [rng.integers(-3, 4, shape) / 3, rng.normal(size=shape), -np.zeros(shape)], p=[0.4, 0.5, 0.1]
    )
    return np.where(rng.random(shape) < rng.choice([0, 0.3, 0.9]), -np.inf, values)


def _shape(rng, axes, longest):
    return (*rng.integers(1, 4, axes - 1).tolist(), int(rng.integers(1, rng.choice([3, 12, longest]) + 1)))


def random_dense_join(seed, longest):
    rng = np.random.default_rng(seed)
    axes = int(rng.choice([1, 1, 2, 2, 3, 4]))
    left, right = (
        Table.at(rng.integers(-50, 50, axes).tolist(), _welfare(rng, _shape(rng, axes, longest)))
        for _ in "lr"
    )
    whole = left.box + right.box
    low = whole.low + rng.integers(-1, np.array(whole.shape) // 2 + 1)
    high = np.maximum(whole.high - rng.integers(-1, np.array(whole.shape) // 2 + 1), low)
    return left, right, Box(tuple(low.tolist()), tuple(high.tolist()))


def random_fill(seed, longest):
    rng = np.random.default_rng(seed)
    shape = _shape(rng, int(rng.integers(1, 5)), longest)
    box = Table.at(rng.integers(-2, 3, len(shape)).tolist(), np.empty(shape)).box
    return box, [_welfare(rng, length) for length in shape], *rng.choice([0, 1, 3, 2**40], 2).tolist()


def assert_same_bits(table, expected):
    assert table.box == expected.box
    np.testing.assert_array_equal(table.values.view(np.uint64), expected.values.view(np.uint64))
