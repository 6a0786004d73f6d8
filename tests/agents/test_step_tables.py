"""A step's tables against a plain loop, and C against NumPy bit for bit."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deeds.agents.backends.checkup import identical
from deeds.agents.backends.step_tables import reference as step_tables_numpy
from deeds.agents.backends.step_tables.arrays import Choices, Guide


@pytest.fixture(scope="module")
def native():
    return pytest.importorskip("deeds.agents.backends.step_tables.native", exc_type=ImportError)


def random_choices(rng, size, most_rows):
    levels = np.unique(rng.integers(-99, 99, rng.integers(most_rows))).astype(float)
    cost = np.where(rng.random(len(levels)) < 0.1, np.inf, rng.random(len(levels)))
    usage, (mean, variance) = np.append(-1, rng.normal(size=size - 1)), rng.random(2)
    limit, grain = rng.choice([0.5, 1e300]), rng.choice([0, 1, 2.5])
    return Choices(levels, cost, usage, mean, variance, limit, grain, int(rng.integers(2**63)))


def random_guided_join(seed, most_rows):
    rng = np.random.default_rng(seed)
    size, variants, keep = (int(rng.choice(among)) for among in ([1, 2, 5], [1, 4], [1, 30, 500]))
    left, right = (step_tables_numpy.unit_table(random_choices(rng, size, most_rows))[0] for _ in "lr")
    whiten, aim, widths = rng.normal(size=(size, size)) / 99, rng.normal(size=size), rng.uniform(1, 60, size)
    return left, right, Guide(whiten, aim, widths, variants, keep)


def test_a_unit_has_a_row_for_each_level_within_the_limit_and_a_variant_for_each_grain():
    levels, cost = np.array([-1.0, 0, 1, 2, 3]), np.array([0.5, 0, 0.25, 9, 1])
    choices = Choices(levels, cost, np.array([-1, 0.5]), 2.0, 4.0, 1.0, 2.0, 7)
    (costs, variants, *usage), moments = step_tables_numpy.unit_table(choices)
    assert costs.tolist() == [0.5, 0, 0.25, 1]
    assert np.array(usage).tolist() == [[1, 0, -1, -3], [-0.5, 0, 0.5, 1.5]]
    assert variants[1] == variants[2]
    assert len(set(variants)) == 3
    assert moments.tolist() == [[-2, 1], [4, -2], [-2, 1]]


@settings(max_examples=50)
@given(st.integers(0, 2**32))
def test_the_guided_join_equals_a_plain_loop(seed):
    left, right, guide = random_guided_join(seed, 14)
    winners = {}
    for (i, ours), (j, theirs) in itertools.product(enumerate(left.T), enumerate(right.T)):
        cost, variant, *usage = ours + theirs
        cell = (
            variant % guide.variants,
            *np.rint(ours[2:] / guide.widths) + np.rint(theirs[2:] / guide.widths),
        )
        score = cost + np.sum((guide.whiten @ (usage - guide.aim)) ** 2)
        winners[cell] = min(winners.get(cell, (np.inf,)), (score, i, j))
    expected = [[i, j] for _, i, j in sorted(winners.values())[: guide.keep]]
    columns, rows = step_tables_numpy.join_guided(left, right, guide)
    assert rows.T.tolist() == expected
    assert columns.T.tolist() == [(left[:, i] + right[:, j]).tolist() for i, j in expected]


@given(seed=st.integers(0, 2**32), size=st.integers(1, 4))
def test_a_native_unit_table_equals_numpy(native, seed, size):
    choices = random_choices(np.random.default_rng(seed), size, 50)
    assert identical(native.unit_table(choices), step_tables_numpy.unit_table(choices))


@pytest.mark.parametrize("widest", [0, 1, 2])
@settings(max_examples=40)
@given(seed=st.integers(0, 2**32))
def test_the_native_join_equals_numpy(native, widest, seed):
    job = random_guided_join(seed, 200)
    assert identical(native.join_guided(*job, widest), step_tables_numpy.join_guided(*job))
