"""One port's Newton step and the Schur complement, against dense linear algebra."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from deeds.agents.backends import cpu
from deeds.agents.backends.checkup import identical, iteration
from deeds.agents.backends.newton.arrays import MULTIPLIER, SCALING, SLACK
from deeds.agents.devices import kind_of
from deeds.agents.devices.formulation import Equalities
from deeds.agents.interior.blocks import Blocks
from deeds.agents.interior.root import quasiseparable, schur
from deeds.agents.interior.sharing import ByPort, Summed
from deeds.agents.interior.subproblem import Subproblem
from deeds.cases.model.problem import Generator, Load, Problem, Storage
from deeds.protocol.messages.interior import Start

HORIZON = 4
DEVICES = [
    Generator("free", 1, -5, 30, linear=12, quadratic=0.1),
    Generator("ramped", 1, 0, 40, ramp_up=6, ramp_down=9, piecewise=((0, 0), (10, 90), (40, 600))),
    Load("shifting", 1, (5.0, 8.0, 9.0, 4.0), shift_up=(2.0,) * 4, shift_down=(3.0,) * 4, shift_cost=1),
    Storage("battery", 1, 4, 5, 12, energy_initial=3, charge_efficiency=0.9, standing_loss=0.01, inflow=1),
    Storage("cyclic", 1, 4, 5, 12, discharge_efficiency=0.9, cyclic=True),
]
OWN = Problem("own", HORIZON, (1.0, 0.9, 0.8, 0.7), (1,), step_minutes=30)
PRICES = np.array([10.0, 14.0, 19.0, 9.0])
START = Start(goal="cost", price=10, power=50, barrier=20)
BEST = cpu.NATIVE or cpu.NUMPY


def port_of(device):
    formulation = kind_of(device).formulate(device, OWN)
    return formulation, Subproblem([formulation], [True], PRICES, START, BEST)


def dense(formulation):
    rows, columns, values, right = formulation.equalities
    matrix = np.zeros((len(right), formulation.lower.size))
    np.add.at(matrix, (rows, columns), values)
    return matrix, right


def square(response):
    if len(response) == HORIZON:
        return np.diag(response)
    upper = schur.unpacked(response, HORIZON)
    return upper + np.triu(upper, 1).T


def random_port(seed, horizon=None, devices=4):
    """With some variables fixed, and multipliers of very different sizes. Also returns prices.

    With an odd seed, its response is in blocks.
    """
    rng = np.random.default_rng(seed)
    horizon = horizon or int(rng.integers(1, 35))
    own, formulations = Problem("own", horizon, (1.0,) * horizon, (1,)), []
    series = {name: tuple(rng.uniform(1, 3, horizon)) for name in ("forecast", "shift_up", "shift_down")}
    for device in rng.choice(DEVICES, devices):
        device = replace(device, **series) if isinstance(device, Load) else device
        whole = kind_of(device).formulate(device, own)
        fixed = rng.random(whole.lower.shape) < rng.choice([0, 0.2, 0.8])
        formulations.append(replace(whole, upper=np.where(fixed, whole.lower, whole.upper)))
    prices = rng.uniform(-5, 30, horizon)
    port = Subproblem(formulations, (rng.random(devices) < 0.5).tolist(), prices, START, BEST).port
    port.variables[MULTIPLIER] *= 10 ** rng.uniform(-6, 6, len(port.steps))
    return Blocks(port).port if seed % 2 and port.tied.size else port, prices


@pytest.mark.parametrize("device", DEVICES, ids=lambda device: device.id)
def test_the_response_gives_the_change_of_injection_and_a_full_step_meets_the_equalities(device):
    _, port = port_of(device)
    before, predictor, response = np.split(port.linearise(PRICES, 0.0, 0.0)[1], [HORIZON, 2 * HORIZON])
    change = np.array([1.0, -2.0, 0.5, 3.0])
    centring, second_order = np.split(port.predict(change)[1], 2)
    _, moved = port.correct(change, 3.0, 0.5)
    assert moved == pytest.approx(predictor + square(response) @ change + 3.0 * centring + 0.5 * second_order)
    (*_, residual), _ = port.linearise(PRICES + change, 1.0, 0.0)
    assert port.injection == pytest.approx(before + moved)
    assert residual < 1e-9


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("device", DEVICES[1:], ids=lambda device: device.id)
def test_the_response_matches_exact_arithmetic_where_the_scaling_spans_twenty_powers_of_ten(device, seed):
    formulation, port = port_of(device)
    variables, free = port.port.variables, (formulation.upper > formulation.lower).ravel()
    variables[MULTIPLIER] = variables[SLACK] * 10.0 ** np.random.default_rng(seed).choice(
        [-10, 10], port.size
    )
    found = square(port.linearise(PRICES, 0.0, 0.0)[1][2 * HORIZON :])
    equalities, injects = dense(formulation)[0], np.kron(formulation.injects, np.eye(HORIZON))
    exact = np.vectorize(Fraction)
    stacked = exact(np.vstack([equalities, injects])[:, free])
    normal = stacked * exact(variables[SCALING]) @ stacked.T
    for _ in equalities:
        pivot = normal[0, 0] + Fraction(port.port.dual_regularisation)
        normal = normal[1:, 1:] - np.outer(normal[0, 1:], normal[0, 1:]) / pivot
    truth = normal.astype(float)
    assert (np.abs(found - truth) <= 1e-9 * np.sqrt(np.outer(truth.diagonal(), truth.diagonal()))).all()


@pytest.mark.skipif(cpu.NATIVE is None, reason="the C kernels were not built")
def test_c_gives_the_same_bits_as_numpy():
    for seed in range(60):
        ours, theirs = (iteration(b, *random_port(seed, devices=seed % 5)) for b in (cpu.NATIVE, cpu.NUMPY))
        assert identical(ours, theirs), seed


def test_equalities_of_another_shape_are_refused():
    formulation, _ = port_of(DEVICES[3])
    apart = Equalities(np.array([0, 2]), np.zeros(2, int), np.ones(2), np.zeros(4))
    with pytest.raises(ValueError, match="only in one equality, the next"):
        Subproblem([replace(formulation, equalities=apart)], [True], PRICES, START, BEST)


@pytest.mark.parametrize("device", [DEVICES[1], *DEVICES[3:]], ids=lambda device: device.id)
def test_iterating_at_fixed_prices_reaches_the_linear_programs_optimum_from_below(device):
    from scipy.optimize import linprog

    formulation, port = port_of(device)
    (matrix, right), steps = dense(formulation), (0.0, 0.0)
    net = formulation.linear - formulation.injects[:, None] * PRICES
    bounds = np.column_stack([formulation.lower.ravel(), formulation.upper.ravel()])
    best = linprog(net.ravel(), A_eq=matrix, b_eq=right, bounds=bounds).fun
    best += formulation.constant - PRICES @ formulation.base
    for _ in range(25):
        (cost, _, dual, products, _), _ = port.linearise(PRICES, *(min(1.0, 0.9 * step) for step in steps))
        assert dual <= best + 1e-9
        port.predict(0 * PRICES)
        steps, _ = port.correct(0 * PRICES, 0.3 * products / (2 * port.size), 0.0)
    assert (dual, cost - PRICES @ port.injection) == pytest.approx((best, best))


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("ports", [2, 400])
def test_sums_and_ports_give_the_same_schur_complement(tied, ports):
    rng = np.random.default_rng(ports)
    steps = np.sort(np.append(np.arange(HORIZON), rng.integers(HORIZON, size=20)))
    coefficients, roots = rng.normal(size=(ports, len(steps))), rng.normal(size=(ports, HORIZON, HORIZON))
    squares = roots @ roots.swapaxes(1, 2) * (1.0 if tied else np.eye(HORIZON))
    responses = squares[:, *np.triu_indices(HORIZON)] if tied else np.einsum("ptt->pt", squares)
    diagonal, right = rng.uniform(size=(2, len(steps)))
    truth = np.einsum("pi,pij,pj->ij", coefficients, squares[:, steps][:, :, steps], coefficients)
    summed, by_port = (
        sharing.together([sharing.response(port, response) for port, response in enumerate(responses)])
        for sharing in (Summed(HORIZON, np.empty(0), steps, coefficients), ByPort())
    )
    if tied:
        projected = schur.project_tied(steps, coefficients, by_port, HORIZON)
        forms = [(None, schur.unpacked(summed[0], len(steps))), (None, projected)]
    else:
        forms = [(summed[0], None), (schur.project_untied(steps, coefficients, by_port), None)]
    for form in forms:
        found = schur.factorised(steps, diagonal, *form)(right)
        assert found == pytest.approx(np.linalg.solve(truth + np.diag(diagonal), right))


@pytest.mark.parametrize("horizon", [3, 14, 15, 28, 61])
@pytest.mark.parametrize("seed", range(6))
def test_responses_in_blocks_give_the_schur_complement_of_whole_ones(seed, horizon):
    rng, truth, parts, owners = np.random.default_rng(seed), 0.0, [], []
    steps = np.sort(np.append(np.arange(horizon), rng.integers(horizon, size=20)))
    ports = [random_port(10 * seed + 2 * i, horizon, 1 + i) for i in range(5)]
    ports = [(port, prices) for port, prices in ports if port.tied.size]
    coefficients = rng.normal(size=(len(ports), len(steps)))
    for number, (port, prices) in enumerate(ports):
        upper = schur.unpacked(BEST.linearise(port, prices, 0.0, 0.0)[1][2 * horizon :], horizon)
        whole = (upper + np.triu(upper, 1).T)[steps][:, steps]
        truth += coefficients[number] * whole * coefficients[number, :, None]
        blocks = Blocks(port)
        parts.append(blocks.parts(BEST.linearise(blocks.port, prices, 0.0, 0.0)[1][2 * horizon :]))
        owners += [(number, rank) for rank in blocks.ranks]
    tied, states = (np.vstack(part) for part in zip(*parts, strict=True))
    diagonal, owners = 1e-3 * truth.diagonal(), np.array(owners, np.int64).reshape(-1, 2)
    within = schur.with_diagonal(steps, diagonal, None)
    change = rng.normal(size=len(steps)) / np.sqrt(diagonal)
    solve = quasiseparable.factorised(steps, within, coefficients, tied, states, owners)
    assert np.abs((solve(truth @ change + diagonal * change) - change) * np.sqrt(diagonal)).max() < 1e-8
