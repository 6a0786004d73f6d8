"""Damped Newton steps on the smoothed dual, keeping line prices at or above zero."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from deeds.agents.backends.responses.layout import blocks, triangle
from deeds.agents.priced.parameters import Parameters
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """The smoothed dual near some prices, over the listed constraints."""

    constraints: Ints
    prices: Floats
    floor: Floats
    """0 for a line's price, minus infinity for that of balance."""
    slack: Floats
    """Limit minus mean usage, which is the gradient."""
    covariances: list[tuple[slice, Floats]]
    """By block. Divided by the smoothing parameter, they are the Hessian."""
    smoothing: float
    secants: Floats
    """[n, constraint]: secant updates from the trials, as vectors w that add w·wᵀ to the Hessian."""

    def fits(self, constraints: Ints, smoothing: float) -> bool:
        return self.smoothing == smoothing and np.array_equal(self.constraints, constraints)

    def with_secants(self, earlier: Floats, prices: Floats, slack: Floats) -> "QuadraticModel":
        """With the `earlier` updates decayed, and new ones from gradients at [trial, constraint] prices."""
        secants = [Parameters.secant_decay * earlier[-Parameters.secants * len(self.covariances) :]]
        for move, change in zip(prices - self.prices, slack - self.slack, strict=True):
            for block, covariance in self.covariances:
                along, curvature = move[block], move[block] @ change[block]
                known = sum(float(((secant[:, block] @ along) ** 2).sum()) for secant in secants)
                unexplained = curvature - known - along @ covariance @ along / self.smoothing
                if unexplained > Parameters.secant_threshold * curvature > 0:
                    secants.append(np.zeros((1, len(move))))
                    secants[-1][0, block] = change[block] * np.sqrt(2 * unexplained) / curvature
        return replace(self, secants=np.concatenate(secants))

    def step(self, radius: float) -> tuple[Floats, float]:
        """New prices, none much further than `radius` away, and the predicted decrease."""
        move, decrease = self._last_move, 0.0
        for block, hessian, damping in self._curvature:
            gradient, damped = self.slack[block], hessian.copy()
            diagonal = (1 + Parameters.hessian_noise) * hessian.diagonal()
            damped.flat[:: len(damped) + 1] = damping / radius + diagonal
            least = self.floor[block] - self.prices[block]
            move[block] = found = _bounded_minimum(damped, gradient, least, move[block])
            decrease -= float(found @ (gradient + hessian @ found / 2))
        return np.maximum(self.prices + move, self.floor), decrease

    @cached_property
    def _last_move(self) -> Floats:
        """Each step starts from the one before, whose prices at their floor are mostly the same."""
        return np.zeros(len(self.prices))

    @cached_property
    def _curvature(self) -> list[tuple[slice, Floats, Floats]]:
        """By block: the Hessian, and the damping that holds a step within a radius of 1."""
        projected = np.abs(self.slack) * ((self.prices > self.floor) | (self.slack < 0))
        return [
            (
                block,
                covariance / self.smoothing + self.secants[:, block].T @ self.secants[:, block],
                (projected[block].max() + projected[block] + 1e-12) / 2,
            )
            for block, covariance in self.covariances
        ]

    def within(self, part: slice | None) -> "QuadraticModel":
        """If a part of one block is given, only its prices move."""
        return replace(self, covariances=[(part, self.covariance(part))]) if part else self

    def covariance(self, part: slice) -> Floats:
        """Of constraints within one block."""
        block, covariance = next(entry for entry in self.covariances if part.start < entry[0].stop)
        inside = slice(part.start - block.start, part.stop - block.start)
        return covariance[inside, inside]


def unpack(packed: NDArray[np.float32], steps: Ints, span: int) -> list[tuple[slice, Floats]]:
    """[trial, constraint, constraint] by block, from the [trial, pair] covariances of a message."""
    found, start = [], 0
    for block in blocks(steps, span):
        size = block.stop - block.start
        rows, columns = triangle(size)
        square = np.empty((len(packed), size, size))
        square[:, rows, columns] = square[:, columns, rows] = packed[:, start : start + len(rows)]
        found.append((block, square))
        start += len(rows)
    return found


def _bounded_minimum(matrix: Floats, gradient: Floats, least: Floats, x: Floats) -> Floats:
    """Minimises x·gradient + x·matrix·x / 2 over x >= least, by an active set that starts from `x`."""
    if least.max() == -np.inf:
        return np.linalg.solve(matrix, -gradient).astype(np.float64)
    held = (x <= least) & (gradient + matrix @ x >= 0)
    for _ in range(Parameters.active_set_iterations):
        (free,) = (~held).nonzero()
        slope = gradient + matrix @ x
        direction = np.zeros(len(x))
        direction[free] = np.linalg.solve(matrix.take(free, axis=0).take(free, axis=1), -slope[free])
        if (x + direction >= least).all():
            x = x + direction
            released = held & (gradient + matrix @ x < -Parameters.release_gradient)
            if not released.any():
                break
            held &= ~released
        else:
            x = _projected_search(matrix, slope, least, x, direction)
            held |= (x <= least) & (direction < 0)
    return x


def _projected_search(matrix: Floats, slope: Floats, least: Floats, x: Floats, direction: Floats) -> Floats:
    """The best point along the projected path, no nearer than the first bound in the way."""
    blocked = x + direction < least
    first = ((least - x)[blocked] / direction[blocked]).min() * (1 + 1e-12)
    lengths = np.maximum(Parameters.search_lengths, first)
    points = np.maximum(x + lengths[:, None] * direction, least)
    moves = points - x
    return np.asarray(points[(moves * (slope + moves @ matrix / 2)).sum(axis=1).argmin()])
