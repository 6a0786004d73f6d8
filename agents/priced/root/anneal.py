"""Finds the first prices and bound, from a high temperature down, and learns which lines need a price."""

import math
from collections.abc import Callable

import numpy as np

from deeds.agents.priced.root.dual import Dual
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.program import Program
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.reports import Progress

COOLING = 4.0


def anneal(
    dual: Dual, node: Node, coldest: float, stages: int, resolution: int, cooled: Callable[[], Progress]
) -> Program[float]:
    """Returns the last temperature. `cooled` is told of each stage, and says how things stand."""
    path: list[Floats] = []
    for stage in reversed(range(stages)):
        temperature = coldest * COOLING**stage
        if len(path) >= 2:
            # Near the end, the best prices are linear in the temperature.
            node.prices += (path[-1] - path[-2]) / COOLING * dual.limits.watched
            node.prices[:, 1:] = np.maximum(node.prices[:, 1:], 0)
        node.radius = max(node.radius, temperature / resolution)
        scope = Scope(0, dual.horizon, temperature)
        if path or stages < 3:
            yield from _settle(dual, node, scope, resolution, last=not stage)
        else:  # Until supply meets demand, flows say little about which lines will bind.
            yield from dual.evaluate([node], scope)
            yield from dual.settle([node], scope, tolerance=3.0, most=12)
        path.append(node.prices.copy())
        if node.bound == -math.inf:
            break
        yield cooled()
        if dual.rounds.hurried:
            break
        if stage and node.model:
            idle = (node.model.prices <= node.model.floor) & (node.model.room > 3 * resolution)
            np.put(dual.limits.watched, node.model.constraints[idle], False)
    return temperature


def seek_proof(dual: Dual, root: Node, resolution: int) -> Program[None]:
    """Prices that run away do so slowly when cold. Where heat drowns welfare, they soon reach a proof."""
    scale = 100 * max(float(np.abs(root.prices).max()), dual.typical_price)
    node = Node(root.plan, root.prices.copy(), scale)
    yield from _settle(dual, node, Scope(0, dual.horizon, scale * resolution / 10), resolution, last=True)
    if node.proof is not None:
        root.bound, root.proof = node.bound, node.proof


def _settle(dual: Dual, node: Node, scope: Scope, resolution: int, last: bool) -> Program[None]:
    """At the last temperature, it goes on until the mean overloads no line without a price."""
    for attempt in range(20):
        yield from dual.evaluate([node], scope, range(dual.horizon))
        if node.bound == -math.inf:
            return
        if dual.limits.watch(0, node.flows, resolution / 2 if not attempt else 0):
            yield from dual.evaluate([node], scope)
        elif attempt:
            return
        yield from dual.settle([node], scope, tolerance=0.5 if last else 3.0, most=30 if last else 12)
        if node.bound == -math.inf or not (last and node.tries and len(dual.limits.monitored)):
            return
