"""The coupling constraints as flowgates, and the search for those that a point violates.

A flowgate's constraint is  side · (flow + LODF · the lost line's flow) <= limit.  Island k's balance is
flowgate k, with side −1 and limit 0, so that its multiplier is the price of energy.
"""

import numpy as np

from deeds.agents.interior.root.power_flow import PowerFlow
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

INTACT = -1


class Flowgates:
    """Numbers the flowgates as they are first needed. The numbers last for the whole run."""

    def __init__(self, power_flow: PowerFlow) -> None:
        self.power_flow = power_flow
        self._numbers: dict[tuple[int, ...], int] = {}
        self.known: Ints = np.empty((3, 0), np.int64)
        """[monitored flow, outage or side; flowgate]"""
        self.coefficients = self._room = np.empty((len(power_flow.port_buses), 0))
        """[port, flowgate]. They lie in a larger array, since copying them all for each new one is slow."""
        self.limit, self._lodf, self._side = np.empty(0), np.empty(0), np.empty(0)
        self._flow, self._lost = np.empty(0, np.int64), np.empty(0, np.int64)
        self.number(np.array([(island, INTACT, -1) for island in range(power_flow.islands)]).T)
        self.limit[:] = 0.0

    def number(self, gates: Ints) -> Ints:
        """`gates` is laid out as `known`."""
        wanted = list(map(tuple, gates.T.tolist()))
        if new := [gate for gate in dict.fromkeys(wanted) if gate not in self._numbers]:
            self._numbers |= {gate: len(self._numbers) + i for i, gate in enumerate(new)}
            self.known = np.hstack([self.known, np.array(new).T])
            self._describe(*np.array(new).T)
        return np.array([self._numbers[gate] for gate in wanted], np.int64)

    def __len__(self) -> int:
        return len(self._numbers)

    def _describe(self, flow: Ints, outage: Ints, side: Ints) -> None:
        network, after = self.power_flow, outage != INTACT
        lost, lodf = flow.copy(), np.zeros(len(flow))
        lost[after], lodf[after] = network.outages[outage[after]], network.lodf[flow[after], outage[after]]
        ptdf = network.ptdf(flow)
        if after.any():
            ptdf[:, after] += lodf[after] * network.ptdf(lost[after])
        limit = np.where(side > 0, network.upper[flow], -network.lower[flow])
        count = self.coefficients.shape[1]
        if len(self) > self._room.shape[1]:
            self._room = np.empty((len(ptdf), 2 * len(self)), order="F")
            self._room[:, :count] = self.coefficients
        self.coefficients = self._room[:, : len(self)]
        self.coefficients[:, count:] = side * ptdf
        self.limit = np.append(self.limit, np.where(after, network.emergency[flow], limit))
        self._flow, self._lost = np.append(self._flow, flow), np.append(self._lost, lost)
        self._lodf, self._side = np.append(self._lodf, lodf), np.append(self._side, side)

    def usage(self, flows: Floats, numbers: Ints, steps: Ints) -> Floats:
        """The left-hand sides of these rows, for [monitored flow, step] flows."""
        moved = self._lodf[numbers] * flows[self._lost[numbers], steps]
        return np.asarray(self._side[numbers] * (flows[self._flow[numbers], steps] + moved))

    def violated(self, flows: Floats, tolerance: float) -> tuple[Floats, Ints, Ints]:
        """The MW over each limit that is passed, its step, and its flowgate as in `known`."""
        network, found = self.power_flow, []
        for side, excess in ((1, flows - network.upper[:, None]), (-1, network.lower[:, None] - flows)):
            flow, steps = np.nonzero(excess > tolerance)
            found.append((excess[flow, steps], steps, np.array([flow, 0 * flow + INTACT, 0 * flow + side])))
        for step in range(flows.shape[1] if len(network.outages) else 0):
            after = flows[:, step, None] + network.lodf * flows[network.outages, step]
            excess = np.abs(after) - network.emergency[:, None]
            at = flow, outage = np.nonzero(excess > tolerance)
            found.append(
                (excess[at], 0 * flow + step, np.array([flow, outage, np.where(after[at] > 0, 1, -1)]))
            )
        excess, steps, gates = (np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
        return excess, steps, gates

    def named(self, keys: Ints) -> Ints:
        """The flowgates, laid out as `known`, that have these keys at step 0."""
        flow, outage = np.divmod(keys // 2, len(self.power_flow.outages) + 1)
        return np.array([flow, outage - 1, 2 * (keys % 2) - 1])

    def keys(self, steps: Ints, gates: Ints) -> Ints:
        """A number for each row, to compare rows by."""
        network, (flow, outage, side) = self.power_flow, gates
        return np.asarray(
            ((steps * len(network.upper) + flow) * (len(network.outages) + 1) + outage + 1) * 2 + (side > 0)
        )
