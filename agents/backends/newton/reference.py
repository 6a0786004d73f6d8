"""A port's Newton step in NumPy. Every sum runs from left to right, so that C gives the same bits.

With the price π at the port, the step of the variables x is

    Δx = D·(h + injects·Δπ − Eᵀ·Δν)    with    E·Δx = right − E·x,

where D = 1 / (curvature + Σ multiplier/slack), and h is minus the gradient of the barrier Lagrangian. So
the injection changes by a part that does not depend on Δπ, plus R·Δπ. R is the port's *response*.
"""

import numpy as np

from deeds.agents.backends.newton import arrays as a
from deeds.agents.backends.newton.arrays import Figures, Port
from deeds.agents.backends.newton.ties import Ties
from deeds.agents.backends.responses.layout import triangle
from deeds.cases.model.problem import Floats

_SIDES = np.array([[1.0], [-1.0]])
"""How a variable moves the slack of its lower bound, and of its upper bound."""
_ON_CPU = Ties()


def linearise(port: Port, prices: Floats, primal: float, dual: float, ties: Ties = _ON_CPU) -> Figures:
    v, tied = port.variables, port.places[3]
    v[a.X] += primal * v[a.CHANGE]
    v[a.SLACK] += _SIDES * (primal * v[a.CHANGE])
    v[a.MULTIPLIER] += dual * v[a.MULTIPLIER_CHANGE]
    port.equalities[a.DUAL] += dual * port.equalities[a.DUAL_CHANGE]
    sums, ratio = _evaluate(port, prices), v[a.MULTIPLIER] / v[a.SLACK]
    v[a.SCALING] = 1 / (v[a.CURVATURE] + ratio[0] + ratio[1] + port.primal_regularisation)
    untied = v[a.INJECTS] * v[a.SCALING]
    untied[tied] = 0.0
    response = _by_step(port, untied)
    if len(tied):
        port.tied[a.ROOT] = np.sqrt(v[a.SCALING, tied])
        ties.factor(port)
    if port.cuts is not None:
        response = np.append(response, ties.respond_in_blocks(port, port.cuts))
    elif len(tied):
        square = ties.respond(port)
        square[np.diag_indices(len(prices))] += response
        response = square[triangle(len(prices))]
    predictor = _by_step(port, _solve(port, -v[a.GRADIENT], ties, with_residual=True))
    return sums, np.concatenate([_by_step(port, v[a.X]) + port.base, predictor, response])


def predict(port: Port, price_change: Floats, ties: Ties = _ON_CPU) -> Figures:
    v, longest = port.variables, _direction(port, price_change, 0.0, 0.0, ties)
    slack, multiplier, second = v[a.SLACK], v[a.MULTIPLIER], v[a.SECOND_ORDER]
    second[:] = _SIDES * v[a.CHANGE] * v[a.MULTIPLIER_CHANGE]
    terms = v[a.CHANGE] * np.subtract(*multiplier), np.add(*slack * v[a.MULTIPLIER_CHANGE]), np.add(*second)
    forces = np.subtract(*1 / slack), np.subtract(*(second / slack)[::-1])
    parts = [_by_step(port, _solve(port, force, ties, with_residual=False)) for force in forces]
    return (*longest, *map(_total, terms)), np.concatenate(parts)


def correct(port: Port, price_change: Floats, barrier: float, weight: float, ties: Ties = _ON_CPU) -> Figures:
    return _direction(port, price_change, barrier, weight, ties), _by_step(port, port.variables[a.CHANGE])


def longest_step(relative_change: Floats) -> float:
    """That keeps positive numbers positive. Anything much above 1 is as good as unlimited."""
    return -1 / float(np.fmin.reduce(relative_change, axis=None, initial=-0.1))


def _evaluate(port: Port, prices: Floats) -> tuple[float, ...]:
    """The dual value holds for any prices and multipliers, since each variable is then free to move."""
    v, equalities, rows, tied = port.variables, port.equalities, port.places[:3], port.places[3]
    x, curvature, coefficients = v[a.X], v[a.CURVATURE], port.tied[a.COEFFICIENTS]
    reduced = v[a.LINEAR] - v[a.INJECTS] * prices[port.steps]
    for term in coefficients * equalities[a.DUAL, rows]:
        reduced[tied] += term
    met = np.bincount(rows.ravel(), (coefficients * x[tied]).ravel(), equalities.shape[1])
    equalities[a.RESIDUAL] = equalities[a.RIGHT] - met
    v[a.GRADIENT] = reduced + curvature * x
    best = np.where(reduced > 0, v[a.LOWER], v[a.UPPER])
    np.divide(-reduced, curvature, out=best, where=curvature > 0)
    best = np.where(np.abs(v[a.GRADIENT]) <= v[a.NEGLIGIBLE], x, np.clip(best, v[a.LOWER], v[a.UPPER]))
    costs, least = x * (v[a.LINEAR] + curvature * x / 2), _total(best * (reduced + curvature * best / 2))
    return (
        _total(costs),
        _total(costs * v[a.GENERATING]),
        least - _total(prices * port.base) - _total(equalities[a.DUAL] * equalities[a.RIGHT]),
        _total(np.add(*v[a.SLACK] * v[a.MULTIPLIER])),
        float(np.fmax.reduce(np.abs(equalities[a.RESIDUAL]), initial=0.0)),
    )


def _direction(port: Port, change: Floats, barrier: float, weight: float, ties: Ties) -> tuple[float, float]:
    v = port.variables
    aim = (barrier - weight * v[a.SECOND_ORDER]) / v[a.SLACK]
    force = v[a.INJECTS] * change[port.steps] - v[a.GRADIENT] + aim[0] - aim[1]
    v[a.CHANGE] = _solve(port, force, ties, with_residual=True)
    relative = _SIDES * v[a.CHANGE] / v[a.SLACK]
    v[a.MULTIPLIER_CHANGE] = aim - v[a.MULTIPLIER] * (1 + relative)
    return longest_step(relative), longest_step(v[a.MULTIPLIER_CHANGE] / v[a.MULTIPLIER])


def _solve(port: Port, force: Floats, ties: Ties, *, with_residual: bool) -> Floats:
    change: Floats = force * port.variables[a.SCALING]
    if len(tied := port.places[3]):
        change[tied] = ties.solve(port, force[tied], with_residual=with_residual)
    return change


def _by_step(port: Port, x: Floats) -> Floats:
    return np.asarray(np.bincount(port.steps, port.variables[a.INJECTS] * x, len(port.base)), np.float64)


def _total(terms: Floats) -> float:
    return 0.0 + float(terms.cumsum()[-1]) if len(terms) else 0.0
