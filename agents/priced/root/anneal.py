"""Finds the first prices and bound, from a high temperature down, and learns which lines need a price."""

import math

import numpy as np

from deeds.agents.priced.root.dual import Dual, Node, Scope
from deeds.agents.priced.root.tuning import T
from deeds.agents.program import Program


def cool(dual: Dual, node: Node, temperature: float, resolution: float, last: bool) -> Program[None]:
    """Settles the node at one temperature. After the `last`, its mean overloads no line."""
    limits, scope = dual.limits, Scope(0, dual.horizon, temperature)
    steps = range(dual.horizon)
    for attempt in range(20):
        yield from dual.evaluate([node], scope, steps)
        new = node.soft > -math.inf and any([limits.watch(t, node.flows[t], resolution) for t in steps])
        if new:
            yield from dual.evaluate([node], scope)
        elif attempt:
            return
        yield from dual.settle(
            [node], scope, T.tol_last if last else T.tol_hot, T.most_hot if not last else 40
        )
        if node.bound == -math.inf or not (last and node.tries and len(limits.monitored)):
            return


def forget_idle_lines(dual: Dual, node: Node, margin: float) -> None:
    """Stops pricing lines that have no price and more room than `margin`."""
    if node.model:
        model = node.model
        idle = (model.prices <= model.floor) & (model.room > margin)
        np.put(dual.limits.watched, model.constraints[idle], False)
