"""One port's share of the interior point: its devices' variables, slacks and multipliers.

With the price π at the port, the Newton step of the variables x is

    Δx = D·(h + injects·Δπ − Eᵀ·Δν)    with    E·Δx = right − E·x,

where D = 1 / (curvature + Σ multiplier/slack), and h is minus the gradient of the barrier Lagrangian. So
the injection changes by a part that does not depend on Δπ, plus R·Δπ. R is the port's *response*.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deeds.agents.devices.formulation import Formulation
from deeds.agents.interior.parameters import PARAMETERS
from deeds.cases.limits import POWER_MW
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.interior import Start

_SIDES = np.array([[1.0], [-1.0]])
"""How a variable moves the slack of its lower bound, and of its upper bound."""


class Standing(NamedTuple):
    cost: float
    generation_cost: float
    dual: float
    complementarity: float
    residual: float


class _TiedDevice:
    """The equalities of one device. A QR factorisation keeps its response accurate where D spans 10²⁰."""

    def __init__(self, where: slice, matrix: Floats, right: Floats, injects: Floats) -> None:
        self.where, self.matrix, self.right, self._injects = where, matrix, right, injects
        self.multipliers, self.change = np.zeros(len(right)), np.zeros(len(right))

    def factor(self, scaling: Floats, regularisation: float) -> Floats:
        """Returns the [step, step] response."""
        self._root = root = np.sqrt(scaling[self.where])[:, None]
        basis, triangle = np.linalg.qr(
            np.vstack([root * self.matrix.T, np.sqrt(regularisation) * np.eye(len(self.right))])
        )
        self._basis, self._inverse = basis[: len(root)], np.linalg.inv(triangle)
        scaled = root * self._injects
        rest = basis @ (self._basis.T @ scaled)
        rest[: len(root)] -= scaled
        return np.asarray(rest.T @ rest)

    def solve(self, force: Floats, residual: Floats | None) -> Floats:
        """Δx for h = `force`. It leaves Δν in `change`."""
        root = self._root[:, 0]
        scaled = root * force[self.where]
        along = scaled @ self._basis
        if residual is not None:
            along -= residual @ self._inverse
        self.change = self._inverse @ along
        return np.asarray(root * (scaled - self._basis @ along))


class Subproblem:
    """Variables without a range are left out. The rest lie end to end, device after device."""

    def __init__(
        self, devices: Sequence[Formulation], generating: Sequence[bool], prices: Floats, start: Start
    ) -> None:
        """`generating` marks the devices whose cost is generation cost. `prices` is a first guess."""
        power, barrier = start.power, start.barrier
        self._devices, self._horizon = devices, len(prices)
        self._free = [device.upper > device.lower for device in devices]
        self._lower, self._upper, self._linear, self._curvature = (
            self._join([getattr(device, name) for device in devices])
            for name in ("lower", "upper", "linear", "curvature")
        )
        self._injects = self._join([device.injects[:, None] for device in devices])
        self._steps: Ints = self._join([np.arange(self._horizon, dtype=np.float64)] * len(devices)).astype(
            np.int64
        )
        self._generating = self._join([np.array(float(flag)) for flag in generating])
        self.size, self.is_linear = len(self._lower), not self._curvature.any()
        self._base, self.cost, self.generation_cost = np.zeros(self._horizon), 0.0, 0.0
        """These three hold where every variable is 0."""
        self._tied: list[_TiedDevice] = []
        self._untied = np.ones(self.size)
        first = 0
        for device, free, counts in zip(devices, self._free, generating, strict=True):
            self._add(device, free, slice(first, first := first + int(free.sum())), counts)
        price = start.price
        self._proximal = PARAMETERS.primal_regularisation * price / power
        self._dual_proximal = PARAMETERS.dual_regularisation * power / price
        self._negligible = PARAMETERS.dual_tolerance * price
        self._unlimited = self._upper - self._lower >= POWER_MW / 2
        self._x = self._best = self._centre(prices, power, barrier)
        self._slack = np.array([self._x - self._lower, self._upper - self._x])
        self._multiplier = barrier / self._slack
        self._change, self._multiplier_change = np.zeros(self.size), np.zeros((2, self.size))

    def _join(self, arrays: list[Floats]) -> Floats:
        parts = (np.broadcast_to(a, free.shape)[free] for a, free in zip(arrays, self._free, strict=True))
        return np.concatenate([np.empty(0), *parts])

    def _add(self, device: Formulation, free: NDArray[np.bool_], where: slice, generating: bool) -> None:
        held = np.where(free, 0.0, device.lower)
        constant = device.cost(held)
        self._base += device.injection(held)
        self.cost += constant
        self.generation_cost += generating * constant
        if device.equalities is None or where.start == where.stop:
            return
        rows, columns, values, right = device.equalities
        matrix = np.zeros((len(right), free.size))
        np.add.at(matrix, (rows, columns), values)
        right, matrix = right - matrix @ held.ravel(), matrix[:, free.ravel()]
        if (used := matrix.any(axis=1)).any():
            injects = self._injects[where, None] * (self._steps[where, None] == np.arange(self._horizon))
            self._tied.append(_TiedDevice(where, matrix[used], right[used], injects))
            self._untied[where] = 0.0

    def _centre(self, prices: Floats, power: float, barrier: float) -> Floats:
        """The minimum of each variable's barrier function at these prices, within `power` of 0 if it can."""
        low = np.maximum(self._lower, np.minimum(-power, self._upper - 2 * power))
        high = np.minimum(self._upper, np.maximum(power, self._lower + 2 * power))
        middle, half = (low + high) / 2, (high - low) / 2
        pull = (
            (self._linear + self._curvature * middle - self._injects * prices[self._steps]) * half / barrier
        )
        # Where the curvature is strong, the pull at the middle overstates the pull at the minimum.
        pull /= 1 + self._curvature * half**2 / barrier
        return np.asarray(middle - half * np.clip(pull / (1 + np.hypot(1, pull)), -1 + 1e-9, 1 - 1e-9))

    @property
    def is_tied(self) -> bool:
        return bool(self._tied)

    @property
    def injection(self) -> Floats:
        return self._base + self._by_step(self._x)

    def _by_step(self, x: Floats) -> Floats:
        return np.asarray(np.bincount(self._steps, self._injects * x, self._horizon), dtype=np.float64)

    def keep(self) -> None:
        self._best = self._x

    def solutions(self) -> list[Floats]:
        """By device, the [variable, step] values at the best point."""
        x, found, first = np.clip(self._best, self._lower, self._upper), [], 0
        for device, free in zip(self._devices, self._free, strict=True):
            found.append(np.array(device.lower))
            found[-1][free] = x[first : (first := first + int(free.sum()))]
        return found

    def step(self, primal: float, dual: float) -> None:
        self._x = self._x + primal * self._change
        self._slack += primal * _SIDES * self._change
        self._multiplier += dual * self._multiplier_change
        for device in self._tied:
            device.multipliers += dual * device.change

    def evaluate(self, prices: Floats) -> Standing:
        """The dual value holds for any prices and multipliers, since each variable is then free to move."""
        x, reduced = self._x, self._linear - self._injects * prices[self._steps]
        dual = self.cost - prices @ self._base
        self._residuals = []
        for device in self._tied:
            reduced[device.where] += device.multipliers @ device.matrix
            dual -= device.multipliers @ device.right
            self._residuals.append(device.right - device.matrix @ x[device.where])
        self._gradient = reduced + self._curvature * x
        best = np.where(reduced > 0, self._lower, self._upper)
        if not self.is_linear:
            np.divide(-reduced, self._curvature, out=best, where=self._curvature > 0)
            best = np.clip(best, self._lower, self._upper)
        # Over an unlimited range, the rounding of a reduced cost would outweigh everything else.
        best = np.where(self._unlimited & (np.abs(self._gradient) <= self._negligible), x, best)
        costs = x * (self._linear + self._curvature * x / 2)
        return Standing(
            cost=self.cost + float(costs.sum()),
            generation_cost=self.generation_cost + float(costs @ self._generating),
            dual=float(dual + best @ (reduced + self._curvature * best / 2)),
            complementarity=float(np.vdot(self._slack, self._multiplier)),
            residual=max((float(np.abs(residual).max()) for residual in self._residuals), default=0.0),
        )

    def factor(self) -> tuple[Floats, Floats]:
        """After `evaluate`: the response, [step] or [step, step], and the predictor's change of injection."""
        ratio = self._multiplier / self._slack
        self._scaling = 1 / (self._curvature + ratio[0] + ratio[1] + self._proximal)
        response = self._by_step(self._injects * self._scaling * self._untied)
        if self._tied:
            parts = (device.factor(self._scaling, self._dual_proximal) for device in self._tied)
            response = sum(parts, np.diag(response))
        return response, self._by_step(self._solve(-self._gradient, with_residual=True))

    def _solve(self, force: Floats, *, with_residual: bool) -> Floats:
        change = self._scaling * force
        for device, residual in zip(self._tied, self._residuals, strict=True):
            change[device.where] = device.solve(force, residual if with_residual else None)
        return np.asarray(change)

    def _direction(self, price_change: Floats, target: Floats) -> tuple[float, float]:
        """Aims each product of a slack and its multiplier at `target`. Returns the longest steps."""
        aim = target / self._slack
        force = self._injects * price_change[self._steps] - self._gradient + aim[0] - aim[1]
        self._change = self._solve(force, with_residual=True)
        relative = _SIDES * self._change / self._slack
        self._multiplier_change = aim - self._multiplier * (1 + relative)
        return longest_step(relative), longest_step(self._multiplier_change / self._multiplier)

    def predict(self, price_change: Floats) -> tuple[tuple[float, float], Floats, Floats]:
        """The longest steps; the three terms of the complementarity; the two [step] parts of a corrector."""
        steps = self._direction(price_change, np.zeros(1))
        moved = _SIDES * self._change
        self._second_order = moved * self._multiplier_change
        terms = [np.vdot(moved, self._multiplier), np.vdot(self._slack, self._multiplier_change)]
        parts = [
            self._by_step(self._solve(aim[0] - aim[1], with_residual=False))
            for aim in (1 / self._slack, -self._second_order / self._slack)
        ]
        return steps, np.array([*terms, self._second_order.sum()]), np.array(parts)

    def correct(
        self, price_change: Floats, barrier: float, weight: float
    ) -> tuple[tuple[float, float], Floats]:
        """The longest steps, and the change of injection in a full step."""
        return self._direction(price_change, barrier - weight * self._second_order), self._by_step(
            self._change
        )


def longest_step(relative_change: Floats) -> float:
    """That keeps positive numbers positive. Anything much above 1 is as good as unlimited."""
    return 1 / max(-float(relative_change.min(initial=0.0)), 0.1)
