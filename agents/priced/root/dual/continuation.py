"""Finds the first prices and bound: minimises the dual with less smoothing stage by stage."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root.dual.function import Dual
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.program import Program
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.reports import Progress


def find_prices(
    dual: Dual, node: Node, stride: int, warm: bool, progress: Callable[[], Progress]
) -> Program[float]:
    """Returns the last smoothing parameter. `warm` prices are near already. `progress` follows each stage."""
    stages, ratio = Parameters.warm_stages if warm else Parameters.stages, Parameters.smoothing_ratio
    final = Parameters.final_smoothing * dual.typical_price * stride
    scopes = [Scope(0, dual.horizon, final * ratio**stage) for stage in reversed(range(stages))]
    if not warm:  # Until supply meets demand, flows say little about which lines will bind.
        yield from dual.evaluate([node], scopes[0])
        yield from dual.minimise([node], scopes[0], Parameters.balance_tolerance, Parameters.stage_rounds)
    return (yield from _descend(dual, node, scopes, int(not warm), stride, progress))


def sharpen(dual: Dual, root: Node, scope: Scope) -> Program[None]:
    """Lowers the root's bound under far less smoothing. Without a duality gap, that proves the optimum."""
    node, scope = root.child(root.bounds), replace(scope, smoothing=scope.smoothing / Parameters.sharpening)
    yield from dual.evaluate([node], scope)
    yield from dual.minimise([node], scope, 0.0, Parameters.sharpening_rounds)
    root.dual_bound = node.dual_bound


def seek_proof(dual: Dual, root: Node, stride: int) -> Program[None]:
    """On an infeasible problem, prices diverge fastest where smoothing is large against the welfare."""
    radius = Parameters.proof_scale * max(float(np.abs(root.prices).max()), dual.typical_price)
    node = Node(root.bounds, root.prices.copy(), radius)
    scope = Scope(0, dual.horizon, radius * stride / Parameters.proof_sharpness)
    active = dual.coupling.active.copy()
    yield from _descend(dual, node, [scope], 0, stride)
    dual.coupling.active[:] = active  # The lines that it found would only burden later rounds.
    if node.proof is not None:
        root.dual_bound, root.proof = node.dual_bound, node.proof


def _descend(
    dual: Dual,
    node: Node,
    scopes: list[Scope],
    stage: int,
    stride: int,
    progress: Callable[[], Progress] | None = None,
) -> Program[float]:
    """From this stage on, until the mean flows of the last one violate no inactive constraint."""
    coupling, last, solved = dual.coupling, len(scopes) - 1, stage - 1
    path = [node.prices.copy()] * stage
    for _ in range(Parameters.activation_passes):
        if node.dual_bound == -math.inf or (solved >= 0 and dual.rounds.stopping.short_of_time):
            break
        stage = min(solved + 1, last)
        yield from _enter(dual, node, scopes[stage], path if stage > solved else [])
        if node.dual_bound == -math.inf:
            break
        overload = coupling.overload(node.flows)
        if solved == last and overload <= 0:
            break
        if coupling.activate(0, node.flows, Parameters.activation_slack * stride):
            # Newton steps cover far more ground under more smoothing.
            if overload > Parameters.large_overload * stride and solved >= 0:
                stage, path = solved, []
            yield from dual.evaluate([node], scopes[stage])
        scope, final = scopes[stage], stage == last
        node.radius = max(node.radius, scope.smoothing / stride)
        tolerance = dual.scaled(Parameters.final_tolerance if final else Parameters.stage_tolerance, scope)
        rounds = Parameters.final_rounds if final else Parameters.stage_rounds
        yield from dual.minimise([node], scope, tolerance, rounds)
        repeated, solved, path = stage == solved, stage, [*path[-1:], node.prices.copy()]
        if progress and node.dual_bound > -math.inf:
            yield progress()
        if final and not (node.newton_rounds and len(coupling.monitored)):
            break
        # A repeated stage keeps its lines, or the next check would find the same overloads again.
        if not final and not repeated and (model := node.model):
            idle = (model.prices <= model.floor) & (model.slack > Parameters.release_slack * stride)
            np.put(coupling.active, model.constraints[idle], False)
    return scopes[max(solved, 0)].smoothing


def _enter(dual: Dual, node: Node, scope: Scope, path: list[Floats]) -> Program[None]:
    """Evaluates the node with a violation check. `path` holds the prices of the stages before."""
    trials = [node]
    if len(path) == 2:  # Near the end, the best prices are linear in the smoothing parameter.
        trials.append(ahead := node.child(node.bounds))
        ahead.prices += (path[1] - path[0]) / Parameters.smoothing_ratio * dual.coupling.active
        ahead.prices[:, 1:] = np.maximum(ahead.prices[:, 1:], 0)
    yield from dual.evaluate(trials, scope, checked=range(dual.horizon))
    bound, best = min(trial.dual_bound for trial in trials), min(trials, key=lambda trial: trial.smoothed)
    vars(node).update(vars(best), dual_bound=bound)
