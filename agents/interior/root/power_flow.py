"""DC flows, PTDFs and line outage distribution factors (LODFs), from the public network."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from deeds.cases.errors import InputError
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats, Link, Problem


class PowerFlow:
    """The *monitored flows* are each island's surplus, then each line that has a limit or may go out."""

    def __init__(self, network: Problem, order: Sequence[int]) -> None:
        """`order` lists the buses of this tree in pre-order, which numbers the ports."""
        inside = set(order)
        buses = [bus for bus in network.buses if bus in inside]
        index = {bus: i for i, bus in enumerate(buses)}
        lines = [line for line in network.lines if line.from_bus in inside]
        ends = np.array([(index[line.from_bus], index[line.to_bus]) for line in lines], np.int64).reshape(
            -1, 2
        )
        incidence = sparse.csr_array(
            (np.tile([1.0, -1.0], len(lines)), (np.repeat(np.arange(len(lines)), 2), ends.ravel())),
            shape=(len(lines), len(buses)),
        )
        self.islands, island = connected_components(incidence.T @ incidence)
        firsts = np.unique(island, return_index=True)[1]
        self.references = [buses[first] for first in firsts]
        self._angled = np.setdiff1d(np.arange(len(buses)), firsts)
        susceptance = np.array([1 / line.reactance for line in lines])
        flow_by_angle = (sparse.diags_array(susceptance, shape=(len(lines),) * 2) @ incidence)[
            :, self._angled
        ]
        try:
            self._factors = splu((incidence[:, self._angled].T @ flow_by_angle).tocsc())
        except RuntimeError:
            raise InputError("lines: the reactances cancel out, so the flows are undefined") from None

        outages = set(network.contingencies)
        after = [line.limit_after_outage for line in lines]
        watched = [
            i
            for i, line in enumerate(lines)
            if math.isfinite(min(-line.lower, line.upper, after[i] if outages else math.inf))
            or line.id in outages
        ]
        self.line_ids = [""] * self.islands + [lines[i].id for i in watched]
        none = [math.inf] * self.islands
        self.upper = np.array(none + [lines[i].upper for i in watched])
        self.lower = -np.array(none + [-lines[i].lower for i in watched])
        self.emergency = np.array(none + [after[i] for i in watched])
        self._by_angle = flow_by_angle[watched]
        self._by_island = sparse.csr_array((np.ones(len(buses)), (island, np.arange(len(buses)))))

        self._ports, lost, self.port_buses = _ports(order, network.links, index)
        self.port_islands: Ints = island[[index[bus] for bus in self.port_buses]]
        driven = -network.base_mva * susceptance * np.radians([line.shift_degrees for line in lines])
        self.offset = self._of_buses((lost - incidence.T @ driven)[:, None])
        """[monitored flow, 1]: what phase shifters and the fixed losses of links cause."""
        self.offset[self.islands :, 0] += driven[watched]
        self.offset[: self.islands, 0] = self._by_island @ lost

        out = [k for k, i in enumerate(watched) if lines[i].id in outages]
        self.outages: Ints = self.islands + np.array(out, np.int64)
        self.lodf = self._of_buses(incidence[[watched[k] for k in out]].T.toarray())
        """[monitored flow, outage]: the share of the lost line's flow that moves to it."""
        columns = np.arange(len(out))
        self.lodf /= 1 - self.lodf[self.outages, columns]
        self.lodf[self.outages, columns] = -1.0
        # An outage in another tree moves no flow here, but the limits after an outage still apply.
        self.outage_ids = [self.line_ids[flow] for flow in self.outages]
        elsewhere = sorted(outages.difference(self.outage_ids))
        self.outage_ids += elsewhere
        self.outages = np.append(self.outages, np.zeros(len(elsewhere), np.int64))
        self.lodf = np.pad(self.lodf, ((0, 0), (0, len(elsewhere))))

    def _of_buses(self, injection: Floats) -> Floats:
        angles = self._factors.solve(injection[self._angled])
        return np.vstack([self._by_island @ injection, self._by_angle @ angles])

    def flows(self, ports: Ints, injections: Floats) -> Floats:
        """[monitored flow, step] that these ports' [port, step] injections cause, without `offset`."""
        return self._of_buses(self._ports[:, ports] @ injections)

    def ptdf(self, monitored: Ints) -> Floats:
        """[port, one of `monitored`]"""
        is_line = monitored >= self.islands
        by_bus = np.zeros((self._ports.shape[0], len(monitored)))
        by_bus[:, ~is_line] = self._by_island[monitored[~is_line]].T.toarray()
        by_line = self._factors.solve(self._by_angle[monitored[is_line] - self.islands].T.toarray())
        by_bus[np.ix_(self._angled, is_line)] = by_line
        return np.asarray(self._ports.T @ by_bus)


def _ports(
    order: Sequence[int], links: Sequence[Link], index: dict[int, int]
) -> tuple["sparse.csc_array", Floats, list[int]]:
    """The [bus, port] MW per MW of a port, each bus's injection by fixed losses, and each port's bus."""
    owned: dict[int, list[Link]] = {}
    for link in links:
        owned.setdefault(link.from_bus, []).append(link)
    entries, owners, lost = [], list[int](), np.zeros(len(index))
    for bus in order:
        entries.append((1.0, index[bus], len(owners)))
        owners.append(bus)
        for link in owned.get(bus, ()):
            entries += [
                (-1.0, index[bus], len(owners)),
                (1 - link.loss_factor, index[link.to_bus], len(owners)),
            ]
            owners.append(bus)
            lost[index[link.to_bus]] -= link.loss_fixed
    values, rows, columns = zip(*entries, strict=True)
    return sparse.csc_array((values, (rows, columns)), shape=(len(index), len(owners))), lost, owners
