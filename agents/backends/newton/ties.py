"""The equalities E of a port's devices: the QR factorisation of √D·Eᵀ by Givens rotations, and its solves.

D spans 10²⁰, so the normal equations E·D·Eᵀ would lose the response to cancellation. The triangular factor
has a diagonal, the entries next to it, and a last column for each device. A variable therefore takes at most
three rotations: a factorisation or a solve is linear in the horizon, and so is the response in blocks.
The whole response is quadratic.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np

from deeds.agents.backends.newton import arrays as a
from deeds.agents.backends.newton.arrays import Port
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

COLUMNS = 256
"""Of the response, at a time."""


class Ties:
    """A GPU replaces these four methods."""

    def factor(self, port: Port) -> None:
        rows = port.equalities.shape[1]
        diagonal = [math.sqrt(port.dual_regularisation)] * rows
        beside, corner, rotations = [0.0] * rows, [0.0] * rows, []
        scaled = port.tied[a.ROOT] * port.tied[a.COEFFICIENTS]
        for places, entries in zip(port.places[:3].T.tolist(), scaled.T.tolist(), strict=True):
            for which, i in enumerate(places):
                cosine, sine = 1.0, 0.0
                if lead := entries[which]:
                    length = math.sqrt(diagonal[i] * diagonal[i] + lead * lead)
                    cosine, sine, diagonal[i] = diagonal[i] / length, lead / length, length
                    if which < 1:
                        beside[i], entries[1] = _rotated(cosine, sine, beside[i], entries[1])
                    if which < 2:
                        corner[i], entries[2] = _rotated(cosine, sine, corner[i], entries[2])
                rotations.append((cosine, sine))
        port.tied[a.COSINES], port.tied[a.SINES] = np.reshape(rotations, (-1, 3, 2)).T
        residual = port.equalities[a.RESIDUAL].tolist()
        for first, end in pairwise(port.starts[:, 1].tolist()):
            for i in range(first, end - 1):
                residual[i] /= diagonal[i]
                residual[i + 1] -= beside[i] * residual[i]
                residual[end - 1] -= corner[i] * residual[i]
            residual[end - 1] /= diagonal[end - 1]
        port.equalities[a.RESIDUAL :] = residual, diagonal, beside, corner

    def solve(self, port: Port, force: Floats, *, with_residual: bool) -> Floats:
        """The change of the tied variables. With the residual, it also sets DUAL_CHANGE."""
        residual, diagonal, beside, corner = port.equalities[a.RESIDUAL :].tolist()
        rotations, rests = _rotations(port), (port.tied[a.ROOT] * force).tolist()
        _turn(rotations, along := [0.0] * len(residual), rests)
        if with_residual:
            for first, end in pairwise(port.starts[:, 1].tolist()):
                last = along[end - 1] = (along[end - 1] - residual[end - 1]) / diagonal[end - 1]
                for i in reversed(range(first, end - 1)):
                    left = along[i] - residual[i] - beside[i] * along[i + 1] - corner[i] * last
                    along[i] = left / diagonal[i]
            port.equalities[a.DUAL_CHANGE] = along
        _turn(_undone(rotations), residual if with_residual else [0.0] * len(residual), rests)
        return np.asarray(port.tied[a.ROOT] * rests)

    def respond(self, port: Port) -> Floats:
        """[step of the price, step of the injection]: the response of the tied variables."""
        rotations, rows, horizon = _rotations(port), port.equalities.shape[1], len(port.base)
        steps, weights = port.steps[port.places[3]], port.variables[a.INJECTS, port.places[3]]
        weights, response = weights * port.tied[a.ROOT], np.zeros((horizon, horizon))
        for first in range(0, horizon, COLUMNS):
            columns = np.arange(horizon)[first : first + COLUMNS]
            rests = list(np.where(steps[:, None] == columns, weights[:, None], 0.0))
            _turn(rotations, [0.0] * rows, rests)
            _turn(_undone(rotations), [0.0] * rows, rests)
            for k in np.flatnonzero(weights)[::-1]:
                response[first : first + COLUMNS, steps[k]] += weights[k] * rests[k]
        return response

    def respond_in_blocks(self, port: Port, cuts: Ints) -> Floats:
        """[device, block, line, column], which agents/interior/blocks.py explains."""
        rotations, steps, unit = _rotations(port), port.steps[port.places[3]] % a.BLOCK, np.eye(a.LANES)
        weights = port.variables[a.INJECTS, port.places[3]] * port.tied[a.ROOT]
        rests = list(np.where(unit[steps] * weights[:, None] != 0, weights[:, None], 0.0))
        lines = np.zeros((len(cuts), cuts.shape[1] - 1, a.BLOCK_LINES, a.LANES))
        for device, block in np.ndindex(lines.shape[:2]):
            (first, *entering), (end, *leaving) = cuts[device, block : block + 2].tolist()
            own = rotations[bisect_left(rotations, (first,)) : bisect_left(rotations, (end,))]
            out, along = lines[device, block], defaultdict[int, Any](float)
            along.update((row, unit[a.BLOCK + rank]) for rank, row in enumerate(entering) if row >= 0)
            _turn(own, along, rests)
            out[a.LEAVING], out[a.LEAVING + 1] = (along[row] for row in leaving)
            along.clear()
            _turn(_undone(own), along, rests)
            out[a.ENTERING], out[a.ENTERING + 1] = (along[row] for row in entering)
            for k in first + np.flatnonzero(weights[first:end])[::-1]:
                out[steps[k]] += weights[k] * rests[k]
        return lines


Rotation = tuple[int, int, float, float]
"""A tied variable, an equality, the cosine and the sine."""


def _rotations(port: Port) -> list[Rotation]:
    tied, which = np.nonzero(port.tied[a.SINES].T)
    parts = (part[which, tied].tolist() for part in (port.places, port.tied[a.COSINES], port.tied[a.SINES]))
    return list(zip(tied.tolist(), *parts, strict=True))


def _undone(rotations: list[Rotation]) -> list[Rotation]:
    return [(k, i, cosine, -sine) for k, i, cosine, sine in reversed(rotations)]


def _turn(rotations: list[Rotation], along: list[Any] | dict[int, Any], rests: list[Any]) -> None:
    """The lists hold numbers, or arrays of them."""
    for k, i, cosine, sine in rotations:
        along[i], rests[k] = _rotated(cosine, sine, along[i], rests[k])


def _rotated(cosine: float, sine: float, kept: float, rest: float) -> tuple[float, float]:
    return cosine * kept + sine * rest, cosine * rest - sine * kept
