"""Branch and bound on the units that hesitate, between two valleys of their cost or across a zone."""

import math
from dataclasses import replace

from deeds.agents.priced.root.dual import Dual
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.program import Program

MOST_AUDITED = 4000
"""Branches look for new overloads only where that adds no more than this many numbers to a message."""


class Frontier:
    """Plans that between them hold every schedule that could beat the best one found, highest bound first."""

    def __init__(self, dual: Dual, root: Node, temperature: float) -> None:
        self._dual, self._scope = dual, Scope(0, dual.horizon, temperature)
        self.nodes = [root]

    @property
    def bound(self) -> float:
        return self.nodes[0].bound if self.nodes else -math.inf

    def prune(self, cutoff: float) -> None:
        self.nodes = sorted(
            (node for node in self.nodes if node.bound > cutoff), key=lambda node: -node.bound
        )

    def close(self, node: Node) -> None:
        self.nodes = [other for other in self.nodes if other is not node]

    def split(self, count: int, cutoff: float) -> Program[list[Node]]:
        """Splits the first plans in two. Returns those that leave no choice: try each, then close it."""
        dual, scope, parents = self._dual, self._scope, self.nodes[:count]
        answers = yield from dual.ask(replace(dual.order_for(parents, scope), probe="hesitation"))
        decided = [parent for parent, score in zip(parents, answers.probed, strict=True) if score <= 0]
        children = [
            parent.child(dual.rounds.split(parent.plan, trial, side))
            for trial, parent in enumerate(parents)
            if parent not in decided
            for side in (0, 1)
        ]
        if children:
            cheap = len(children) * dual.horizon * len(dual.limits.monitored) <= MOST_AUDITED
            yield from dual.evaluate(children, scope, range(dual.horizon if cheap else 0))
            yield from dual.settle(children, scope, tolerance=1.0, most=4, cutoff=cutoff)
        for child in children:
            if child.bound > cutoff:
                dual.limits.watch(0, child.flows)
        self.nodes = decided + children + self.nodes[count:]
        self.prune(cutoff)
        return decided
