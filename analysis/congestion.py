"""What the network does to a result: the outages that bind, and the parts of each price."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from deeds.analysis.coupling import emergency_limits
from deeds.analysis.excesses import tolerance_of
from deeds.analysis.flows import PowerFlow, topologies
from deeds.analysis.operation import actuals_of
from deeds.analysis.result import Result
from deeds.cases.model.network import island_buses
from deeds.cases.model.problem import Floats, Problem

_AT_LIMIT = 0.9999
"""The share of a limit from which it counts as reached."""


@dataclass(frozen=True)
class BindingOutage:
    """With `outage` out, `line` carries `mw` either way at this step, counted from 1."""

    outage: str
    line: str
    step: int
    mw: float
    limit: float


def binding_outages(result: Result, problem: Problem | None) -> list[BindingOutage]:
    """Where an outage takes a line to its emergency limit, or past it."""
    if problem is None or not problem.contingencies or not result.flows:
        return []
    networks = topologies(problem, actuals_of(result.operation))
    return [row for network, holds in networks for row in _binding(network, result.flows, holds)]


def _binding(
    problem: Problem, by_line: dict[str, list[float]], holds: NDArray[np.bool_]
) -> list[BindingOutage]:
    flows = np.array([by_line[line.id] for line in problem.lines]) * holds
    limits, tolerance = emergency_limits(problem)[:, None], tolerance_of(problem)
    # A line that is as full with every line in does not bind because of an outage that leaves it alone.
    own = limits < np.array([line.limit for line in problem.lines])[:, None]
    found = []
    for outage, after in PowerFlow(problem).after_outages(flows):
        mw = np.abs(after)
        binds = (mw >= _AT_LIMIT * limits) & (mw > tolerance) & (own | (np.abs(after - flows) > tolerance))
        found += [
            BindingOutage(outage, problem.lines[i].id, t + 1, float(mw[i, t]), float(limits[i, 0]))
            for i, t in np.argwhere(binds).tolist()
        ]
    return found


@dataclass(frozen=True)
class PriceParts:
    """By step. They add up to the bus's price."""

    energy: Floats
    """The price at the reference bus of its island."""
    congestion: Floats


def price_parts(result: Result, problem: Problem | None) -> dict[int, PriceParts]:
    prices = {bus: np.array(values) for bus, values in (result.prices or {}).items()}
    energy: dict[int, Floats] = {}
    for network, holds in topologies(problem, actuals_of(result.operation)) if problem and prices else ():
        for buses in (buses for buses in island_buses(network) if buses[0] in prices):
            energy |= {bus: np.where(holds, prices[buses[0]], energy.get(bus, 0.0)) for bus in buses}
    return {bus: PriceParts(part, prices[bus] - part) for bus, part in energy.items() if bus in prices}
