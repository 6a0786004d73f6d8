"""A device as a convex quadratic program, which is all that the interior point knows of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

ROUNDING_MW = 1e-9
"""A range that is empty by less than this is one point."""


class InfeasibleDeviceError(Exception):
    """The device cannot meet its own constraints. The text says why, without naming the device."""

    def __init__(self, step: int, text: str) -> None:
        super().__init__(text)
        self.step = step


class Equalities(NamedTuple):
    """A sparse matrix and its right-hand side. Variable [k, step] is column k · horizon + step.

    A variable may be in one row, the next one, and the last, which keeps the factorisation linear in time.
    """

    rows: Ints
    columns: Ints
    values: Floats
    right: Floats


@dataclass(frozen=True, eq=False)
class Formulation:
    """Minimise constant + Σ (linear·x + curvature·x²/2) over lower <= x <= upper, subject to `equalities`.

    The first four arrays are [variable, step]. Money already counts with each step's weight.
    """

    lower: Floats
    upper: Floats
    linear: Floats
    curvature: Floats
    injects: Floats
    """[variable]: MW injected per unit of the variable."""
    base: Floats
    """[step]: MW injected where every variable is 0."""
    constant: float = 0.0
    equalities: Equalities | None = None
    """The constraints that tie the steps together."""

    def injection(self, x: Floats) -> Floats:
        return np.asarray(self.base + self.injects @ x)

    def injection_range(self) -> Floats:
        """[least or most, step], by the bounds of the variables alone."""
        ends = self.injects[:, None] * np.array([self.lower, self.upper])
        ends.sort(axis=0)
        return np.asarray(self.base + ends.sum(axis=1))

    def cost(self, x: Floats) -> float:
        return self.constant + float((x * (self.linear + self.curvature * x / 2)).sum())


def curve(
    edges: Floats,
    marginal: Callable[[Floats], tuple[Floats, Floats]],
    cost: Callable[[Floats], Floats],
    weights: Floats,
    sign: float = 1.0,
) -> Formulation:
    """A convex, piecewise quadratic cost of a power p, as a variable for each piece. It injects sign · p.

    `edges` is [edge, step], rising. `marginal` gives a and b of the marginal cost a + b·p, for a point
    inside each piece. Pieces are measured from the point nearest 0, so that a limit of 10⁹ costs no digits.
    """
    # A large grid has thousands of devices, and np.clip and np.broadcast_to are slow to call.
    origin = np.minimum(np.maximum(0.0, edges[0]), edges[-1])
    left, right = edges[:-1], edges[1:]
    start, wide = np.minimum(np.maximum(origin, left), right), (right > left).any(axis=1)
    intercept, slope = marginal((left + right) / 2)
    lower, upper, linear, curvature = np.array(
        [left - start, right - start, weights * (intercept + slope * start), weights * (slope + 0 * start)]
    ).compress(wide, axis=1)
    return Formulation(
        lower=lower,
        upper=upper,
        linear=linear,
        curvature=curvature,
        injects=np.full(len(lower), sign),
        base=sign * origin,
        constant=float(weights @ cost(origin)),
    )


def fixed(injection: Floats, cost: float = 0.0) -> Formulation:
    nothing = np.empty((0, len(injection)))
    return Formulation(nothing, nothing, nothing, nothing, np.empty(0), injection, cost)


def by_step(horizon: int, terms: Sequence[tuple[int, Ints, Floats | float]], right: Floats) -> Equalities:
    """A term is a variable, its step in each equality, and its coefficient there."""
    return Equalities(
        np.tile(np.arange(len(right)), len(terms)),
        np.concatenate([variable * horizon + steps for variable, steps, _ in terms]),
        np.concatenate([np.broadcast_to(value, len(right)) for *_, value in terms]),
        right,
    )


def reach(
    start: tuple[float, float],
    low: Floats,
    high: Floats,
    kept: Floats | float,
    fall: Floats | float,
    rise: Floats | float,
    fault: str,
    unit: str = "MW",
) -> tuple[Floats, Floats]:
    """By step, the range of a state that becomes kept · state + (`fall` to `rise`), within limits."""
    (least, most), found = start, []
    columns = (np.broadcast_to(column, len(low)).tolist() for column in (low, high, kept, fall, rise))
    for step, (floor, ceiling, share, down, up) in enumerate(zip(*columns, strict=True), 1):
        least, most = (share * least, share * most) if share else (0.0, 0.0)
        least, most = max(floor, least + down), min(ceiling, most + up)
        if least > most + ROUNDING_MW:
            raise InfeasibleDeviceError(step, f"{fault}, by {least - most:.4g} {unit}")
        if least > most - ROUNDING_MW:
            least = most = min(least, ceiling)
        found.append((least, most))
    lows, highs = np.array(found).T
    return lows, highs
