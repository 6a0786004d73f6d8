"""Assembles the Schur complement of the Newton system, and solves with it.

Where no device ties the steps together, it has a block for each step, and the steps are solved apart.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from deeds.agents.backends.responses.layout import triangle
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.sharing import pairs_within, triangle_offsets
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

Solve: TypeAlias = Callable[[Floats], Floats]


def project_untied(steps: Ints, coefficients: Floats, responses: Floats) -> Floats:
    """[pair of rows at one step], from [port, row] coefficients and [port, step] responses."""
    first, second = pairs_within(steps)
    weighted = coefficients * responses[:, steps]
    if len(coefficients) * len(first) <= 2000 * responses.shape[1]:  # cheaper than a loop over the steps
        return np.asarray((weighted[:, first] * coefficients[:, second]).sum(axis=0))
    blocks = (weighted[:, run].T @ coefficients[:, run] for run in _runs(steps, responses.shape[1]))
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


def factorised(steps: Ints, diagonal: Floats, untied: Floats | None, tied: Floats | None) -> Solve:
    """Of the sum of the three parts: scaled to a unit diagonal, shifted just enough, and refined once."""
    within = first, second = pairs_within(steps)
    entries = np.zeros(len(first)) if untied is None else untied.copy()
    entries[first == second] += diagonal
    if tied is None:
        scale = 1 / np.sqrt(entries[first == second])
        upper = sparse.csc_array((entries * scale[first] * scale[second], within))
        matrix = upper + sparse.triu(upper, 1).T
        times, inverse = matrix.dot, _sparse_inverse(matrix)
    else:
        tied[within] += entries
        scale = 1 / np.sqrt(tied.diagonal())
        tied *= scale
        tied *= scale[:, None]
        times, inverse = lambda x: linalg.blas.dsymv(1.0, tied.T, x, lower=True), _dense_inverse(tied)

    def solve(right: Floats) -> Floats:
        change = inverse(scale * right)
        return np.asarray(scale * (change + inverse(scale * right - times(change))))

    return solve


def _runs(steps: Ints, horizon: int) -> list[slice]:
    """By step, its rows."""
    return [slice(*ends) for ends in pairwise(steps.searchsorted(np.arange(horizon + 1)).tolist())]


_SHIFTS = PARAMETERS.schur_shift * 100.0 ** np.arange(8)


def _dense_inverse(upper: Floats) -> Solve:
    for shift in _SHIFTS:
        shifted = upper.copy()
        shifted.flat[:: len(upper) + 1] += shift
        factor, failed = linalg.lapack.dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            return lambda right: linalg.cho_solve((factor, True), right, check_finite=False)
    raise FloatingPointError("the Schur complement is not positive definite")


def _sparse_inverse(matrix: "sparse.sparray") -> Solve:
    for shift in _SHIFTS:
        try:
            shifted = (matrix + shift * sparse.eye_array(matrix.shape[0])).tocsc()
            factors = splu(shifted, permc_spec="NATURAL", diag_pivot_thresh=0.0)
        except RuntimeError:
            continue
        if factors.U.diagonal().min() > 0:
            solve: Solve = factors.solve
            return solve
    raise FloatingPointError("the Schur complement is not positive definite")
