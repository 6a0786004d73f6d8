"""Branch and bound on units whose mean lies between two local optima, or in a prohibited zone."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from deeds.agents.priced.parameters import Parameters, nth
from deeds.agents.priced.root.dual.function import Dual
from deeds.agents.priced.root.node import Node
from deeds.agents.priced.root.primal.recovery import Move, Recovery
from deeds.agents.program import Program


class BranchAndBound:
    def __init__(self, dual: Dual, root: Node, recovery: Recovery) -> None:
        self._dual, self._scope, self._recovery = dual, recovery.scope, recovery
        self.known_bound = math.inf
        """One that was proved in another way."""
        self.open = [root]
        """Between them, these nodes hold every schedule that could beat the best one. Highest bound first."""

    @property
    def bound(self) -> float:
        highest = self.open[0].dual_bound if self.open else -math.inf
        return max(min(highest, self.known_bound), self._recovery.welfare)

    @property
    def gap(self) -> float:
        return self.bound - self._recovery.welfare if self._recovery.best else math.inf

    def prune(self) -> None:
        cutoff = self._recovery.cutoff
        hopeful = (node for node in self.open if min(node.dual_bound, self.known_bound) > cutoff)
        self.open = sorted(hopeful, key=lambda node: -node.dual_bound)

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
            steps = range(scope.first, scope.end)
            cheap = len(children) * len(steps) * len(dual.coupling.monitored) <= Parameters.checked_flows
            yield from dual.evaluate(children, scope, checked=steps if cheap else range(0))
            yield from dual.minimise(
                children, scope, Parameters.branch_tolerance, Parameters.branch_rounds, cutoff
            )
        for child in children:
            if child.dual_bound > cutoff:
                dual.coupling.activate(scope.first, child.flows)
        self.open = leaves + children + self.open[count:]
        self.prune()
        return leaves
