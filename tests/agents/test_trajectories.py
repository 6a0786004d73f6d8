"""The trajectory pass against enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deeds.agents.backends.responses import trajectories_reference as trajectories_numpy
from deeds.agents.backends.responses.trajectories import Lattice, Trials


def random_pass(seed, units, horizon, span):
    rng = np.random.default_rng(seed)
    lists = [np.unique(rng.integers(-3, span, span)) for _ in range(units * horizon)]
    levels = np.concatenate(lists).astype(float)
    ramps = rng.choice([0, 1, 2, span // 2, np.inf, np.inf, np.inf], (units, 2))
    lattice = Lattice(np.cumsum([0, *map(len, lists)]), levels, rng.normal(0, 3, len(levels)), ramps)
    bounds = np.stack(
        [rng.integers(-9, 1, (3, units, horizon)), rng.integers(1, 3 * span, (3, units, horizon))], 1
    )
    prices = rng.normal(0, 2, (3, rng.integers(1, horizon + 1)))
    return lattice, Trials(
        prices, np.array([1.0, 0, 1]), rng.choice([0, 0.05, 1, 9], 3), bounds.astype(float)
    )


def all_trajectories(lattice, trials, trial):
    """Each as the places of its levels in the lattice."""
    (up, down), (low, high) = lattice.ramps[0], trials.bounds[trial, :, 0]
    choices = [
        [i for i in range(*lattice.starts[t : t + 2]) if low[t] <= lattice.levels[i] <= high[t]]
        for t in range(trials.prices.shape[1])
    ]
    paths = [list(path) for path in itertools.product(*choices)]
    return np.array([p for p in paths if all(-down <= d <= up for d in np.diff(lattice.levels[p]))])


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_numpy_equals_enumeration(seed):
    lattice, trials = random_pass(seed, 1, 4, 6)
    found = trajectories_numpy.moments_of(lattice, trials, 2, True)
    for trial, smoothing in enumerate(trials.smoothings):
        paths = all_trajectories(lattice, trials, trial)
        if not len(paths):
            assert found.best[trial, 0] == -np.inf
            continue
        levels = lattice.levels[paths]
        gain = trials.weights[trial] * lattice.welfare[paths].sum(axis=1) + levels @ trials.prices[trial]
        assert found.best[trial, 0] == pytest.approx(gain.max())
        through = [gain[(paths == i).any(axis=1)].max(initial=-np.inf) for i in range(len(lattice.levels))]
        np.testing.assert_allclose(found.reduced_cost[trial], gain.max() - through, atol=1e-9)
        if smoothing:
            weight = np.exp((gain - gain.max()) / smoothing)
            covariance = np.atleast_2d(np.cov(levels.T, aweights=weight, ddof=0))
            assert np.log(found.scale[trial]).sum() == pytest.approx(np.log(weight.sum()), abs=1e-4)
            np.testing.assert_allclose(found.mean[trial, 0], weight @ levels / weight.sum(), atol=1e-4)
            np.testing.assert_allclose(found.covariance[trial, :, 0], covariance.diagonal(), atol=1e-3)
            np.testing.assert_allclose(found.covariance[trial, :-1, 1], covariance.diagonal(1), atol=1e-3)
