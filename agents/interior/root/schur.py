"""Assembles the Schur complement of the Newton system, and solves with it.

Where no device ties the steps together, it has a block for each step, and the steps are solved apart.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import TypeAlias, TypeVar

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from deeds.agents.backends.responses.layout import triangle
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.sharing import pairs_within, triangle_offsets
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

Solve: TypeAlias = Callable[[Floats], Floats]
T = TypeVar("T")
_DENSE_ROWS = 150
"""Up to this size, a dense factorisation costs less than setting up a sparse one."""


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


def with_diagonal(steps: Ints, diagonal: Floats, untied: Floats | None) -> Floats:
    """[pair of rows at one step]"""
    first, second = pairs_within(steps)
    entries = np.zeros(len(first)) if untied is None else untied.copy()
    entries[first == second] += diagonal
    return entries


def factorised(steps: Ints, diagonal: Floats, untied: Floats | None, tied: Floats | None) -> Solve:
    """Of the sum of the three parts: scaled to a unit diagonal, shifted just enough, and refined once."""
    within = first, second = pairs_within(steps)
    entries = with_diagonal(steps, diagonal, untied)
    if tied is None and len(steps) > _DENSE_ROWS:
        scale = 1 / np.sqrt(entries[first == second])
        upper = sparse.csc_array((entries * scale[first] * scale[second], within))
        matrix = upper + sparse.triu(upper, 1).T
        return refined(scale, matrix.dot, with_least_shift(partial(_sparse_inverse, matrix)))
    dense = np.zeros((len(steps), len(steps))) if tied is None else tied
    dense[within] += entries
    scale = 1 / np.sqrt(dense.diagonal())
    dense *= scale
    dense *= scale[:, None]
    inverse = with_least_shift(partial(_dense_inverse, dense))
    return refined(scale, lambda x: linalg.blas.dsymv(1.0, dense.T, x, lower=True), inverse)


def refined(scale: Floats, times: Solve, inverse: Solve) -> Solve:
    """`times` and `inverse` are of the scaled matrix."""

    def solve(right: Floats) -> Floats:
        change = inverse(scale * right)
        return np.asarray(scale * (change + inverse(scale * right - times(change))))

    return solve


def with_least_shift(factor: Callable[[float], T | None]) -> T:
    """`factor` gives None where the matrix, with that added to its diagonal, is not positive definite."""
    for shift in PARAMETERS.schur_shift * 100.0 ** np.arange(8):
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
    # For one right-hand side, these are quicker than dpotrs.
    forward = partial(linalg.blas.dtrsv, factor, lower=True)
    return lambda right: forward(forward(right), trans=1)


def _sparse_inverse(matrix: "sparse.sparray", shift: float) -> Solve | None:
    try:
        shifted = (matrix + shift * sparse.eye_array(matrix.shape[0])).tocsc()
        factors = splu(shifted, permc_spec="NATURAL", diag_pivot_thresh=0.0)
    except RuntimeError:
        return None
    solve: Solve = factors.solve
    return solve if factors.U.diagonal().min() > 0 else None
