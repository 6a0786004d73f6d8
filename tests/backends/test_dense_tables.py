"""Dense tables: NumPy against plain loops, and C against NumPy on every instruction set."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deeds.agents.backends.dense import reference as dense_numpy
from deeds.agents.backends.dense.table import Box, Table, best_split
from tests.backends.cases import assert_same_bits, random_dense_join, random_fill

seeds = st.integers(0, 2**32)


@pytest.fixture(scope="module")
def native():
    return pytest.importorskip("deeds.agents.backends.dense.native", exc_type=ImportError)


def cells(table):
    return {tuple(np.add(i, table.box.low).tolist()): value for i, value in np.ndenumerate(table.values)}


@given(seeds)
def test_a_unit_table_holds_the_welfare_of_each_trajectory_that_keeps_its_ramps(seed):
    box, gains, up, down = random_fill(seed, 6)
    for key, value in cells(dense_numpy.fill_table(box, gains, up, down)).items():
        total = sum(gain[level - low] for gain, level, low in zip(gains, key, box.low, strict=True))
        assert value == (total if all(-down <= b - a <= up for a, b in pairwise(key)) else -np.inf)


@settings(max_examples=60)
@given(seeds)
def test_a_join_and_its_splits_equal_a_plain_loop(seed):
    left, right, box = random_dense_join(seed, 6)
    best, rights = {}, cells(right)
    for a, ours in cells(left).items():
        for b, theirs in rights.items():
            key = tuple(map(sum, zip(a, b, strict=True)))
            if ours + theirs > best.get(key, (-np.inf,))[0]:
                best[key] = ours + theirs, (a, b)
    for key, value in cells(dense_numpy.join_tables(left, right, box)).items():
        assert (value, best_split(left, right, key)) == best.get(key, (-np.inf, None))


@pytest.mark.parametrize("instructions", [0, 1, 2], ids=["portable", "avx2", "avx512"])
@given(seed=seeds)
def test_native_gives_the_same_bits(native, instructions, seed):
    join = random_dense_join(seed, 200)
    assert_same_bits(native.join_tables(*join, instructions), dense_numpy.join_tables(*join))


def test_tables_that_cannot_meet_in_the_box_give_nothing(native):
    table = Table.at([0], np.ones(3))
    for join in (native.join_tables, dense_numpy.join_tables):
        assert join(table, table, Box((7,), (8,))).values.tolist() == [-np.inf, -np.inf]


@pytest.mark.parametrize("layout", [[[4], [3], [5], [0]], [[3], [3], [0], [0]], [[-3], [3], [5], [0]], []])
def test_the_kernel_refuses_a_layout_that_its_arrays_do_not_have(native, layout):
    with pytest.raises(ValueError, match="layout"):
        native._dense.join(np.ones(3), np.ones(3), np.empty(5), np.array(layout, dtype=np.int64), 0)
