"""Finds the first prices and bound: minimises the dual with less smoothing stage by stage."""

import math
from collections.abc import Callable

import numpy as np

from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root.dual.function import Dual
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.program import Program
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import Spacing
from deeds.protocol.messages.reports import Progress


def find_prices(dual: Dual, node: Node, spacing: Spacing, progress: Callable[[], Progress]) -> Program[float]:
    """Returns the last smoothing parameter. `progress` is called after each stage."""
    stride, ratio, refining = spacing.stride, Parameters.smoothing_ratio, spacing.around is not None
    path: list[Floats] = []
    for stage in reversed(range(Parameters.refining_stages if refining else Parameters.stages)):
        smoothing = Parameters.final_smoothing * dual.typical_price * stride * ratio**stage
        if len(path) >= 2:
            # Near the end, the best prices are linear in the smoothing parameter.
            node.prices += (path[-1] - path[-2]) / ratio * dual.coupling.active
            node.prices[:, 1:] = np.maximum(node.prices[:, 1:], 0)
        node.radius = max(node.radius, smoothing / stride)
        scope = Scope(0, dual.horizon, smoothing)
        if path or refining:
            yield from _stage(dual, node, scope, stride, last=not stage)
        else:  # Until supply meets demand, flows say little about which lines will bind.
            yield from dual.evaluate([node], scope)
            yield from dual.minimise([node], scope, Parameters.stage_tolerance, Parameters.stage_rounds)
        path.append(node.prices.copy())
        if node.dual_bound == -math.inf:
            break
        yield progress()
        if dual.rounds.stopping.short_of_time:
            break
        if stage and (model := node.model):
            idle = (model.prices <= model.floor) & (model.slack > Parameters.release_slack * stride)
            np.put(dual.coupling.active, model.constraints[idle], False)
    return smoothing


def seek_proof(dual: Dual, root: Node, stride: int) -> Program[None]:
    """On an infeasible problem, prices diverge fastest where smoothing is large against the welfare."""
    radius = Parameters.proof_scale * max(float(np.abs(root.prices).max()), dual.typical_price)
    node = Node(root.bounds, root.prices.copy(), radius)
    scope = Scope(0, dual.horizon, radius * stride / Parameters.proof_sharpness)
    yield from _stage(dual, node, scope, stride, last=True)
    if node.proof is not None:
        root.dual_bound, root.proof = node.dual_bound, node.proof


def _stage(dual: Dual, node: Node, scope: Scope, stride: int, last: bool) -> Program[None]:
    """The last stage goes on until the mean flows violate no inactive constraint."""
    tolerance = Parameters.final_tolerance if last else Parameters.stage_tolerance
    most_rounds = Parameters.final_rounds if last else Parameters.stage_rounds
    for again in range(Parameters.activation_passes):
        yield from dual.evaluate([node], scope, checked=range(dual.horizon))
        if node.dual_bound == -math.inf:
            return
        if dual.coupling.activate(0, node.flows, 0 if again else Parameters.activation_slack * stride):
            yield from dual.evaluate([node], scope)
        elif again:
            return
        yield from dual.minimise([node], scope, tolerance, most_rounds)
        if node.dual_bound == -math.inf or not (last and node.newton_rounds and len(dual.coupling.monitored)):
            return
