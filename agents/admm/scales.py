"""What the buses agree on before the first round: the problem's scales, and which lines are bridges."""

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deeds import Line, Link
from deeds.agents.admm.tree import add_up
from deeds.algorithm import Bus, Formulation, Program

UNLIMITED_MW = 1e8
"""A range as wide as this stands for no limit, and says nothing about scale."""


class Scales(NamedTuple):
    buses: int
    faults: int
    """Buses with a device that cannot meet its own constraints."""
    demand: float
    """MW, on average over the steps."""
    price: float
    """The geometric mean of the marginal costs and utilities."""
    highest_prices: float
    """Each bus's highest, summed."""
    reactance: float
    """The geometric mean, in rad/MW."""
    diameter: int
    """Of the tree that carries the sums."""
    bridges: frozenset[str]
    """The bus's lines that lie on no loop. Their angles constrain nothing."""


def agree_on_scales(
    bus: Bus, tree: tuple[int, ...], devices: Sequence[Formulation], has_fault: bool
) -> Program[Scales]:
    own, demand, prices = bus.own, 0.0, []
    for device in devices:
        least = device.injection_range()[0]
        demand += float(np.where(least > -UNLIMITED_MW, np.maximum(-least, 0), 0).mean())
        width = device.upper - device.lower
        middle = np.where(width < UNLIMITED_MW, (device.lower + device.upper) / 2, 1.0)
        marginal = np.abs(device.linear + device.curvature * middle) / own.weights
        if price := marginal[width > 0].max(initial=0.0):
            prices.append(price)
    highest = max([*prices, own.shortage_price or 0, own.overload_price or 0])
    reactances = [math.log(abs(line.reactance) / own.base_mva) for line in bus.lines]
    # Summed over some buses, the labels of the branches among them cancel. Those that leave them remain.
    branches: list[Line | Link] = [*bus.lines, *bus.links]
    labels = sum(_label(each) * (1 if each.from_bus == bus.number else -1) for each in branches)
    figures = [1, has_fault, demand, len(prices), np.log(prices).sum(), highest]
    found = yield from add_up(bus, tree, np.array([*figures, len(reactances), sum(reactances), labels]))
    buses, faults, demand, priced, log_prices, highest, ends, log_reactances, _ = found.total.tolist()
    leaving = {abs(side[len(found.total) - 1]) for side in found.sides.values()}
    return Scales(
        buses=int(buses),
        faults=int(faults),
        demand=demand or 1.0,
        price=math.exp(log_prices / priced) if priced else 1.0,
        highest_prices=highest or 1.0,
        reactance=math.exp(log_reactances / ends) if ends else 1.0,
        diameter=found.diameter or 0,
        bridges=frozenset(line.id for line in bus.lines if _label(line) in leaving),
    )


def _label(branch: Line | Link) -> int:
    """Random to all purposes, the same at both ends, and small enough for sums of floats to be exact."""
    return 1 + int.from_bytes(hashlib.blake2b(f"{branch.noun} {branch.id}".encode(), digest_size=5).digest())
