"""Checks the steps to apply against the public network, and prices what they leave unserved."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from deeds.analysis.breaches import settled
from deeds.analysis.coupling import network_faults, overloads
from deeds.analysis.excesses import tolerance_of
from deeds.cases.model.network import island_buses
from deeds.cases.model.problem import TOLERANCE_MW, Floats, Problem
from deeds.launcher.live.terms import breach_prices


class Settlement(NamedTuple):
    shortage: dict[int, Floats]
    overload_mw: float
    cost: float
    faults: list[str]


def of_plan(network: Problem, injection: Mapping[int, Floats], shortage: Mapping[int, Floats]) -> Settlement:
    """A solve's steps must hold as they are."""
    if shortage:
        network = replace(network, shortage_price=breach_prices(network)["shortage_price"])
    whole, breaches = settled(network, injection, shortage)
    found: dict[str, Any] = breaches or {"shortage": {}, "overload": [], "cost": 0.0}
    return Settlement(
        {bus: np.array(mw) for bus, mw in found["shortage"].items()},
        max((row["mw"] for row in found["overload"]), default=0.0),
        found["cost"],
        network_faults(network, whole),
    )


def of_last_plan(
    network: Problem, injection: Mapping[int, Floats], shortage: Mapping[int, Floats]
) -> Settlement:
    """An island's deficit is shared by the buses that draw power, and a surplus by those that give it."""
    shortage = {bus: shortage.get(bus, np.zeros(network.horizon)) for bus in network.buses}
    allowed = tolerance_of(network) / 2 if network.continuous else network.step_mw / 2 + TOLERANCE_MW
    for buses in island_buses(network):
        net = np.array([injection[bus] + shortage[bus] for bus in buses])
        surplus = np.where(np.abs(net.sum(axis=0)) > allowed, net.sum(axis=0), 0.0)
        shares = np.maximum(net * np.sign(surplus), 0)
        for bus, share in zip(buses, shares / np.where(surplus == 0, 1, shares.sum(axis=0)), strict=True):
            shortage[bus] = shortage[bus] - surplus * share
    whole = {bus: injection[bus] + mw for bus, mw in shortage.items()}
    if any(excess.max() > tolerance_of(network) for *_, excess in overloads(network, whole)):
        network = replace(network, overload_price=breach_prices(network)["overload_price"])
    return of_plan(network, injection, shortage)
