"""Price rounds: lowers the bound of several plans at once, several trial prices to a round."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from deeds.agents.priced.root.limits import Limits
from deeds.agents.priced.root.newton import Model, unpack
from deeds.agents.priced.root.rounds import Plan, Rounds
from deeds.agents.program import Program
from deeds.cases.grid import Ints
from deeds.cases.problem import Floats
from deeds.protocol.messages.prices import Prices, Sums

LADDER = (1.0, 4.0, 0.25)
"""The step lengths of one round, as multiples of the last good one."""


@dataclass(eq=False)
class Node:
    """A plan with its prices. Gains leave out the welfare of fixed units."""

    plan: Plan
    prices: Floats
    """[step, constraint]"""
    radius: float
    bound: float = math.inf
    """No schedule within the plan, on the levels now offered, gains more."""
    soft: float = math.inf
    promise: float = math.inf
    """How much lower the model expects `soft` to go."""
    model: Model | None = None
    proof: Floats | None = None
    """[step, constraint] prices that prove the plan infeasible."""
    flows: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """[audited step, monitored line]"""
    tries: int = 0

    @property
    def estimate(self) -> float:
        return self.soft - self.promise

    def child(self, plan: Plan) -> "Node":
        return Node(plan, self.prices.copy(), self.radius, self.bound)


@dataclass(frozen=True)
class Scope:
    """The steps that are priced. Those before are fixed; those after are fixed too, or left out."""

    first: int
    end: int
    temperature: float
    open_ended: bool = False


class Dual:
    def __init__(self, rounds: Rounds, limits: Limits, typical_price: float) -> None:
        self.rounds, self.limits, self.typical_price = rounds, limits, typical_price
        self.horizon = len(limits.limit)

    def order(self, scope: Scope, constraints: Ints, plans: list[Plan], prices: list[Floats]) -> Prices:
        trials = np.empty((len(plans), 2 + len(constraints)))
        trials[:, 0], trials[:, 1], trials[:, 2:] = 1.0, scope.temperature, prices
        numbers = np.array([plan.number for plan in plans], dtype=np.int64)
        until = scope.end if scope.open_ended else self.horizon
        return Prices(constraints=constraints, plans=numbers, trials=trials, until=until)

    def evaluate(self, nodes: list[Node], scope: Scope, audit: range = range(0)) -> Program[None]:
        """Builds each node's model at its own prices, with the flows of the steps in `audit`."""
        constraints = self.limits.priced(scope.first, scope.end)
        order = self.order(
            scope, constraints, [n.plan for n in nodes], [n.prices.take(constraints) for n in nodes]
        )
        audited = [(i, step) for i in range(len(nodes)) for step in audit if len(self.limits.monitored)]
        order = replace(
            order, curved=len(nodes), audit=np.array(audited, dtype=np.int64) if audited else None
        )
        sums = yield from self.rounds.add_up(order)
        flows = np.empty((len(nodes) * len(audit), 0)) if sums.flows is None else sums.flows
        answers = _Answers(self, order, sums)
        for i, node in enumerate(nodes):
            node.flows, node.tries = flows[i * len(audit) : (i + 1) * len(audit)], 0
            answers.tighten(node, [i])
            answers.adopt(node, i)

    def descend(self, nodes: list[Node], scope: Scope, ladder: tuple[float, ...] = LADDER) -> Program[None]:
        """One round of Newton steps. The nodes were evaluated in this scope, with today's constraints."""
        models = [node.model for node in nodes if node.model]
        steps = [[m.step(n.radius * f)[0] for f in ladder] for n, m in zip(nodes, models, strict=True)]
        plans, prices = [n.plan for n in nodes for _ in ladder], [p for tried in steps for p in tried]
        curved = len(plans)
        # Prices that keep running away point along a proof of infeasibility.
        suspects = [i for i, node in enumerate(nodes) if node.tries >= 2]
        for i in suspects:
            plans += [nodes[i].plan] * 2
            prices += [steps[i][0], np.maximum(steps[i][0] - models[i].prices, models[i].floor)]
        order = replace(self.order(scope, models[0].constraints, plans, prices), curved=curved)
        order.trials[curved:, :2] = 0
        answers = _Answers(self, order, (yield from self.rounds.add_up(order)))
        for i, node in enumerate(nodes):
            tried = range(i * len(ladder), (i + 1) * len(ladder))
            answers.tighten(node, list(tried))
            best = min(tried, key=lambda trial: answers.soft[trial])
            node.tries += 1
            if answers.soft[best] < node.soft:
                answers.adopt(node, best)
                moved = float(np.abs(prices[best] - models[i].prices).max())
                node.radius = min(node.radius * ladder[best - tried.start], 16 * moved)
            else:
                node.radius *= min(ladder) / 8
        for trial in range(curved, len(plans)):
            answers.refute(nodes[suspects[(trial - curved) // 2]], trial)

    def settle(
        self, nodes: list[Node], scope: Scope, tolerance: float, most: int, cutoff: float = -math.inf
    ) -> Program[None]:
        """Descends until each node is within `tolerance` temperatures of its least, or bounded by `cutoff`."""
        for _ in range(most):
            nodes = [n for n in nodes if n.bound > cutoff and n.promise > tolerance * scope.temperature]
            if not nodes:
                return
            yield from self.descend(nodes, scope)

    def spread(self, constraints: Ints, prices: Floats) -> Floats:
        """As [step, constraint]."""
        dense = np.zeros(self.limits.limit.shape)
        dense.put(constraints, prices)
        return dense


class _Answers:
    """What one round's sums say about each trial."""

    def __init__(self, dual: Dual, order: Prices, sums: Sums) -> None:
        self._dual, self._order = dual, order
        limit, prices = dual.limits.limit.take(order.constraints), order.trials[:, 2:]
        worth = prices @ limit
        self.hard, self.soft = sums.totals[:, 0] + worth, sums.totals[:, 1] + worth
        self._noise = 1e-11 * (np.abs(prices) @ (np.abs(limit) + 1) + np.abs(sums.totals[:, 0]))
        self._room = limit - sums.totals[:, 2:]
        steps, columns = np.divmod(order.constraints, dual.limits.width)
        self._floor = np.where(columns == 0, -np.inf, 0.0)
        self._covariances = [] if sums.covariance is None else unpack(sums.covariance, steps)

    def tighten(self, node: Node, trials: list[int]) -> None:
        least = float(self.hard[trials].min())
        if self._order.until == self._dual.horizon or least == -math.inf:
            node.bound = min(node.bound, least)

    def adopt(self, node: Node, trial: int) -> None:
        order = self._order
        prices, temperature = order.trials[trial, 2:], float(order.trials[trial, 1])
        covariances = [(block, squares[trial].copy()) for block, squares in self._covariances]
        node.prices.put(order.constraints, prices)
        node.model = Model(
            order.constraints, prices, self._floor, self._room[trial], covariances, temperature
        )
        node.soft = float(self.soft[trial])
        node.promise = node.model.step(max(self._dual.typical_price, node.radius))[1] if temperature else 0.0

    def refute(self, node: Node, trial: int) -> None:
        """A trial without welfare whose bound is negative proves that no schedule exists (Farkas)."""
        if self.hard[trial] < -self._noise[trial]:
            node.bound = -math.inf
            node.proof = self._dual.spread(self._order.constraints, self._order.trials[trial, 2:])
