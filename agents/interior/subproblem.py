"""One port's share of the interior point: its devices' variables, laid out for a back end, and their start.

agents/backends/newton/reference.py derives the Newton step.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from deeds.agents.backends.interface import Backend
from deeds.agents.backends.newton import arrays as a
from deeds.agents.backends.newton.arrays import Figures, Port
from deeds.agents.devices.formulation import Equalities, Formulation
from deeds.agents.interior.blocks import Blocks
from deeds.agents.interior.parameters import PARAMETERS
from deeds.cases.limits import POWER_MW
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.interior import Start

_NO_TIES = (
    np.empty((a.TIED_FIELDS, 0)),
    np.empty((4, 0), np.int64),
    np.empty((a.EQUALITY_FIELDS, 0)),
    np.zeros((1, 2), np.int64),
)


class Constant:
    """A port whose devices have no variables, as most of a large grid's have not."""

    size, is_linear = 0, True

    def __init__(self, devices: Sequence[Formulation], generating: Sequence[bool], horizon: int) -> None:
        self._devices, self.injection = devices, np.zeros(horizon)
        self.cost = self.generation_cost = 0.0
        for device, generates in zip(devices, generating, strict=True):
            self.injection += device.base
            self.cost += device.constant
            self.generation_cost += generates * device.constant

    def solutions(self) -> list[Floats]:
        return [device.lower for device in self._devices]


class Subproblem:
    """Variables without a range are left out. The rest lie end to end, device after device."""

    def __init__(
        self,
        devices: Sequence[Formulation],
        generating: Sequence[bool],
        prices: Floats,
        start: Start,
        backend: Backend,
    ) -> None:
        """`generating` marks the devices whose cost is generation cost. `prices` is a first guess."""
        self._devices, self._backend = devices, backend
        self._free = [device.upper > device.lower for device in devices]
        counts = [int(np.count_nonzero(free)) for free in self._free]
        self.size, self.cost, self.generation_cost = sum(counts), 0.0, 0.0
        """The costs hold where every variable is 0."""
        v, steps = np.zeros((a.VARIABLE_FIELDS, self.size)), np.empty(self.size, np.int64)
        base, ties, first = np.zeros(len(prices)), [], 0
        for device, free, count, generates in zip(devices, self._free, counts, generating, strict=True):
            constant, injection = device.constant, device.base
            if count < free.size:
                held = np.where(free, 0.0, device.lower)
                constant, injection = device.cost(held), device.injection(held)
            base += injection
            self.cost += constant
            self.generation_cost += generates * constant
            if count:
                own = v[:, first : first + count]
                variables, steps[first : first + count] = free.nonzero()
                own[a.LOWER], own[a.UPPER] = device.lower[free], device.upper[free]
                own[a.LINEAR], own[a.CURVATURE] = device.linear[free], device.curvature[free]
                own[a.INJECTS], own[a.GENERATING] = device.injects[variables], generates
                if device.equalities:
                    ties.append(_banded(device.equalities, device.lower, free.ravel(), first))
                first += count
        price, power = start.price, start.power
        primal, dual = PARAMETERS.primal_regularisation, PARAMETERS.dual_regularisation
        self.port = Port(v, steps, base, *_joined(ties), primal * price / power, dual * power / price)
        self.is_tied, self.is_linear = bool(self.port.tied.size), not np.count_nonzero(v[a.CURVATURE])
        if self.size:
            # Alone at fixed prices, a variable without limits could run away.
            if start.is_warm and (v[a.UPPER] - v[a.LOWER]).max() < POWER_MW / 2:
                _start(
                    v,
                    prices[steps],
                    start,
                    start.barrier * PARAMETERS.start_barrier / PARAMETERS.warm_barrier,
                )
                self._centre(prices, start.barrier)
            else:
                _start(v, prices[steps], start, start.barrier)
        self.keep()

    def _centre(self, prices: Floats, barrier: float) -> None:
        """Follows the port's own central path at these prices, down to `barrier`. That takes no message."""
        step, no_change = 0.0, np.zeros(len(prices))
        in_blocks = self.is_tied and len(prices) > PARAMETERS.whole_steps
        for _ in range(PARAMETERS.centring_steps):
            mean = self.linearise(prices, step, step, in_blocks=in_blocks)[0][3] / (2 * self.size)
            if step == 1 and mean < 1.5 * barrier:
                break
            step = min(1.0, 0.95 * min(self.correct(no_change, max(barrier, mean / 10), 0.0)[0]))

    @property
    def injection(self) -> Floats:
        v, steps, base, *_ = self.port
        return base + np.bincount(steps, v[a.INJECTS] * v[a.X], len(base)) if self.size else base

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.port)

    def keep(self) -> None:
        self._best = self.port.variables[a.X].copy()

    def solutions(self) -> list[Floats]:
        """By device, the [variable, step] values at the best point."""
        v, found, first = self.port.variables, [], 0
        x = np.minimum(np.maximum(self._best, v[a.LOWER]), v[a.UPPER])
        for device, free in zip(self._devices, self._free, strict=True):
            found.append(np.array(device.lower))
            found[-1][free] = x[first : (first := first + int(np.count_nonzero(free)))]
        return found

    def linearise(
        self, prices: Floats, primal_step: float, dual_step: float, *, in_blocks: bool = False
    ) -> Figures:
        """As `Backend.linearise`, with the costs that no variable causes."""
        (cost, generation_cost, dual, *rest), by_step = self._backend.linearise(
            self.blocks.port if in_blocks else self.port, prices, primal_step, dual_step
        )
        return (self.cost + cost, self.generation_cost + generation_cost, self.cost + dual, *rest), by_step

    def predict(self, price_change: Floats) -> Figures:
        return self._backend.predict(self.port, price_change)

    def correct(self, price_change: Floats, barrier: float, weight: float) -> Figures:
        return self._backend.correct(self.port, price_change, barrier, weight)


def _start(v: Floats, prices: Floats, start: Start, barrier: float) -> None:
    """Each variable goes to the minimum of its barrier function, within `start.power` of 0 if it can."""
    lower, upper, curvature, power = v[a.LOWER], v[a.UPPER], v[a.CURVATURE], start.power
    low = np.maximum(lower, np.minimum(-power, upper - 2 * power))
    high = np.minimum(upper, np.maximum(power, lower + 2 * power))
    middle, half = (low + high) / 2, (high - low) / 2
    pull = (v[a.LINEAR] + curvature * middle - v[a.INJECTS] * prices) * half / barrier
    # Where the curvature is strong, the pull at the middle overstates the pull at the minimum.
    pull /= 1 + curvature * half**2 / barrier
    x = v[a.X] = middle - half * np.minimum(np.maximum(pull / (1 + np.hypot(1, pull)), -1 + 1e-9), 1 - 1e-9)
    v[a.SLACK] = x - lower, upper - x
    v[a.MULTIPLIER] = barrier / v[a.SLACK]
    # Over an unlimited range, the rounding of a reduced cost would outweigh everything else.
    v[a.NEGLIGIBLE] = np.where(upper - lower >= POWER_MW / 2, PARAMETERS.dual_tolerance * start.price, -1.0)


def _banded(
    equalities: Equalities, lower: Floats, free: NDArray[np.bool_], first_variable: int
) -> tuple[Floats, Ints, Floats]:
    """One device's coefficients, places and right-hand side, as in a `Port`."""
    (rows, columns, values, right), horizon, lower = equalities, lower.shape[1], lower.ravel()
    last, kept = len(right) - 1, free[columns] & (values != 0)
    right = right - np.bincount(rows, np.where(kept, 0.0, values * lower[columns]), len(right))
    rows, columns, first = rows[kept], columns[kept], np.full(len(free), last)
    np.minimum.at(first, columns, rows)
    if (rows[rows > first[columns] + 1] != last).any():
        raise ValueError("a variable may be only in one equality, the next one, and its device's last")
    which = np.where(rows == last, 2, rows - first[columns])
    coefficients = np.bincount(which * len(free) + columns, values[kept], 3 * len(free)).reshape(3, -1)
    tied = np.flatnonzero(coefficients.any(axis=0))
    # A variable that comes before those that reach the next equality takes one rotation less.
    tied = tied[np.lexsort((tied % horizon, 2 * first[tied] + (coefficients[1, tied] != 0)))]
    first, numbers = first[tied], first_variable - 1 + free.cumsum()[tied]
    places = np.array([first, np.minimum(first + 1, last), np.full(len(tied), last), numbers])
    # An equality without variables holds to within rounding, which nothing could correct.
    right[np.bincount(rows, coefficients[which, columns] != 0, len(right)) == 0] = 0.0
    return coefficients[:, tied].astype(np.float64), places, right


def _joined(devices: list[tuple[Floats, Ints, Floats]]) -> tuple[Floats, Ints, Floats, Ints]:
    """The `tied`, `places`, `equalities` and `starts` of a `Port`."""
    if not (devices := [device for device in devices if device[1].size]):
        return _NO_TIES
    starts = np.cumsum([(0, 0), *((places.shape[1], len(right)) for _, places, right in devices)], axis=0)
    coefficients, places, right = (np.concatenate(parts, axis=-1) for parts in zip(*devices, strict=True))
    places[:3] += np.repeat(starts[:-1, 1], starts[1:, 0] - starts[:-1, 0])
    tied, equalities = np.zeros((a.TIED_FIELDS, places.shape[1])), np.zeros((a.EQUALITY_FIELDS, len(right)))
    tied[a.COEFFICIENTS], equalities[a.RIGHT] = coefficients, right
    return tied, places, equalities, starts
