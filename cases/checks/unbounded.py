"""Refuses a problem with no optimum, in which unlimited generators gain by trading without end."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Generator, Problem
from deeds.cases.remarks import quoted


class _Offer(NamedTuple):
    generator: Generator
    direction: int
    """1 if its output can rise without limit, -1 if it can fall."""
    price: float
    """The marginal cost far out in that direction."""


def require_bounded(problem: Problem) -> None:
    """A refusal is a proof. Trades over links, or past limits that have a price, are not looked for."""
    free = [g for g in problem.generators if g.ramp_up == g.ramp_down == math.inf]
    free = [g for g in free if max(-np.min(g.p_min), np.max(g.p_max)) >= limits.POWER_MW]
    by_step = (tuple(offer for g in free for offer in _offers(g.at(t))) for t in range(problem.horizon))
    for offers in dict.fromkeys(by_step):
        asked, bid = ([offer.price for offer in offers if offer.direction == way] for way in (1, -1))
        if min(asked, default=math.inf) < max(bid, default=-math.inf) and (pair := _trade(problem, offers)):
            seller, buyer = (f"generator {quoted(g.id)} at bus {g.bus}" for g in pair)
            raise InputError(
                f"the problem has no optimum: {seller} has no p_max, {buyer} has no p_min, and no line "
                "limits the trade between them, which pays; give one of them a limit"
            )


def _offers(g: Generator) -> Iterator[_Offer]:
    if g.quadratic == 0:
        mw, cost = np.array(g.piecewise or ((0, 0), (1, 0))).T
        slopes = np.diff(cost) / np.diff(mw) + g.linear
        if np.max(g.p_max) >= limits.POWER_MW:
            yield _Offer(g, 1, slopes[-1])
        if np.min(g.p_min) <= -limits.POWER_MW:
            yield _Offer(g, -1, slopes[0])


def _trade(problem: Problem, offers: tuple[_Offer, ...]) -> tuple[Generator, Generator] | None:
    """The main seller and buyer of a trade that pays and moves no line towards a limit, by an LP."""
    from scipy import sparse  # slow to import, and seldom needed
    from scipy.optimize import Bounds, LinearConstraint, milp

    row, lines = {bus: i for i, bus in enumerate(problem.buses)}, problem.lines
    # The columns are the offers, the flows and the angles. The rows are the buses and the lines.
    first_flow, first_angle = len(offers), len(offers) + len(lines)
    matrix = sparse.lil_array((len(row) + len(lines), first_angle + len(row)))
    for i, offer in enumerate(offers):
        matrix[row[offer.generator.bus], i] = offer.direction
    for i, line in enumerate(lines):
        for bus, sign in ((line.from_bus, -1), (line.to_bus, 1)):
            matrix[row[bus], first_flow + i] = sign
            matrix[len(row) + i, first_angle + row[bus]] = sign / line.reactance
        matrix[len(row) + i, first_flow + i] = 1
    # With outages, only a trade that moves no flow at all is sure to keep every limit.
    flows = [
        (0, 0) if problem.contingencies else [end if math.isinf(end) else 0 for end in (x.lower, x.upper)]
        for x in lines
    ]
    ranges = np.array([*[(0, 1)] * len(offers), *flows, *[(-math.inf, math.inf)] * len(row)])
    cost = np.zeros(len(ranges))
    cost[:first_flow] = [offer.direction * offer.price for offer in offers]
    found = milp(cost, constraints=LinearConstraint(matrix.tocsr(), 0, 0), bounds=Bounds(*ranges.T))
    if not found.success or found.fun >= -1e-6 * np.abs(cost).max():
        return None
    moved = {offer.generator: 0.0 for offer in offers}
    for offer, mw in zip(offers, found.x, strict=False):
        moved[offer.generator] += offer.direction * mw
    return max(moved, key=moved.__getitem__), min(moved, key=moved.__getitem__)
