"""Branch and bound on the units that hesitate, between two valleys of their cost or across a zone."""

import math
from dataclasses import replace

from deeds.agents.priced.root.dual import Dual
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.priced.root.tuning import T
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

    def split(self, parents: list[Node], cutoff: float) -> Program[tuple[list[Node], list[Node]]]:
        """Returns the surviving children, and the parents that leave no choice, which stay in the frontier."""
        dual, scope = self._dual, self._scope
        answers = yield from dual.ask(replace(dual.order_for(parents, scope), probe="hesitation"))
        undecided = [(trial, parent) for trial, parent in enumerate(parents) if answers.probed[trial] > 0]
        children = [
            p.child(dual.rounds.split(p.plan, trial, side)) for trial, p in undecided for side in (0, 1)
        ]
        if children:
            cheap = len(children) * dual.horizon * len(dual.limits.monitored) <= MOST_AUDITED
            yield from dual.evaluate(children, scope, range(dual.horizon if cheap else 0))
            yield from dual.settle(children, scope, T.tol_br, T.most_br, cutoff)
        for child in children:
            dual.limits.watch(0, child.flows)
        gone = [parent for _, parent in undecided]
        self.nodes = [node for node in self.nodes if node not in gone] + children
        self.prune(cutoff)
        return [node for node in self.nodes if node in children], [p for p in parents if p not in gone]
