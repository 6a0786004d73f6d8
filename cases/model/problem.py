"""The dispatch problem of equations 1 to 13. Power is in MW, money is per step."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

TOLERANCE_MW = 1e-6
"""How far a checked schedule may pass a constraint."""


@dataclass(frozen=True)
class Line:
    """A branch. Flow is positive from `from_bus` to `to_bus`."""

    id: str
    from_bus: int
    to_bus: int
    reactance: float
    limit: float = math.inf
    shift_degrees: float = 0.0
    # One-way limits on top of `limit`, as angle limits need.
    flow_min: float = -math.inf
    flow_max: float = math.inf

    @property
    def lower(self) -> float:
        return max(-self.limit, self.flow_min)

    @property
    def upper(self) -> float:
        return min(self.limit, self.flow_max)


@dataclass(frozen=True)
class Generator:
    id: str
    bus: int
    p_min: float
    p_max: float
    constant: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    valve_amplitude: float = 0.0
    valve_frequency: float = 0.0
    ramp_up: float = math.inf
    ramp_down: float = math.inf
    initial: float | None = None
    prohibited: tuple[tuple[float, float], ...] = ()
    # (MW, cost) points in rising MW, added to the other terms; the end segments extend.
    piecewise: tuple[tuple[float, float], ...] = ()

    @property
    def fixed(self) -> bool:
        """Whether there is nothing to decide. Such an output keeps its exact value, off the grid too."""
        return self.p_min == self.p_max

    def cost(self, output: ArrayLike) -> Floats:
        p = np.asarray(output, dtype=np.float64)
        ripple = np.abs(self.valve_amplitude * np.sin(self.valve_frequency * (self.p_min - p)))
        total: Floats = self.constant + self.linear * p + self.quadratic * p**2 + ripple
        if self.piecewise:
            mw, cost = np.array(self.piecewise).T
            segment = np.clip(np.searchsorted(mw, p) - 1, 0, len(mw) - 2)
            total = total + cost[segment] + (np.diff(cost) / np.diff(mw))[segment] * (p - mw[segment])
        return total


@dataclass(frozen=True)
class Load:
    """`forecast` and `p_min` hold one value per step. Without `p_min` the load is fixed."""

    id: str
    bus: int
    forecast: tuple[float, ...]
    p_min: tuple[float, ...] | None = None
    p_max: float = math.inf
    alpha: float = 0.0
    beta: float = 0.0

    @property
    def upper(self) -> Floats:
        return np.minimum(np.array(self.forecast, dtype=np.float64), self.p_max)

    @property
    def lower(self) -> Floats:
        """Where this equals `upper`, the load keeps that exact value, off the grid too."""
        return self.upper if self.p_min is None else np.array(self.p_min, dtype=np.float64)

    def utility(self, served: ArrayLike) -> Floats:
        p = np.asarray(served, dtype=np.float64)
        useful = np.minimum(p, self.beta / self.alpha) if self.alpha else p
        return self.beta * useful - self.alpha * useful**2 / 2


@dataclass(frozen=True)
class Problem:
    """The first bus that `buses` lists of each island is that island's reference bus."""

    name: str
    horizon: int
    discount: tuple[float, ...]
    buses: tuple[int, ...]
    lines: tuple[Line, ...] = ()
    generators: tuple[Generator, ...] = ()
    loads: tuple[Load, ...] = ()
    step_mw: float = 1.0
    step_minutes: float = 1.0
    base_mva: float = 100.0
