"""A bus's response against its definition, and C against NumPy bit for bit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deeds.agents.backends.responses import reference as responses_numpy
from deeds.agents.backends.responses import trajectories_reference as trajectories_numpy
from deeds.agents.backends.responses.arrays import Query
from deeds.agents.backends.responses.trajectories import Trials
from deeds.agents.priced.root.dual.newton import unpack
from tests.agents.test_trajectories import random_pass

LINES, HORIZON = 2, 6
WIDTH = 1 + 2 * LINES


@pytest.fixture(scope="module")
def native():
    return pytest.importorskip("deeds.agents.backends.responses.native", exc_type=ImportError)


def random_round(seed, span=50):
    rng = np.random.default_rng(seed)
    lattice, trials = random_pass(seed, 3, HORIZON, span)
    until, ptdf = trials.prices.shape[1], rng.normal(size=LINES)
    constraints = np.flatnonzero(rng.random(until * WIDTH) < rng.choice([0, 0.5, 0.5, 1]))
    query = Query(
        constraints=constraints,
        prices=rng.normal(0, 2, (3, len(constraints))),
        bounds=list(trials.bounds),
        until=until,
        smoothing=trials.smoothings[0],
        rays=int(rng.choice([0, 0, 1, 3])),
        hessians=int(rng.integers(4)),
        span=int(rng.integers(1, HORIZON + 1)),
        near=int(rng.integers(len(constraints) + 1)),
        checked=rng.integers(until, size=2) if seed % 2 else None,
        with_reduced_costs=bool(seed % 3),
    )
    return lattice, ptdf, ptdf[1:], query


@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_the_sums_are_those_of_the_trajectories_through_a_matrix_of_usage(seed):
    lattice, ptdf, monitored, query = job = random_round(seed, span=8)
    usage = np.kron(np.eye(query.until), np.array([[-1, *ptdf, *-ptdf]]).T)[query.constraints]
    weights = np.repeat([1.0, 0.0], [3 - query.rays, query.rays])
    trials = Trials(-query.prices @ usage, weights, weights * query.smoothing, np.array(query.bounds))
    found = trajectories_numpy.moments_of(lattice, trials, HORIZON, False)
    response = responses_numpy.respond(*job)
    best, injection = found.best.sum(axis=1), found.mean.sum(axis=1)
    smoothed = best + trials.smoothings * np.log(found.scale).sum(axis=(1, 2))
    np.testing.assert_allclose([response.best, response.smoothed], [best, smoothed], atol=1e-6)
    np.testing.assert_allclose(response.usage, injection @ usage.T, atol=1e-6)
    if query.checked is not None:
        flows = [injection[trial, step] * monitored for trial in range(3) for step in query.checked]
        np.testing.assert_allclose(response.flows, flows, atol=1e-6)
    if query.hessians:
        rows, columns = np.indices((query.until, query.until))
        by_step = found.covariance[: query.hessians, np.minimum(rows, columns), np.abs(rows - columns)]
        steps = query.constraints[: query.near] // WIDTH
        for block, squares in unpack(response.covariance, steps, query.span):
            np.testing.assert_allclose(squares, usage[block] @ by_step @ usage[block].T, atol=1e-4, rtol=1e-5)


@pytest.mark.parametrize("widest", [0, 1, 2])
@settings(max_examples=40)
@given(seed=st.integers(0, 2**32))
def test_native_equals_numpy(native, widest, seed):
    job = random_round(seed)
    for ours, theirs in zip(native.respond(*job, widest), responses_numpy.respond(*job), strict=True):
        assert (ours is None) == (theirs is None)
        assert ours is None or (ours.shape, ours.tobytes()) == (theirs.shape, theirs.tobytes())


@pytest.mark.parametrize(
    "fault",
    [
        {"until": HORIZON + 1},
        {"until": -1},
        {"hessians": 4},
        {"rays": 4},
        {"span": 0},
        {"span": 2**62},
        {"near": 3},
        {"constraints": np.array([0, WIDTH * HORIZON])},
        {"constraints": np.array([-1, 0])},
        {"constraints": np.array([WIDTH, 0])},
        {"prices": np.ones((4, 2))},
        {"checked": np.array([-1])},
        {"checked": np.array([HORIZON])},
    ],
    ids=str,
)
def test_the_c_refuses_an_order_that_points_outside_its_arrays(native, fault):
    lattice, ptdf, monitored, query = random_round(0)
    sound = Query(np.array([0, WIDTH]), np.ones((3, 2)), query.bounds, HORIZON, smoothing=1.0, hessians=1)
    assert native.respond(lattice, ptdf, monitored, sound).usage.shape == (3, 2)
    with pytest.raises(ValueError, match="does not fit"):
        native.respond(lattice, ptdf, monitored, sound._replace(**fault))
