"""Damped Newton steps on the smoothed dual, keeping line prices at or above zero."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from deeds.agents.backends.responses.layout import blocks, triangle
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats


@dataclass(frozen=True, eq=False)
class Model:
    """The dual near some prices, over the listed constraints."""

    constraints: Ints
    prices: Floats
    floor: Floats
    """0 for a line's price, minus infinity for that of balance."""
    room: Floats
    """Limit minus mean usage, which is the gradient."""
    covariances: list[tuple[slice, Floats]]
    """By block. Divided by the temperature, they are the Hessian."""
    temperature: float
    walls: Floats
    """[n, constraint]: curvature that trials met further out, as vectors w that add w·wᵀ to the Hessian."""

    def fits(self, constraints: Ints, temperature: float) -> bool:
        return self.temperature == temperature and np.array_equal(self.constraints, constraints)

    def taught(self, walls: Floats, prices: Floats, room: Floats) -> "Model":
        """With the earlier `walls` faded, and new ones from the gradients at [trial, constraint] prices."""
        learnt = [0.7 * walls[-12 * len(self.covariances) :]]
        for move, turn in zip(prices - self.prices, room - self.room, strict=True):
            for block, covariance in self.covariances:
                along, met = move[block], move[block] @ turn[block]
                known = sum(float(((wall[:, block] @ along) ** 2).sum()) for wall in learnt)
                unexplained = met - known - along @ covariance @ along / self.temperature
                if unexplained > 0.1 * met > 0:
                    learnt.append(np.zeros((1, len(move))))
                    learnt[-1][0, block] = turn[block] * np.sqrt(2 * unexplained) / met
        return replace(self, walls=np.concatenate(learnt))

    def step(self, radius: float) -> tuple[Floats, float]:
        """New prices, none much further than `radius` away, and the fall that the model expects."""
        move, fall = np.zeros(len(self.prices)), 0.0
        for block, hessian, stiffness in self._curvature:
            gradient, damped = self.room[block], hessian.copy()
            # Covariances travel as float32, so the damping must also cover their rounding.
            damped.flat[:: len(damped) + 1] = stiffness / radius + (1 + 1e-6) * hessian.diagonal()
            move[block] = found = _bounded_minimum(damped, gradient, self.floor[block] - self.prices[block])
            fall -= float(found @ (gradient + hessian @ found / 2))
        return np.maximum(self.prices + move, self.floor), fall

    @cached_property
    def _curvature(self) -> list[tuple[slice, Floats, Floats]]:
        """By block: the Hessian, and the damping that holds a step within a radius of 1."""
        pull = np.abs(self.room) * ((self.prices > self.floor) | (self.room < 0))
        return [
            (
                block,
                covariance / self.temperature + self.walls[:, block].T @ self.walls[:, block],
                (pull[block].max() + pull[block] + 1e-12) / 2,
            )
            for block, covariance in self.covariances
        ]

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


def _bounded_minimum(matrix: Floats, gradient: Floats, least: Floats) -> Floats:
    """Minimises x·gradient + x·matrix·x / 2 over x >= least, by an active set that starts from x = 0."""
    if least.max() == -np.inf:
        return np.linalg.solve(matrix, -gradient).astype(np.float64)
    x = np.zeros(len(gradient))
    held = (least >= 0) & (gradient >= 0)
    for _ in range(40):
        (free,) = (~held).nonzero()
        slope = gradient + matrix @ x
        direction = np.zeros(len(x))
        direction[free] = np.linalg.solve(matrix.take(free, axis=0).take(free, axis=1), -slope[free])
        if (x + direction >= least).all():
            x = x + direction
            released = held & (gradient + matrix @ x < -1e-9)
            if not released.any():
                break
            held &= ~released
        else:
            x = _projected_search(matrix, slope, least, x, direction)
            held |= (x <= least) & (direction < 0)
    return x


def _projected_search(matrix: Floats, slope: Floats, least: Floats, x: Floats, direction: Floats) -> Floats:
    """The best point along the bent path, no nearer than the first bound in the way."""
    blocked = x + direction < least
    first = ((least - x)[blocked] / direction[blocked]).min() * (1 + 1e-12)
    lengths = np.maximum([1.0, 0.5, 0.2, 0.05, 0.0], first)
    points = np.maximum(x + lengths[:, None] * direction, least)
    moves = points - x
    return np.asarray(points[(moves * (slope + moves @ matrix / 2)).sum(axis=1).argmin()])
