"""A bus's response against its definition, and C against NumPy bit for bit."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deeds.agents.backends.responses import reference as responses_numpy
from deeds.agents.backends.responses import trajectories_reference as trajectories_numpy
from deeds.agents.priced.root.newton import unpack
from deeds.protocol.messages.prices import Prices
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
    prices = rng.normal(0, 2, (3, len(constraints)))
    order = Prices(
        constraints=constraints,
        plans=np.arange(3),
        trials=np.column_stack([trials.weights, trials.temperatures, prices]),
        until=until,
        curved=int(rng.integers(4)),
        span=int(rng.integers(1, HORIZON + 1)),
        near=int(rng.integers(len(constraints) + 1)),
        audit=rng.integers([3, until], size=(4, 2)) if seed % 2 else None,
        probe="hesitation" if seed % 3 else None,
    )
    return lattice, ptdf, ptdf[1:], order, list(trials.ranges)


@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_the_sums_are_those_of_the_trajectories_through_a_matrix_of_usage(seed):
    lattice, ptdf, monitored, order, _ = job = random_round(seed, span=8)
    usage = np.kron(np.eye(order.until), np.array([[-1, *ptdf, *-ptdf]]).T)[order.constraints]
    trials = random_pass(seed, 3, HORIZON, 8)[1]._replace(prices=-order.trials[:, 2:] @ usage)
    weighed, response = (
        trajectories_numpy.weigh(lattice, trials, HORIZON, False),
        responses_numpy.respond(*job),
    )
    best, injection = weighed.best.sum(axis=1), weighed.mean.sum(axis=1)
    soft = best + trials.temperatures * np.log(weighed.scale).sum(axis=(1, 2))
    np.testing.assert_allclose(response.totals, np.column_stack([best, soft, injection @ usage.T]), atol=1e-6)
    if order.audit is not None:
        flows = np.outer(injection[tuple(order.audit.T)], monitored)
        np.testing.assert_allclose(response.flows, flows, atol=1e-6)
    if order.curved:
        rows, columns = np.indices((order.until, order.until))
        by_step = weighed.covariance[: order.curved, np.minimum(rows, columns), np.abs(rows - columns)]
        for block, squares in unpack(
            response.covariance, order.constraints[: order.near] // WIDTH, order.span
        ):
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
        {"curved": 4},
        {"span": 0},
        {"span": 2**62},
        {"near": 3},
        {"constraints": np.array([0, WIDTH * HORIZON])},
        {"constraints": np.array([-1, 0])},
        {"constraints": np.array([WIDTH, 0])},
        {"trials": np.ones((4, 4))},
        {"audit": np.array([[3, 0]])},
        {"audit": np.array([[0, HORIZON]])},
    ],
    ids=str,
)
def test_the_c_refuses_an_order_that_points_outside_its_arrays(native, fault):
    lattice, ptdf, monitored, _, ranges = random_round(0)
    sound = Prices(
        constraints=np.array([0, WIDTH]), plans=np.arange(3), trials=np.ones((3, 4)), until=HORIZON, curved=1
    )
    assert native.respond(lattice, ptdf, monitored, sound, ranges).totals.shape == (3, 4)
    with pytest.raises(ValueError, match="does not fit"):
        native.respond(lattice, ptdf, monitored, replace(sound, **fault), ranges)
