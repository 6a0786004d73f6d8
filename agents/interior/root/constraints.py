"""The coupling constraints as flowgates, and the search for those that a point violates.

A flowgate's constraint is  side · (flow + LODF · the lost line's flow) <= limit.  Island k's balance is
flowgate k, with side −1 and limit 0, so that its multiplier is the price of energy.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from deeds.agents.interior.root.power_flow import PowerFlow
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

INTACT = -1


class Flowgate(NamedTuple):
    flow: int
    outage: int
    side: int


class Flowgates:
    """Numbers the flowgates as they are first needed. The numbers last for the whole run."""

    def __init__(self, power_flow: PowerFlow) -> None:
        self.power_flow = power_flow
        self._numbers: dict[Flowgate, int] = {}
        self.known: list[Flowgate] = []
        self.coefficients = np.empty((len(power_flow.port_buses), 0))
        """[port, flowgate]"""
        self.limit, self._lodf, self._side = np.empty(0), np.empty(0), np.empty(0)
        self._flow, self._lost = np.empty(0, np.int64), np.empty(0, np.int64)
        self.number([Flowgate(island, INTACT, -1) for island in range(power_flow.islands)])
        self.limit[:] = 0.0

    def number(self, flowgates: list[Flowgate]) -> Ints:
        if new := [gate for gate in dict.fromkeys(flowgates) if gate not in self._numbers]:
            self._numbers |= {gate: len(self.known) + i for i, gate in enumerate(new)}
            self.known += new
            self._describe(*np.array(new, np.int64).T)
        return np.array([self._numbers[gate] for gate in flowgates], np.int64)

    def _describe(self, flow: Ints, outage: Ints, side: Ints) -> None:
        network, after = self.power_flow, outage != INTACT
        lost, lodf = flow.copy(), np.zeros(len(flow))
        lost[after], lodf[after] = network.outages[outage[after]], network.lodf[flow[after], outage[after]]
        ptdf = network.ptdf(flow)
        ptdf[:, after] += lodf[after] * network.ptdf(lost[after])
        limit = np.where(side > 0, network.upper[flow], -network.lower[flow])
        self.coefficients = np.hstack([self.coefficients, side * ptdf])
        self.limit = np.append(self.limit, np.where(after, network.emergency[flow], limit))
        self._flow, self._lost = np.append(self._flow, flow), np.append(self._lost, lost)
        self._lodf, self._side = np.append(self._lodf, lodf), np.append(self._side, side)

    def usage(self, flows: Floats, numbers: Ints, steps: Ints) -> Floats:
        """The left-hand sides of these rows, for [monitored flow, step] flows."""
        moved = self._lodf[numbers] * flows[self._lost[numbers], steps]
        return np.asarray(self._side[numbers] * (flows[self._flow[numbers], steps] + moved))

    def violated(
        self, flows: Floats, numbers: Ints, steps: Ints, tolerance: float
    ) -> Iterator[tuple[float, int, Flowgate]]:
        """(MW over the limit, step, flowgate) outside the given rows. Of a line's outages, only the worst."""
        network = self.power_flow
        in_play = {
            (self.known[number], step) for number, step in zip(numbers.tolist(), steps.tolist(), strict=True)
        }
        for side, excess in ((1, flows - network.upper[:, None]), (-1, network.lower[:, None] - flows)):
            for flow, step in np.argwhere(excess > tolerance).tolist():
                if (gate := Flowgate(flow, INTACT, side), step) not in in_play:
                    yield excess[flow, step], step, gate
        for step in range(flows.shape[1] if len(network.outages) else 0):
            after = flows[:, step, None] + network.lodf * flows[network.outages, step]
            excess = np.abs(after) - network.emergency[:, None]
            for flow in np.flatnonzero(excess.max(axis=1) > tolerance).tolist():
                outages = np.flatnonzero(excess[flow] > tolerance)
                for outage in outages[np.argsort(-excess[flow, outages], kind="stable")].tolist():
                    if (
                        gate := Flowgate(flow, outage, 1 if after[flow, outage] > 0 else -1),
                        step,
                    ) not in in_play:
                        yield excess[flow, outage], step, gate
                        break
