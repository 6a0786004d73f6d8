"""Price rounds: lowers the bound of several plans at once, with several trial prices to a round."""

import math
from dataclasses import replace

import numpy as np

from deeds.agents.backends.responses.layout import BLOCK, blocks
from deeds.agents.priced.root.limits import Limits
from deeds.agents.priced.root.newton import Model
from deeds.agents.priced.root.node import Answers, Node, Scope
from deeds.agents.priced.root.rounds import Plan, Rounds
from deeds.agents.program import Program
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import Prices

LADDER = (1.0, 4.0, 0.25)
"""The step lengths of one round, as multiples of the last good one."""
SPANS = (BLOCK, 12, 6, 4, 3, 2, 1)
MOST_PAIRS = 24_000
"""Of constraints, in all the covariances of a message, for each 12 steps."""


class Dual:
    def __init__(self, rounds: Rounds, limits: Limits, typical_price: float) -> None:
        self.rounds, self.limits, self.typical_price = rounds, limits, typical_price
        self.horizon = len(limits.limit)

    def order(
        self, scope: Scope, constraints: Ints, plans: list[Plan], prices: list[Floats], curved: int = 0
    ) -> Prices:
        trials = np.empty((len(plans), 2 + len(constraints)))
        trials[:, 0], trials[:, 1], trials[:, 2:] = 1.0, scope.temperature, prices
        numbers = np.array([plan.number for plan in plans], dtype=np.int64)
        until = scope.end if scope.open_ended else self.horizon
        steps = constraints // self.limits.width
        near = steps[: steps.searchsorted(scope.first + (scope.moving or self.horizon))]
        return Prices(
            constraints=constraints,
            plans=numbers,
            trials=trials,
            until=until,
            curved=curved,
            span=self._span(near, MOST_PAIRS / max(curved, len(LADDER))),
            near=len(near),
        )

    def _span(self, steps: Ints, pairs: float) -> int:
        """The longest blocks whose covariances keep a message small."""
        if len(steps) ** 2 / 2 <= pairs:
            return min(BLOCK, self.horizon)
        most = pairs * max(len(np.unique(steps)) / 12, 1)
        for span in SPANS:
            if sum((block.stop - block.start) ** 2 / 2 for block in blocks(steps, span)) <= most:
                break
        return min(span, self.horizon)

    def order_for(self, nodes: list[Node], scope: Scope, curved: int = 0) -> Prices:
        """A trial for each node, at its own prices."""
        constraints = self.limits.priced(scope.first, scope.end)
        prices = [node.prices.take(constraints) for node in nodes]
        return self.order(scope, constraints, [node.plan for node in nodes], prices, curved)

    def ask(self, order: Prices) -> Program[Answers]:
        return Answers(self.limits, order, (yield from self.rounds.add_up(order)))

    def evaluate(self, nodes: list[Node], scope: Scope, audit: range = range(0)) -> Program[None]:
        """Builds each node's model at its own prices, with the flows of the steps in `audit`."""
        order = self.evaluation(nodes, scope, audit)
        self.learn(nodes, (yield from self.ask(order)), len(audit))

    def evaluation(self, nodes: list[Node], scope: Scope, audit: range) -> Prices:
        audited = [(i, step) for i in range(len(nodes)) for step in audit if len(self.limits.monitored)]
        return replace(
            self.order_for(nodes, scope, curved=len(nodes) if scope.first < scope.end else 0),
            audit=np.array(audited, dtype=np.int64) if audited else None,
            probe=None if scope.first < scope.end else "cost",
        )

    def learn(self, nodes: list[Node], answers: Answers, audited: int) -> None:
        flows = np.empty((len(nodes) * audited, 0)) if answers.flows is None else answers.flows
        for i, node in enumerate(nodes):
            node.flows, node.tries = flows[i * audited : (i + 1) * audited], 0
            node.cost = float(answers.probed[i])
            answers.tighten(node, range(i, i + 1))
            answers.adopt(node, i)
            self._expect(node)

    def settle(
        self,
        nodes: list[Node],
        scope: Scope,
        tolerance: float,
        most: int,
        cutoff: float = -math.inf,
        wanted: int | None = None,
    ) -> Program[None]:
        """Descends until each evaluated node is within `tolerance` temperatures of its least, or cut off.

        If only the best few are `wanted`, those that have already fallen behind them are left as they are.
        """
        for _ in range(most):
            alive = [node for node in nodes if node.bound > cutoff]
            bar = min(sorted((node.estimate for node in alive), reverse=True)[:wanted], default=math.inf)
            unsettled = [n for n in alive if n.soft >= bar and n.promise > tolerance * scope.temperature]
            if not unsettled or self.rounds.hurried:
                return
            yield from self._descend(unsettled, scope)

    def _descend(self, nodes: list[Node], scope: Scope) -> Program[None]:
        models = [node.model for node in nodes if node.model]
        plans = [node.plan for node in nodes for _ in LADDER]
        prices = [m.step(n.radius * rung)[0] for n, m in zip(nodes, models, strict=True) for rung in LADDER]
        curved = len(plans)
        # Prices that keep running away point along a proof of infeasibility.
        suspects = [i for i, node in enumerate(nodes) if node.tries >= 1 and node.radius > self.typical_price]
        for i in suspects:
            ahead = prices[i * len(LADDER)]
            plans += [nodes[i].plan] * 2
            prices += [ahead, np.maximum(ahead - models[i].prices, models[i].floor)]
        order = self.order(scope, models[0].constraints, plans, prices, curved)
        order.trials[curved:, :2] = 0
        answers = yield from self.ask(order)
        for i, (node, model) in enumerate(zip(nodes, models, strict=True)):
            self._move(node, model, answers, range(i * len(LADDER), (i + 1) * len(LADDER)))
        for trial in range(curved, len(plans)):
            answers.refute(nodes[suspects[(trial - curved) // 2]], trial)

    def _move(self, node: Node, old: Model, answers: Answers, tried: range) -> None:
        answers.tighten(node, tried)
        rung = int(answers.soft[tried].argmin())
        node.tries += 1
        if answers.soft[tried[rung]] + node.credit < node.soft:
            answers.adopt(node, tried[rung])
            moved = float(np.abs(answers.prices[tried[rung]] - old.prices).max())
            node.radius = min(node.radius * LADDER[rung], 16 * moved)
        else:
            node.radius *= min(LADDER) / 8
        node.radius = min(max(node.radius, 1e-3 * old.temperature), 1e7 * self.typical_price)
        seen = np.vstack([old.prices, answers.prices[tried]]), np.vstack([old.room, answers.room[tried]])
        node.model = (node.model or old).taught(old.walls, *seen)
        self._expect(node)

    def _expect(self, node: Node) -> None:
        assert node.model
        node.promise = node.model.step(max(self.typical_price, node.radius))[1]
