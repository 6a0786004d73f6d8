"""The own problem of a bus whose ramps, stores or shifting loads tie its steps together.

A light proximal term, whose centre is part of ADMM's state, makes each variable a clipped linear function of
the prices and of the equalities' multipliers. Newton's method with an exact line search finds those. From
the last round's answer it mostly takes one step, with the inverse that it already has.
"""

import numpy as np
from numpy.typing import NDArray

from deeds.agents.admm.devices import Variables
from deeds.agents.admm.parameters import PARAMETERS
from deeds.algorithm import Floats

_ROUNDING_MW = 1e-10


class TiedSteps:
    def __init__(self, variables: Variables) -> None:
        v = self._variables = variables
        self.rows, self._horizon = v.lower.shape
        blocks, rights = [np.kron(v.injects, np.eye(self._horizon))], [-v.base]
        for device, start in zip(v.devices, v.starts, strict=False):
            if device.equalities:
                rows, columns, values, right = device.equalities
                blocks.append(np.zeros((len(right), v.lower.size)))
                np.add.at(blocks[-1], (rows, start * self._horizon + columns), values)
                rights.append(right)
        self._matrix, self._right = np.vstack(blocks), np.concatenate(rights)
        """The injection at each step, then the equalities."""
        self._lower, self._upper = v.lower.ravel(), v.upper.ravel()
        self._weights = v.weights / v.weights.mean()
        self._linear = (v.linear * self._weights).ravel()
        self._multipliers = np.zeros(len(self._right))

    def set_slope(self, slope: float) -> Floats:
        weight = PARAMETERS.proximal_weight / slope
        self._proximal = np.tile(weight * self._weights, self.rows)
        self._compliance = 1 / ((self._variables.curvature * self._weights).ravel() + self._proximal)
        self._diagonal = np.full(len(self._right), slope / PARAMETERS.equality_weight)
        self._diagonal[: self._horizon] = slope / self._weights
        self._free = b""
        return np.full(self.rows, weight)

    def solve(self, wanted: Floats, state: Floats) -> tuple[Floats, Floats]:
        matrix, y, horizon = self._matrix, self._multipliers, self._horizon
        # The equalities are an augmented Lagrangian's, about the last multipliers.
        right = self._right + np.concatenate([wanted, self._diagonal[horizon:] * y[horizon:]])
        unclipped = (y @ matrix - self._linear + self._proximal * state.ravel()) * self._compliance
        x = self._clipped(unclipped)
        for _ in range(PARAMETERS.newton_steps):
            free = (unclipped > self._lower) & (unclipped < self._upper)
            shortfall = right - matrix @ x - self._diagonal * y
            step = self._inverse_for(free) @ shortfall
            change = (step @ matrix) * self._compliance
            landed = self._clipped(unclipped + change)
            if np.abs(landed - x - free * change).max() <= _ROUNDING_MW:
                x, y = landed, y + step
                break
            length = self._best_length(unclipped, change, step @ shortfall, step**2 @ self._diagonal)
            y, unclipped = y + length * step, unclipped + length * change
            x = self._clipped(unclipped)
        self._multipliers = y
        return y[:horizon] / self._weights, x.reshape(self.rows, horizon)

    def _clipped(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self._lower), self._upper)

    def _inverse_for(self, free: NDArray[np.bool_]) -> Floats:
        if (key := free.tobytes()) != self._free:
            columns = self._matrix[:, free]
            hessian = (columns * self._compliance[free]) @ columns.T + np.diag(self._diagonal)
            self._free, self._inverse = key, np.linalg.inv(hessian)
        return np.asarray(self._inverse)

    def _best_length(self, start: Floats, change: Floats, descent: float, curvature: float) -> float:
        """Along a step, the dual's derivative is piecewise linear: each variable adds slope while free."""
        moves = np.abs(change) > _ROUNDING_MW**2
        crossings = (np.array([self._lower, self._upper]) - start)[:, moves] / change[moves]
        added = change[moves] ** 2 / self._compliance[moves]
        lengths = np.append(0.0, np.maximum(np.sort(crossings, axis=0), 0))
        order = lengths.argsort(kind="stable")
        lengths, slopes = lengths[order], np.concatenate([[0.0], added, -added])[order].cumsum()
        slopes = curvature + np.maximum(slopes, 0)
        derivative = np.append(0.0, (slopes[:-1] * np.diff(lengths)).cumsum())
        last = max(int(derivative.searchsorted(descent)) - 1, 0)
        return float(lengths[last] + (descent - derivative[last]) / slopes[last])

    def values(self, wanted: Floats, rows: Floats) -> Floats:
        return rows

    def violation(self, x: Floats) -> float:
        return float(np.abs(self._matrix @ x.ravel() - self._right)[self._horizon :].max(initial=0.0))
