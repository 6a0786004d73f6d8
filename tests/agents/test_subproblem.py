"""One port's Newton step and the Schur complement, against dense linear algebra."""

import numpy as np
import pytest

from deeds.agents.devices import kind_of
from deeds.agents.interior.root import schur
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
]
OWN = Problem("own", HORIZON, (1.0, 0.9, 0.8, 0.7), (1,), step_minutes=30)
PRICES = np.array([10.0, 14.0, 19.0, 9.0])


def linearised(device):
    formulation = kind_of(device).formulate(device, OWN)
    port = Subproblem([formulation], [True], PRICES, Start(goal="cost", price=10, power=50, barrier=20))
    return formulation, port, port.evaluate(PRICES), *port.factor()


@pytest.mark.parametrize("device", DEVICES, ids=lambda device: device.id)
def test_the_response_gives_the_change_of_injection_and_a_full_step_meets_the_equalities(device):
    _, port, _, response, predictor = linearised(device)
    change = np.array([1.0, -2.0, 0.5, 3.0])
    _, _, (centring, second_order) = port.predict(change)
    _, moved = port.correct(change, 3.0, 0.5)
    through_prices = response @ change if response.ndim == 2 else response * change
    assert moved == pytest.approx(predictor + through_prices + 3.0 * centring + 0.5 * second_order)
    before = port.injection
    port.step(1.0, 1.0)
    assert port.injection == pytest.approx(before + moved)
    assert port.evaluate(PRICES + change).residual < 1e-9


@pytest.mark.parametrize("device", [DEVICES[1], DEVICES[3]], ids=lambda device: device.id)
def test_iterating_at_fixed_prices_reaches_the_linear_programs_optimum_from_below(device):
    from scipy.optimize import linprog

    formulation, port, standing, _, _ = linearised(device)
    rows, columns, values, right = formulation.equalities
    matrix = np.zeros((len(right), formulation.lower.size))
    np.add.at(matrix, (rows, columns), values)
    net = formulation.linear - formulation.injects[:, None] * PRICES
    bounds = np.column_stack([formulation.lower.ravel(), formulation.upper.ravel()])
    best = linprog(net.ravel(), A_eq=matrix, b_eq=right, bounds=bounds).fun
    best += formulation.constant - PRICES @ formulation.base
    for _ in range(25):
        assert standing.dual <= best + 1e-9
        port.predict(0 * PRICES)
        steps, _ = port.correct(0 * PRICES, 0.3 * standing.complementarity / (2 * port.size), 0.0)
        port.step(*(min(1.0, 0.9 * step) for step in steps))
        standing = port.evaluate(PRICES)
        port.factor()
    assert (standing.dual, standing.cost - PRICES @ port.injection) == pytest.approx((best, best))


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("ports", [2, 400])
def test_sums_and_ports_give_the_same_schur_complement(tied, ports):
    rng = np.random.default_rng(ports)
    steps = np.sort(np.append(np.arange(HORIZON), rng.integers(HORIZON, size=20)))
    coefficients, roots = rng.normal(size=(ports, len(steps))), rng.normal(size=(ports, HORIZON, HORIZON))
    squares = roots @ roots.swapaxes(1, 2) * (1.0 if tied else np.eye(HORIZON))
    responses = squares if tied else np.einsum("ptt->pt", squares)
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
