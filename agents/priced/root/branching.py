"""Branch and bound on units whose mean lies between two local optima, or in a prohibited zone."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from deeds.agents.priced.parameters import Parameters, nth
from deeds.agents.priced.root.dual.function import Dual
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.priced.root.primal.recovery import Move, Recovery
from deeds.agents.program import Program


class BranchAndBound:
    def __init__(self, dual: Dual, root: Node, smoothing: float, recovery: Recovery) -> None:
        self._dual, self._scope, self._recovery = dual, Scope(0, dual.horizon, smoothing), recovery
        self.open = [root]
        """Between them, these nodes hold every schedule that could beat the best one. Highest bound first."""

    @property
    def bound(self) -> float:
        return max(self.open[0].dual_bound if self.open else -math.inf, self._recovery.welfare)

    @property
    def gap(self) -> float:
        return self.bound - self._recovery.welfare if self._recovery.best else math.inf

    def prune(self) -> None:
        cutoff = self._recovery.cutoff
        self.open = sorted((n for n in self.open if n.dual_bound > cutoff), key=lambda n: -n.dual_bound)

    def branchings(self) -> Iterator[Move]:
        for turn in itertools.count():
            yield self._branch(nth(Parameters.batches, turn // Parameters.turns_per_batch))

    def _branch(self, count: int) -> Move:
        for leaf in (yield from self._split(count)):
            yield from self._recovery.dive([leaf])
            self.open = [node for node in self.open if node is not leaf]

    def _split(self, count: int) -> Program[list[Node]]:
        """Splits the first nodes in two. Returns those that leave no choice, which stay open until tried."""
        dual, scope, parents, cutoff = self._dual, self._scope, self.open[:count], self._recovery.cutoff
        values = yield from dual.ask(replace(dual.order_for(parents, scope), probe="branching"))
        leaves = [parent for parent, score in zip(parents, values.probed, strict=True) if score <= 0]
        children = [
            parent.child(dual.rounds.branch(parent.bounds, trial, above))
            for trial, parent in enumerate(parents)
            if parent not in leaves
            for above in (False, True)
        ]
        if children:
            cheap = len(children) * dual.horizon * len(dual.coupling.monitored) <= Parameters.checked_flows
            yield from dual.evaluate(children, scope, checked=range(dual.horizon if cheap else 0))
            yield from dual.minimise(
                children, scope, Parameters.branch_tolerance, Parameters.branch_rounds, cutoff
            )
        for child in children:
            if child.dual_bound > cutoff:
                dual.coupling.activate(0, child.flows)
        self.open = leaves + children + self.open[count:]
        self.prune()
        return leaves
