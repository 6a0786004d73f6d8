"""The Schur complement of responses in blocks (`interior.blocks`), factored in time linear in the horizon.

Between the rows of a block b and those of an earlier block a, it is  Pᵦᵀ·Aᵦ₋₁ ⋯ Aₐ₊₁·Qₐ.  Q turns a block's
prices into states, A carries states through a block, and P turns states into a block's injections. The
Cholesky factor has the same form, with W in place of Q, so a pass over the blocks finds it, as in a Kalman
filter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from deeds.agents.backends.newton.arrays import BLOCK, LANES
from deeds.agents.interior.root import schur
from deeds.agents.interior.sharing import pairs_within
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats


@dataclass(eq=False)
class _Block:
    rows: slice
    upper: Floats
    """[row, row], of which the upper triangle counts."""
    p: Floats
    q: Floats
    """Both [state, row]."""
    own: Floats
    other: Floats
    partner: Ints
    """[state]: A takes `own` of each state, and `other` of the same device's other state."""

    def carry(self, states: Floats) -> Floats:
        """Along the last axis."""
        return np.asarray(self.own * states + self.other * states[..., self.partner])

    def carry_back(self, states: Floats) -> Floats:
        return np.asarray(self.own * states + (self.other * states)[self.partner])


def factorised(
    steps: Ints, within: Floats, coefficients: Floats, tied: Floats, states: Floats, owners: Ints
) -> schur.Solve:
    """As `schur.factorised`. `within` is the rest of the matrix, by pair of rows at one step.

    `coefficients` are [tied port, row]. `owners` is [state; tied port, rank].
    """
    blocks = list(_blocks(steps, within, coefficients, tied, states, owners))[::-1]
    scale = 1 / np.sqrt(np.concatenate([block.upper.diagonal() for block in blocks]))
    for block in blocks:
        for part in (block.upper, block.upper.T, block.p, block.q):
            part *= scale[block.rows]
    factors = schur.with_least_shift(lambda shift: _cholesky(blocks, shift))
    return schur.refined(scale, lambda x: _times(blocks, x), lambda right: _solve(blocks, factors, right))


def _blocks(
    steps: Ints, within: Floats, coefficients: Floats, tied: Floats, states: Floats, owners: Ints
) -> Iterator[_Block]:
    """From the last to the first, since each block's response includes that of the state which leaves it."""
    count, (ports, ranks), everyone = states.shape[1] // (2 * LANES), owners.T, np.arange(len(owners))
    entering, leaving = states.reshape(-1, 2, count, LANES).transpose(1, 2, 0, 3)
    partner = everyone - ranks + np.append(ranks[1:], 0)[: len(ranks)]
    is_paired, mine, theirs = partner != everyone, (everyone, BLOCK + ranks), (everyone, BLOCK + 1 - ranks)
    ends, (first, second) = steps.searchsorted(BLOCK * np.arange(count + 1)).tolist(), pairs_within(steps)
    responses, later = tied.reshape(len(tied), count, -1), np.zeros((len(owners), LANES))
    for number, (start, end) in reversed(list(enumerate(pairwise(ends)))):
        out, rows, at = leaving[number], slice(start, end), steps[start:end] - BLOCK * number
        own, other = out[mine], out[theirs] * is_paired
        answer = later[mine][:, None] * out + (later[theirs] * is_paired)[:, None] * out[partner]
        later = entering[number] + own[:, None] * answer + (other[:, None] * answer)[partner]
        weights = coefficients[ports, rows]
        q = out[:, at] * weights
        upper = schur.project_tied(at, coefficients[:, rows], responses[:, number], BLOCK)
        upper += q.T @ (answer[:, at] * weights)
        pairs = slice(*first.searchsorted([start, end]))
        upper[first[pairs] - start, second[pairs] - start] += within[pairs]
        yield _Block(rows, upper, later[:, at] * weights, q, own, other, partner)


def _cholesky(blocks: list[_Block], shift: float) -> list[tuple[Floats, Floats]] | None:
    """For each block, its triangular factor and W. None if the shifted matrix is not positive definite."""
    carried, factors = np.zeros((len(blocks[0].p),) * 2), []
    for block in blocks:
        seen = block.p.T @ carried
        rest = block.upper - seen @ block.p
        rest.flat[:: len(rest) + 1] += shift
        factor, failed = lapack.dpotrf(rest.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            return None
        w = blas.dtrsm(1.0, factor, block.q.T - block.carry(seen), lower=True)
        carried = block.carry(block.carry(carried).T) + w.T @ w
        factors.append((factor, w))
    return factors


def _solve(blocks: list[_Block], factors: list[tuple[Floats, Floats]], right: Floats) -> Floats:
    x, states = right.copy(), np.zeros(len(blocks[0].p))
    for block, (factor, w) in zip(blocks, factors, strict=True):
        x[block.rows] = solved = blas.dtrsv(factor, x[block.rows] - states @ block.p, lower=True)
        states = block.carry(states) + solved @ w
    states = np.zeros(len(states))
    for block, (factor, w) in zip(blocks[::-1], factors[::-1], strict=True):
        x[block.rows] = solved = blas.dtrsv(factor, x[block.rows] - w @ states, lower=True, trans=1)
        states = block.carry_back(states) + block.p @ solved
    return x


def _times(blocks: list[_Block], x: Floats) -> Floats:
    product, states = np.empty(len(x)), np.zeros(len(blocks[0].p))
    for block in blocks:
        product[block.rows] = blas.dsymv(1.0, block.upper.T, x[block.rows], lower=True) + states @ block.p
        states = block.carry(states) + block.q @ x[block.rows]
    states = np.zeros(len(states))
    for block in reversed(blocks):
        product[block.rows] += states @ block.q
        states = block.carry_back(states) + block.p @ x[block.rows]
    return product
