"""Evaluates and minimises the dual function, for several nodes at once, with several trials to a round."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from deeds.agents.backends.responses.layout import blocks
from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root.coupling import Coupling
from deeds.agents.priced.root.dual.newton import QuadraticModel
from deeds.agents.priced.root.dual.values import DualValues
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.priced.root.rounds import Bounds, Rounds
from deeds.agents.program import Program
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import Prices


class Dual:
    def __init__(
        self, rounds: Rounds, coupling: Coupling, typical_price: float, sums_only: bool, tied: bool
    ) -> None:
        self.rounds, self.coupling, self.typical_price = rounds, coupling, typical_price
        self.horizon, self._sums_only, self._by_bus = len(coupling.limit), sums_only, False
        self.tied = tied
        """Whether any ramp ties steps together."""

    def scaled(self, tolerance: float, scope: Scope) -> float:
        """The decrease left is a sum over the prices, so many prices get a wider tolerance."""
        prices = int(self.coupling.active[scope.first : scope.end].sum())
        return tolerance * max(prices / Parameters.tolerance_prices, 1)

    def look_ahead(self, node: Node) -> None:
        """From now on, the steps after an open-ended scope count at this node's prices and bounds."""
        constraints = np.flatnonzero(node.prices)
        self.rounds.look_ahead(node.bounds, constraints, node.prices.take(constraints))
        worth = np.bincount(
            constraints // self.coupling.width,
            node.prices.take(constraints) * self.coupling.limit.take(constraints),
            self.horizon,
        )
        self.coupling.later_worth = np.cumsum(worth[::-1], dtype=np.float64)[::-1]

    def sized(self, order: Prices) -> Prices:
        """Once an order's sums would be large, it and all later ones ask for each bus's injection instead."""
        steps, checked = (
            order.constraints // self.coupling.width,
            () if order.checked is None else order.checked,
        )
        if not self._by_bus and not self._sums_only:
            pairs = sum((block.stop - block.start) ** 2 / 2 for block in blocks(steps, order.span))
            numbers = len(steps) + len(checked) * len(self.coupling.monitored)
            self._by_bus = (
                8 * len(order.bounds) * numbers + 4 * order.hessians * pairs > Parameters.summed_bytes
            )
        if not self._by_bus:
            return order
        ends = [*steps[:1], *steps[-1:], *checked[:1], *checked[-1:]] or [order.since]
        return replace(order, by_bus=(int(min(ends)), int(max(ends)) + 1))

    def order(
        self, scope: Scope, constraints: Ints, bounds: list[Bounds], prices: list[Floats], hessians: int = 0
    ) -> Prices:
        steps = constraints // self.coupling.width
        summed = Parameters.hessian_entries / max(hessians, len(Parameters.trial_radii))
        return Prices(
            constraints=constraints,
            bounds=tuple([each.number for each in bounds]),
            prices=np.array(prices),
            smoothing=float(scope.smoothing),
            **self._extent(scope),
            hessians=hessians,
            span=self._span(steps, Parameters.root_entries if self._by_bus else summed),
            near=len(steps),
        )

    def _extent(self, scope: Scope) -> dict[str, Any]:
        """On a long horizon, the buses work on a scope's steps and the fixed ones next to them."""
        if scope.period:
            return {"since": scope.period.start, "until": scope.period.stop, "outside": "apart"}
        if scope.open_ended:
            return {"since": max(scope.first - 1, 0), "until": scope.end, "outside": "later"}
        if self.horizon > Parameters.block_steps:
            return {"since": max(scope.first - 1, 0), "until": min(scope.end + 1, self.horizon)}
        return {"until": self.horizon}

    def _span(self, steps: Ints, entries: float) -> int:
        """The longest blocks whose covariances stay within this many entries."""
        if len(steps) ** 2 / 2 <= entries:
            return min(Parameters.block_steps, self.horizon)
        most = entries * max(len(np.unique(steps)) / Parameters.hessian_steps, 1)
        for span in (Parameters.block_steps, *Parameters.shorter_blocks):
            if sum((block.stop - block.start) ** 2 / 2 for block in blocks(steps, span)) <= most:
                break
        return min(span, self.horizon)

    def order_for(self, nodes: list[Node], scope: Scope, hessians: int = 0) -> Prices:
        """A trial for each node, at its own prices."""
        constraints = self.coupling.active_between(scope.first, scope.end)
        prices = [node.prices.take(constraints) for node in nodes]
        return self.order(scope, constraints, [node.bounds for node in nodes], prices, hessians)

    def ask(self, order: Prices) -> Program[DualValues]:
        order = self.sized(order)
        return DualValues(self.coupling, order, (yield from self.rounds.add_up(order)))

    def evaluate(self, nodes: list[Node], scope: Scope, checked: range = range(0)) -> Program[None]:
        """Builds each node's model at its own prices, with the flows of the `checked` steps."""
        self.record(nodes, (yield from self.ask(self.evaluation(nodes, scope, checked))), len(checked))

    def evaluation(self, nodes: list[Node], scope: Scope, checked: range) -> Prices:
        return replace(
            self.order_for(nodes, scope, hessians=len(nodes) if scope.first < scope.end else 0),
            checked=np.array(checked, dtype=np.int64) if checked and len(self.coupling.monitored) else None,
            probe=None if scope.first < scope.end else "cost",
        )

    def record(self, nodes: list[Node], values: DualValues, checked: int) -> None:
        flows = np.empty((len(nodes) * checked, 0)) if values.flows is None else values.flows
        for i, node in enumerate(nodes):
            node.flows, node.newton_rounds = flows[i * checked : (i + 1) * checked], 0
            node.cost = float(values.probed[i])
            values.tighten(node, range(i, i + 1))
            values.adopt(node, i)
            self._predict(node)

    def minimise(
        self,
        nodes: list[Node],
        scope: Scope,
        tolerance: float,
        most_rounds: int,
        cutoff: float = -math.inf,
        wanted: int | None = None,
    ) -> Program[None]:
        """Descends until each evaluated node is within `tolerance` · smoothing of its least, or cut off.

        If only the best few are `wanted`, those that have already fallen behind them are left as they are.
        """
        for _ in range(most_rounds):
            alive = [node for node in nodes if node.dual_bound > cutoff]
            least = min(sorted((node.estimate for node in alive), reverse=True)[:wanted], default=math.inf)
            enough = tolerance * scope.smoothing
            descending = [n for n in alive if n.smoothed >= least and n.predicted_decrease > enough]
            if not descending or self.rounds.stopping.short_of_time:
                return
            yield from self._newton_round(descending, scope)

    def settle_step(self, nodes: list[Node], scope: Scope, cutoff: float) -> Program[None]:
        """Moves only the prices of the scope's first step. So few converge where all together do not."""
        tolerance = Parameters.step_tolerance
        unsettled = [node for node in nodes if node.predicted_decrease > tolerance * scope.smoothing]
        estimates = [node.estimate for node in unsettled]
        for node in unsettled:
            assert node.model
            node.moving = self.coupling.part_at(node.model.constraints, scope.first)
            self._predict(node)
        yield from self.minimise(unsettled, scope, tolerance, Parameters.step_rounds, cutoff)
        for node, estimate in zip(unsettled, estimates, strict=True):
            node.moving, node.predicted_decrease = None, max(node.smoothed - estimate, 0.0)

    def _newton_round(self, nodes: list[Node], scope: Scope) -> Program[None]:
        models, radii = [node.model for node in nodes if node.model], Parameters.trial_radii
        bounds = [node.bounds for node in nodes for _ in radii]
        moving = [model.within(node.moving) for node, model in zip(nodes, models, strict=True)]
        prices = [
            m.step(n.radius * factor)[0] for n, m in zip(nodes, moving, strict=True) for factor in radii
        ]
        steps = len(bounds)
        # Diverging prices point along a proof of infeasibility, so they and their change are tried as rays.
        diverging = [i for i, n in enumerate(nodes) if n.newton_rounds and n.radius > self.typical_price]
        for i in diverging:
            ahead = prices[i * len(radii)]
            bounds += [nodes[i].bounds] * 2
            prices += [ahead, np.maximum(ahead - models[i].prices, models[i].floor)]
        order = self.order(scope, models[0].constraints, bounds, prices, hessians=steps)
        values = yield from self.ask(replace(order, rays=len(bounds) - steps) if diverging else order)
        for i, (node, model) in enumerate(zip(nodes, models, strict=True)):
            self._move(node, model, values, range(i * len(radii), (i + 1) * len(radii)))
        for trial in range(steps, len(bounds)):
            values.refute(nodes[diverging[(trial - steps) // 2]], trial)

    def _move(self, node: Node, old: QuadraticModel, values: DualValues, tried: range) -> None:
        """Takes the best trial if it is a descent, and adapts the trust region and the curvature."""
        values.tighten(node, tried)
        best = int(values.smoothed[tried].argmin())
        node.newton_rounds += 1
        if values.smoothed[tried[best]] + node.imbalance_value < node.smoothed:
            values.adopt(node, tried[best])
            moved = float(np.abs(values.prices[tried[best]] - old.prices).max())
            radius = min(node.radius * Parameters.trial_radii[best], Parameters.radius_per_move * moved)
        else:
            radius = node.radius * (min(Parameters.trial_radii) / Parameters.radius_cut)
        radius = max(radius, Parameters.least_radius * old.smoothing)
        node.radius = min(radius, Parameters.most_radius * self.typical_price)
        seen = np.vstack([old.prices, values.prices[tried]]), np.vstack([old.slack, values.slack[tried]])
        node.model = (node.model or old).with_secants(old.secants, *seen)
        self._predict(node)

    def _predict(self, node: Node) -> None:
        assert node.model
        radius = max(self.typical_price, node.radius)
        node.predicted_decrease = node.model.within(node.moving).step(radius)[1]
