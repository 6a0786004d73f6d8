"""A plan under study at the root, and what one round's sums say about it."""

import math
from dataclasses import dataclass, field

import numpy as np

from deeds.agents.priced.root.limits import Limits
from deeds.agents.priced.root.newton import Model, unpack
from deeds.agents.priced.root.rounds import Plan
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import Prices, Sums


@dataclass(eq=False)
class Node:
    """A plan with its prices. Gains leave out the welfare of fixed units."""

    plan: Plan
    prices: Floats
    """[step, constraint]"""
    radius: float
    """How far the next Newton step may move a price."""
    bound: float = math.inf
    """No schedule within the plan, on the levels now offered, gains more."""
    credit: float = 0.0
    """What the imbalance of the fixed steps is worth, on a coarse lattice."""
    soft: float = math.inf
    promise: float = math.inf
    """How much lower the model expects `soft` to go."""
    model: Model | None = None
    tries: int = 0
    proof: Floats | None = None
    """[step, constraint] prices that prove the plan infeasible."""
    flows: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """[audited step, monitored line]"""
    cost: float = 0.0
    """The units' generation cost, once every step is fixed."""

    @property
    def estimate(self) -> float:
        return self.soft - self.promise

    def child(self, plan: Plan, credit: float = 0.0) -> "Node":
        return Node(plan, self.prices.copy(), self.radius, self.bound, self.credit + credit)


@dataclass(frozen=True)
class Scope:
    """The steps that are priced. Those before are fixed; those after are fixed too, or left out."""

    first: int
    end: int
    temperature: float
    open_ended: bool = False
    moving: int | None = None
    """If given, only the prices of this many steps move."""


class Answers:
    """The dual's value by trial: `hard` is a bound, and `soft` is what Newton steps lower."""

    def __init__(self, limits: Limits, order: Prices, sums: Sums) -> None:
        self._limits, self._order, self.flows = limits, order, sums.flows
        self.probed = np.zeros(len(order.plans)) if sums.probed is None else sums.probed
        limit, self.prices = limits.limit.take(order.constraints), order.trials[:, 2:]
        worth = self.prices @ limit
        self.hard, self.soft = sums.totals[:, 0] + worth, sums.totals[:, 1] + worth
        self.noise = 1e-11 * (np.abs(self.prices) @ (np.abs(limit) + 1))
        self.room = limit - sums.totals[:, 2:]
        steps, columns = np.divmod(order.constraints, limits.width)
        self._floor = np.where(columns == 0, -np.inf, 0.0)
        self._covariances = (
            [] if sums.covariance is None else unpack(sums.covariance, steps[: order.near], order.span)
        )

    def tighten(self, node: Node, trials: range) -> None:
        least = float(self.hard[trials].min())
        if self._order.until == len(self._limits.limit) or least == -math.inf:
            node.bound = min(node.bound, least + node.credit)

    def adopt(self, node: Node, trial: int) -> None:
        constraints, prices = self._order.constraints, self.prices[trial]
        node.prices.put(constraints, prices)
        node.soft = float(self.soft[trial]) + node.credit
        node.model = Model(
            constraints=constraints,
            prices=prices,
            floor=self._floor,
            room=self.room[trial],
            covariances=[(block, squares[trial].copy()) for block, squares in self._covariances],
            temperature=float(self._order.trials[trial, 1]),
            walls=np.empty((0, len(prices))),
        )

    def refute(self, node: Node, trial: int) -> None:
        """A trial without welfare whose bound is negative proves that no schedule exists (Farkas)."""
        if self.hard[trial] < -self.noise[trial]:
            node.bound, node.proof = -math.inf, np.zeros(node.prices.shape)
            node.proof.put(self._order.constraints, self.prices[trial])
