"""Cuts the horizon into periods, and branches in each apart. Their bounds add up to a bound on the whole.

One tree over a long horizon would have to multiply the choices of distant steps, where this adds them. Ramps
across a cut are relaxed by a price on each level (../outlook.py). If no ramp ties the steps, each step is a
period, nothing is relaxed, and the periods' schedules make up a whole one.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root.branching import BranchAndBound
from deeds.agents.priced.root.dual.function import Dual
from deeds.agents.priced.root.node import Node
from deeds.agents.priced.root.primal.recovery import Move, Recovery
from deeds.agents.priced.root.rounds import FREE
from deeds.agents.program import Program


class Periods:
    def __init__(self, dual: Dual, root: Node, recovery: Recovery, tree: BranchAndBound) -> None:
        self._dual, self._root, self._recovery, self._tree = dual, root, recovery, tree

    def sweeps(self) -> Iterator[Move]:
        """Each searches longer than the last, in longer periods. In the end one tree covers the horizon."""
        horizon = self._dual.horizon
        for turn in itertools.count():
            length = Parameters.period_steps * Parameters.period_growth**turn if self._dual.tied else 1
            if (count := round(horizon / length)) < 2:
                break
            cuts = np.linspace(0, horizon, count + 1).round().astype(int).tolist()
            moves = Parameters.period_branchings * 3**turn
            yield self._sweep([range(*ends) for ends in itertools.pairwise(cuts)], moves)
        yield from self._tree.branchings()

    def _sweep(self, periods: list[range], moves: int) -> Move:
        dual, whole = self._dual, self._recovery
        if dual.tied:
            dual.look_ahead(self._root)
        # A period may keep a share of the gap that is asked for.
        cost = abs(whole.best.cost) if whole.best else 0.0
        wanted = Parameters.period_gap * dual.rounds.stopping.wanted_gap * cost
        bound, joined, complete = 0.0, whole.best.bounds if whole.best else FREE, True
        for period in periods:
            best, least = yield from self._search(period, moves, wanted / len(periods))
            bound, complete = bound + least, complete and best is not None
            if least == -math.inf:
                whole.furthest = period.start
                break
            if best and not dual.tied and not (whole.best and best.bounds is whole.best.bounds):
                joined = dual.rounds.free(joined, period.start, period.stop, best.bounds)
        if complete and not dual.tied:
            found = Node(joined, self._root.prices, self._root.radius)
            yield from dual.evaluate([found], replace(whole.scope, first=dual.horizon))
            whole.keep(found)
        self._tree.known_bound = min(self._tree.known_bound, bound)

    def _search(self, period: range, moves: int, gap: float) -> Program[tuple[Node | None, float]]:
        """The period's best schedule, if it has one, and its bound."""
        dual, whole = self._dual, self._recovery
        scope = replace(whole.scope, first=period.start, end=period.stop, period=period)
        root = Node(FREE, self._root.prices.copy(), self._root.radius)
        recovery = Recovery(dual, root, scope, stride=1)
        # Without prices, the value of fixed steps is their welfare.
        known = [Node(whole.best.bounds, np.zeros(root.prices.shape), 0.0)] if whole.best else []
        yield from dual.evaluate([root, *known], scope)
        recovery.keep(known[0] if known else None)
        tree = BranchAndBound(dual, root, recovery)
        first = [] if dual.tied else [recovery.first_schedule()]
        for move in itertools.chain(first, itertools.islice(tree.branchings(), moves)):
            tree.prune()
            if not tree.open or tree.gap <= gap:
                break
            yield from move
        return recovery.best, tree.bound
