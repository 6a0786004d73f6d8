"""The smoothed dual's derivatives against finite differences, and the Newton step by itself."""

import itertools

import numpy as np
import pytest

from deeds.agents.backends.choice import choose_backend
from deeds.agents.backends.responses.arrays import Query
from deeds.agents.backends.responses.trajectories import Lattice
from deeds.agents.priced.root.coupling import Coupling
from deeds.agents.priced.root.dual.newton import QuadraticModel
from deeds.agents.priced.root.dual.values import DualValues
from deeds.agents.priced.root.node import Node
from deeds.agents.priced.root.rounds import FREE
from deeds.protocol.messages.prices import Prices, Sums

SMOOTHING, LEVELS, PTDFS = 2.0, np.arange(7.0), (0.6, -0.3)


def dual_function(seed, horizon, ramp):
    """Two buses with a non-convex unit each, and one line. From prices to bound, value and model."""
    rng, backend, constraints = np.random.default_rng(seed), choose_backend("auto"), np.arange(3 * horizon)
    coupling = object.__new__(Coupling)
    coupling.limit, coupling.width = np.tile([-6.0, 1.0, 1.5], (horizon, 1)), 3
    starts, levels = np.arange(horizon + 1) * len(LEVELS), np.tile(LEVELS, horizon)
    lattices = [
        Lattice(starts, levels, rng.normal(size=len(levels)) - 0.2 * levels**2, np.full((1, 2), ramp))
        for _ in PTDFS
    ]
    free = np.repeat([-np.inf, np.inf], horizon).reshape(2, 1, -1)
    shared = {"smoothing": SMOOTHING, "until": horizon, "hessians": 1, "span": horizon, "near": 3 * horizon}

    def at(prices):
        query = Query(constraints, prices[None], [free], **shared)
        buses = [
            backend.respond(x, np.array([ptdf]), np.empty(0), query)
            for x, ptdf in zip(lattices, PTDFS, strict=True)
        ]
        sums = Sums(
            **{k: sum(getattr(bus, k) for bus in buses) for k in ("best", "smoothed", "usage", "covariance")}
        )
        values = DualValues(
            coupling, Prices(constraints=constraints, bounds=(0,), prices=prices[None], **shared), sums
        )
        values.adopt(node := Node(FREE, np.zeros((horizon, 3)), 1.0), 0)
        return values.exact[0], node.smoothed, node.model

    return at, rng.uniform(0.2, 1.5, 3 * horizon)


def differences(function, x, h=1e-3):
    return np.array([(function(x + h * e) - function(x - h * e)) / (2 * h) for e in np.eye(len(x))])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("horizon", "ramp"), [(1, np.inf), (3, np.inf), (2, 1.0), (4, 2.0)])
def test_gradient_and_hessian_against_finite_differences(seed, horizon, ramp):
    at, prices = dual_function(seed, horizon, ramp)
    model = at(prices)[2]
    np.testing.assert_allclose(model.slack, differences(lambda x: at(x)[1], prices), atol=1e-4)
    ((_, covariance),) = model.covariances
    hessian, steps = differences(lambda x: at(x)[2].slack, prices), np.arange(3 * horizon) // 3
    # Between ramp-limited steps more than one apart, the covariance is an estimate.
    exact = (np.abs(steps[:, None] - steps) <= 1) | (ramp == np.inf)
    np.testing.assert_allclose((covariance / SMOOTHING)[exact], hessian[exact], atol=1e-3)
    np.testing.assert_allclose(covariance / SMOOTHING, hessian, atol=0.05 * hessian.max())


def test_smoothing_adds_at_most_its_entropy_and_newton_steps_reach_a_stationary_point():
    at, prices = dual_function(0, 2, 1.0)
    for _ in range(20):
        exact, smoothed, model = at(prices)
        assert exact <= smoothed <= exact + SMOOTHING * np.log(len(LEVELS) ** 4)
        prices = model.step(2.0)[0]
    free = prices > model.floor
    assert np.abs(model.slack[free]).max() < 1e-4
    assert (model.slack[~free] >= 0).all()


def random_model(seed, size=5):
    rng = np.random.default_rng(seed)
    floor, root = np.append(-np.inf, np.zeros(size - 1)), rng.normal(size=(size, 2 * size))
    prices = rng.uniform(0, 1, size) * (rng.random(size) < 0.6)
    covariances = [(slice(0, size), root @ root.T)]
    return QuadraticModel(
        np.arange(size), prices, floor, rng.normal(0, 3, size), covariances, SMOOTHING, np.empty((0, size))
    )


def least_over_every_active_set(model):
    hessian, found = model.covariances[0][1] / model.smoothing, []
    for lines in itertools.product([False, True], repeat=len(model.prices) - 1):
        held = np.array([False, *lines])
        move = np.where(held, -model.prices, 0.0)
        move[~held] = np.linalg.solve(hessian[~held][:, ~held], -(model.slack + hessian @ move)[~held])
        if (model.prices + move >= model.floor).all():
            found.append((move @ (model.slack + hessian @ move / 2), (model.prices + move).tolist()))
    return min(found)


@pytest.mark.parametrize("seed", range(30))
def test_an_undamped_step_is_the_minimum_over_prices_that_stay_at_or_above_zero(seed):
    model = random_model(seed)
    (prices, decrease), (change, expected) = model.step(1e12), least_over_every_active_set(model)
    assert prices == pytest.approx(expected, abs=1e-4)
    assert decrease == pytest.approx(-change, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("curvature", [0, 1])
def test_a_damped_step_descends_within_about_its_radius(seed, curvature):
    model = random_model(seed)
    model.covariances[0][1][:] *= curvature
    for radius in (1e-3, 0.1, 10):
        prices, decrease = model.step(radius)
        assert np.abs(prices - model.prices).max() <= 1.5 * radius
        assert (prices >= model.floor).all()
        assert 0 < decrease <= -(prices - model.prices) @ model.slack + 1e-9


def test_a_secant_update_adds_only_the_curvature_that_the_covariance_misses():
    model, move = random_model(0), np.arange(5.0)
    change = model.covariances[0][1] / SMOOTHING @ move
    seen = (model.prices + move)[None]
    assert not len(model.with_secants(model.secants, seen, (model.slack + change)[None]).secants)
    (secant,) = model.with_secants(model.secants, seen, (model.slack + 3 * change)[None]).secants
    # The gradients give the mean curvature along the move; the update takes twice what is missing.
    assert (secant @ move) ** 2 == pytest.approx(2 * (2 * change @ move))
