"""A node of the search: a set of variable bounds, with its prices and its dual bound."""

import math
from dataclasses import dataclass, field

import numpy as np

from deeds.agents.priced.root.dual.newton import QuadraticModel
from deeds.agents.priced.root.rounds import Bounds
from deeds.cases.model.problem import Floats


@dataclass(eq=False)
class Node:
    """Its values leave out the welfare of fixed units."""

    bounds: Bounds
    prices: Floats
    """[step, constraint]"""
    radius: float
    """Of the trust region: how far the next Newton step may move a price."""
    dual_bound: float = math.inf
    """On the welfare within `bounds`, on the levels now offered. Once all is fixed, it is that welfare."""
    imbalance_value: float = 0.0
    """What the imbalance of the fixed steps is worth, on a coarse lattice."""
    smoothed: float = math.inf
    predicted_decrease: float = math.inf
    """The smoothed dual at `prices`, and how much lower the model expects it to go."""
    model: QuadraticModel | None = None
    moving: slice | None = None
    """If given, Newton steps move only these of the model's prices."""
    newton_rounds: int = 0
    proof: Floats | None = None
    """[step, constraint] prices that prove the node infeasible."""
    flows: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """[checked step, monitored line]"""
    cost: float = 0.0
    """The units' generation cost, once every step is fixed."""

    @property
    def estimate(self) -> float:
        return self.smoothed - self.predicted_decrease

    def child(self, bounds: Bounds, imbalance_value: float = 0.0) -> "Node":
        value = self.imbalance_value + imbalance_value
        return Node(bounds, self.prices.copy(), self.radius, self.dual_bound, value)


@dataclass(frozen=True)
class Scope:
    """The steps that are priced. Those before are fixed; those after are fixed too, or `open_ended`."""

    first: int
    end: int
    smoothing: float
    open_ended: bool = False
    period: range | None = None
    """If given, it holds those steps, and is solved apart from the rest of the horizon."""
