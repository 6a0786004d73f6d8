"""What one round's sums say about the dual function."""

import math

import numpy as np

from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root.coupling import Coupling
from deeds.agents.priced.root.dual.by_bus import BusTerms
from deeds.agents.priced.root.dual.newton import QuadraticModel, unpack
from deeds.agents.priced.root.node import Node
from deeds.protocol.messages.prices import Prices, Sums


class DualValues:
    """By trial: `exact` is a bound, `smoothed` is what Newton steps lower, and `slack` is its gradient."""

    def __init__(self, coupling: Coupling, order: Prices, sums: Sums) -> None:
        self._order, self._terms = order, sums.by_bus and BusTerms(coupling, order, sums.by_bus)
        usage, self.flows = (
            (self._terms.usage, self._terms.flows) if self._terms else (sums.usage, sums.flows)
        )
        assert usage is not None
        self.probed = np.zeros(len(order.bounds)) if sums.probed is None else sums.probed
        limit, self.prices = coupling.limit.take(order.constraints), order.prices
        worth = self.prices @ limit
        if order.outside == "later":
            worth[: len(worth) - order.rays] += coupling.later_worth[order.until]
        self.exact, self.smoothed, self.slack = sums.best + worth, sums.smoothed + worth, limit - usage
        self.noise = Parameters.proof_noise * (np.abs(self.prices) @ (np.abs(limit) + 1))
        steps, columns = np.divmod(order.constraints, coupling.width)
        self._floor = np.where(columns == 0, -np.inf, 0.0)
        self._covariances = (
            [] if sums.covariance is None else unpack(sums.covariance, steps[: order.near], order.span)
        )

    def tighten(self, node: Node, trials: range) -> None:
        least = float(self.exact[trials].min())
        node.dual_bound = min(node.dual_bound, least + node.imbalance_value)

    def adopt(self, node: Node, trial: int) -> None:
        constraints, prices = self._order.constraints, self.prices[trial]
        node.prices.put(constraints, prices)
        node.smoothed = float(self.smoothed[trial]) + node.imbalance_value
        summed = [(block, squares[trial].copy()) for block, squares in self._covariances]
        node.model = QuadraticModel(
            constraints=constraints,
            prices=prices,
            floor=self._floor,
            slack=self.slack[trial],
            covariances=self._terms.covariances(trial) if self._terms else summed,
            smoothing=self._order.smoothing,
            secants=np.empty((0, len(prices))),
        )

    def refute(self, node: Node, trial: int) -> None:
        """A trial without welfare whose bound is negative proves that no schedule exists (Farkas)."""
        if self.exact[trial] < -self.noise[trial]:
            node.dual_bound, node.proof = -math.inf, np.zeros(node.prices.shape)
            node.proof.put(self._order.constraints, self.prices[trial])
