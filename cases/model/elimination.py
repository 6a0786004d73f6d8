"""Inverts a network's matrix by sparse elimination.

LAPACK's last bits depend on the processor and on its threads. PTDFs must not, or a schedule would
depend on where the problem was split. Elementwise arithmetic is the same everywhere.
"""

import heapq

import numpy as np

from deeds.cases.model.problem import Floats


def invert(matrix: Floats) -> Floats:
    """Raises LinAlgError if the matrix, whose pattern is symmetric, is singular."""
    order = _least_degree_first(matrix)
    work = matrix[np.ix_(order, order)]
    inverse = np.eye(len(order))[order]
    noise = 1e-13 * np.abs(work).max(axis=0, initial=0)
    for k in range(len(order)):
        pivot = k + int(np.abs(work[k:, k]).argmax())
        if abs(work[pivot, k]) <= noise[k]:
            raise np.linalg.LinAlgError("singular matrix")
        if abs(work[k, k]) < 0.1 * abs(work[pivot, k]):  # negative reactances can empty the diagonal
            work[[k, pivot]], inverse[[k, pivot]] = work[[pivot, k]], inverse[[pivot, k]]
        rows = k + 1 + np.flatnonzero(work[k + 1 :, k])
        multiples = work[rows, k, None] / work[k, k]
        work[rows, k:] -= multiples * work[k, k:]
        inverse[rows] -= multiples * inverse[k]
    for k in reversed(range(len(order))):
        inverse[k] /= work[k, k]
        rows = np.flatnonzero(work[:k, k])
        inverse[rows] -= work[rows, k, None] * inverse[k]
    return inverse[np.argsort(order)]


def _least_degree_first(matrix: Floats) -> list[int]:
    """An order of elimination that keeps the matrix sparse."""
    links = {i: set(np.flatnonzero(row).tolist()) - {i} for i, row in enumerate(matrix)}
    queue = sorted((len(others), i) for i, others in links.items())
    order = []
    while queue:
        degree, i = heapq.heappop(queue)
        if i in links and degree == len(links[i]):
            order.append(i)
            others = links.pop(i)
            for other in others:
                links[other] = (links[other] | others) - {i, other}
                heapq.heappush(queue, (len(links[other]), other))
    return order
