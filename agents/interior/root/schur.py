"""Assembles the Schur complement of the Newton system, and solves with it.

Where no device ties the steps together, it has a block for each step, and the steps are solved apart.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import TypeAlias, TypeVar

import numpy as np
from scipy import linalg

from deeds.agents.backends.responses.layout import triangle
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.sharing import pairs_within, triangle_offsets
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

Solve: TypeAlias = Callable[[Floats], Floats]
T = TypeVar("T")
_GROUP_ROWS = 96
"""Small steps are factored in groups of about this size, which weighs the calls against the zeros."""
_SHIFTS = (PARAMETERS.schur_shift * 100.0 ** np.arange(8)).tolist()


def project_untied(steps: Ints, coefficients: Floats, responses: Floats) -> Floats:
    """[pair of rows at one step], from [port, row] coefficients and [port, step] responses."""
    first, second = pairs_within(steps)
    if len(coefficients) * len(first) <= 2000 * responses.shape[1]:  # cheaper than a loop over the steps
        weighted = coefficients * responses[:, steps]
        return np.asarray((weighted[:, first] * coefficients[:, second]).sum(axis=0))
    parts = (coefficients[:, run] for run in _runs(steps, responses.shape[1]))
    blocks = ((part.T * response) @ part for part, response in zip(parts, responses.T.copy(), strict=True))
    return np.concatenate([block[~np.tri(len(block), k=-1, dtype=bool)] for block in blocks])


def project_tied(steps: Ints, coefficients: Floats, responses: Floats, horizon: int) -> Floats:
    """[row, row], of which the upper triangle counts, from [port, pair of steps] responses."""
    offsets = triangle_offsets(np.arange(horizon), horizon)
    total = np.zeros((len(steps), len(steps)))
    for step, run in enumerate(_runs(steps, horizon)):
        later = slice(run.start, None)
        weighted = responses.take(offsets[step] + steps[later], axis=1) * coefficients[:, later]
        total[run, later] = coefficients[:, run].T @ weighted
    return total


def unpacked(pairs: Floats, size: int) -> Floats:
    total = np.zeros((size, size))
    total[triangle(size)] = pairs
    return total


def with_diagonal(steps: Ints, diagonal: Floats, untied: Floats | None) -> Floats:
    """[pair of rows at one step]"""
    first, second = pairs_within(steps)
    entries = np.zeros(len(first)) if untied is None else untied.copy()
    entries[first == second] += diagonal
    return entries


def factorised(steps: Ints, diagonal: Floats, untied: Floats | None, tied: Floats | None) -> Solve:
    """Of the sum of the three parts: scaled to a unit diagonal, shifted just enough, and refined once."""
    (first, second), entries = pairs_within(steps), with_diagonal(steps, diagonal, untied)
    if tied is not None:
        tied[first, second] += entries
        return _dense(tied)
    ends = [*np.unique(steps.searchsorted(steps[::_GROUP_ROWS])).tolist(), len(steps)]
    solves = []
    for (start, end), pairs in zip(pairwise(ends), pairwise(first.searchsorted(ends).tolist()), strict=True):
        upper, part = np.zeros((end - start, end - start)), slice(*pairs)
        upper[first[part] - start, second[part] - start] = entries[part]
        solves.append((slice(start, end), _dense(upper)))
    return lambda right: np.concatenate([solve(right[rows]) for rows, solve in solves])


def _dense(upper: Floats) -> Solve:
    scale = 1 / np.sqrt(upper.diagonal())
    upper *= scale
    upper *= scale[:, None]
    inverse = with_least_shift(partial(_dense_inverse, upper))
    return refined(scale, partial(linalg.blas.dsymv, 1.0, upper.T, lower=True), inverse)


def refined(scale: Floats, times: Solve, inverse: Solve) -> Solve:
    """`times` and `inverse` are of the scaled matrix."""

    def solve(right: Floats) -> Floats:
        change = inverse(scale * right)
        return np.asarray(scale * (change + inverse(scale * right - times(change))))

    return solve


def with_least_shift(factor: Callable[[float], T | None]) -> T:
    """`factor` gives None where the matrix, with that added to its diagonal, is not positive definite."""
    for shift in _SHIFTS:
        if (found := factor(shift)) is not None:
            return found
    raise FloatingPointError("the Schur complement is not positive definite")


def _runs(steps: Ints, horizon: int) -> list[slice]:
    """By step, its rows."""
    return [slice(*ends) for ends in pairwise(steps.searchsorted(np.arange(horizon + 1)).tolist())]


def _dense_inverse(upper: Floats, shift: float) -> Solve | None:
    shifted = upper.copy()
    shifted.flat[:: len(upper) + 1] += shift
    factor, failed = linalg.lapack.dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        return None
    forward = partial(linalg.blas.dtrsv, factor, lower=True)
    return lambda right: forward(forward(right), trans=1)
