"""A link: the power sent. Its port withdraws that at one bus, and injects what arrives at the other."""

import numpy as np

from deeds.agents.devices.formulation import Formulation, curve
from deeds.cases.model.problem import Floats, Link, Problem, per_step


def formulate(link: Link, problem: Problem) -> Formulation:
    edges = np.array([per_step(link.p_min, problem.horizon), per_step(link.p_max, problem.horizon)])
    price = np.asarray(link.linear)
    return curve(edges, lambda sent: (price, np.zeros(1)), lambda sent: price * sent, problem.weights)


def schedule(link: Link, x: Floats, injection: Floats) -> Floats:
    return injection


def money(link: Link, sent: Floats) -> tuple[Floats, float]:
    return sent * link.linear, 0.0
