"""The sums of a round, formed at the root from each bus's injection and PTDFs."""

import numpy as np

from deeds.agents.backends.responses.layout import blocks
from deeds.agents.priced.root.coupling import Coupling
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import ByBus, Prices


class BusTerms:
    def __init__(self, coupling: Coupling, order: Prices, sent: ByBus) -> None:
        if sent.ptdf is not None:
            coupling.ptdf = sent.ptdf
        first, end = order.by_bus
        self._order, self._sent, self._steps = order, sent, order.constraints // coupling.width - first
        self._per_level = coupling.usage_per_level(order.constraints)
        injection = sent.injection.reshape(len(sent.injection), len(order.bounds), end - first)
        self.usage: Floats = np.einsum("btc,cb->tc", injection[:, :, self._steps], self._per_level)
        self.flows: Floats | None = None
        if order.checked is not None:
            self.flows = injection[:, :, order.checked - first].reshape(len(injection), -1).T @ coupling.ptdf

    def covariances(self, trial: int) -> list[tuple[slice, Floats]]:
        """By block. Each bus's injection counts as a Gaussian Markov chain."""
        order, sent, (first, end) = self._order, self._sent.covariance, self._order.by_bus
        if sent is None or not order.near:
            return []
        by_lag = sent.reshape(len(sent), order.hessians, end - first, -1)[:, trial].T.astype(np.float64)
        variance, steps = by_lag[0], self._steps[: order.near]
        # Rounding must not take a correlation past 1.
        most = np.sqrt(variance[:-1] * variance[1:])
        regression = np.clip(by_lag[-1, :-1], -most, most) / np.maximum(variance[:-1], 1e-9)
        edges = steps.searchsorted(np.arange(end - first + 1)).tolist()
        found = []
        for block in blocks(steps, order.span):
            usage, start = self._per_level[block], block.start
            # [constraint, bus]: the covariance of its usage with the injection at `step`.
            lagged, lower = usage * variance[steps[block]], np.zeros((len(usage), len(usage)))
            for step in range(steps[start], steps[block.stop - 1] + 1):
                low, high = edges[step] - start, edges[step + 1] - start
                if low:
                    lagged[:low] *= regression[step - 1]
                lower[low:high, :high] = usage[low:high] @ lagged[:high].T
            found.append((block, np.tril(lower) + np.tril(lower, -1).T))
        return found
