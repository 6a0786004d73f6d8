"""The whole problem as one programme: the devices, coupled by a network in angle form."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deeds.analysis.baseline.devices import Devices
from deeds.analysis.baseline.program import Program, Series
from deeds.analysis.breaches import Breaches, breach_cost, settled, shortage_of
from deeds.analysis.coupling import emergency_limits
from deeds.analysis.flows import Injection, PowerFlow, injections, topologies
from deeds.analysis.result import Schedule
from deeds.analysis.verify import welfare_and_cost
from deeds.cases.live.changes import NO_CHANGES, Changes
from deeds.cases.model import grid
from deeds.cases.model.grid import Ints
from deeds.cases.model.network import island_buses
from deeds.cases.model.problem import KINDS, Floats, Line, Problem

Steps = NDArray[np.bool_]

_PASSED_MW = 1e-7
"""A limit after an outage joins the programme once a solution passes it by this much."""


@dataclass(frozen=True)
class Dispatch:
    """A solution in the problem's own terms."""

    schedule: Schedule
    injection: Injection
    breaches: Breaches | None
    welfare: float
    cost: float


class Formulation:
    def __init__(self, problem: Problem, changes: Changes = NO_CHANGES) -> None:
        """With `changes`, the problem's devices must already be as they turned out."""
        self.problem, self.changes, self.program = problem, changes, Program()
        self._topologies = topologies(problem, changes)
        self._zero = np.zeros(problem.horizon)
        self._overload_price = problem.overload_price
        devices = Devices(problem, self.program, changes)
        self._variables = {
            kind.key: {device: devices.add(device) for device in getattr(problem, kind.key)} for kind in KINDS
        }
        self.fine = devices.levels.fine
        self._shortage = {} if problem.shortage_price is None else self._add_shortage(problem.shortage_price)
        self._price_rows: dict[int, list[tuple[Ints, float]]] = defaultdict(list)
        """The rows whose bounds one more MW of load at a bus would raise, and by how much."""
        self._flows = self._add_network()
        self._secured: dict[int, set[tuple[int, int]]] = defaultdict(set)

    def dispatch(self, x: Floats) -> Dispatch:
        problem = self.problem
        schedule = Schedule(
            **{key: {d.id: own.read(x) for d, own in kind.items()} for key, kind in self._variables.items()}
        )
        shortage = {bus: mw.at(x) for bus, mw in self._shortage.items()}
        injection, breaches = settled(problem, injections(problem, schedule), shortage, self.changes)
        welfare, cost = welfare_and_cost(problem, schedule)
        # A shortage too small to list is still paid for.
        unlisted = sum(shortage.values(), self._zero) - sum(
            map(np.array, shortage_of(breaches).values()), self._zero
        )
        welfare -= breach_cost(problem, breaches) + (problem.shortage_price or 0) * float(
            problem.weights @ np.abs(unlisted)
        )
        return Dispatch(schedule, injection, breaches, welfare, cost)

    def price_shortage_alone(self) -> None:
        """Drops every other cost, and every integer, to find the least MW that must be missing."""
        columns = self.program.columns()
        columns[[0, 3, 4]] = 0
        for mw in self._shortage.values():
            columns[0, mw.columns] = -1
        self.program = self.program.with_columns(columns)
        self._overload_price = None if self._overload_price is None else 0.0

    def missing(self, x: Floats) -> Floats:
        """MW of shortage and surplus, by step."""
        return sum((np.abs(mw.at(x)) for mw in self._shortage.values()), self._zero)

    def prices(self, duals: Floats) -> dict[int, list[float]]:
        """`duals` is the welfare gained for each unit by which a row's bounds rise."""
        weights, rows = self.problem.weights, self._price_rows
        return {
            bus: (sum(-duals[used] * factor for used, factor in rows[bus]) / weights + 0.0).tolist()
            for bus in self.problem.buses
        }

    def add_outage_limits(self, x: Floats) -> bool:
        """Adds the limits after outages that this solution passes, and says whether there were any.

        A line gets only its worst outage at each step, since that one's limit mostly settles the others.
        """
        return sum(self._add_outage_limits(x, k) for k in range(len(self._topologies))) > 0

    def _add_outage_limits(self, x: Floats, topology: int) -> bool:
        network, holds = self._topologies[topology]
        if not network.contingencies:
            return False
        own = [self._flows[line.id] for line in network.lines]
        flows, limits = np.array([flow.at(x) for flow in own]) * holds, emergency_limits(network)
        worst, culprit, share = (
            np.full(flows.shape, _PASSED_MW),
            np.full(flows.shape, -1),
            np.zeros(flows.shape),
        )
        secured = self._secured[topology]
        for out, factors in PowerFlow(network).outage_factors():
            excess = np.abs(flows + np.outer(factors, flows[out])) - limits[:, None]
            for line, t in np.argwhere(excess > worst).tolist():
                if (out, line) not in secured:
                    worst[line, t], culprit[line, t], share[line, t] = excess[line, t], out, factors[line]
        new = {(int(culprit[i, t]), i): share[i, t] for i, t in np.argwhere(culprit >= 0).tolist()}
        for (out, line), factor in new.items():
            self._add_limit(own[line] + own[out] * factor, -limits[line], limits[line], holds)
        secured |= set(new)
        return bool(new)

    def _add_shortage(self, price: float) -> dict[int, Series]:
        return {bus: self._add_breach(price) - self._add_breach(price) for bus in self.problem.buses}

    def _add_breach(self, price: float) -> Series:
        return Series.of(self.program.add_columns(-price * self.problem.weights, 0, np.inf))

    def _add_network(self) -> dict[str, Series]:
        problem, nothing = self.problem, Series.fixed(self._zero)
        decided = {bus: [self._shortage.get(bus, nothing)] for bus in problem.buses}
        fixed = dict.fromkeys(problem.buses, self._zero)
        for device, own in (pair for kind in self._variables.values() for pair in kind.items()):
            fixed[device.bus] = fixed[device.bus] + own.fixed
            for bus, mw in own.injections:
                decided[bus].append(mw)
        islands = [(buses, holds) for network, holds in self._topologies for buses in island_buses(network)]
        is_reference = dict.fromkeys(problem.buses, np.zeros(problem.horizon, dtype=np.bool_))
        for buses, holds in islands:
            is_reference[buses[0]] = is_reference[buses[0]] | holds
        ordered = list(dict.fromkeys(bus for buses, _ in islands for bus in buses))
        angles = dict.fromkeys(problem.buses, nothing)
        for bus in (bus for bus in ordered if not is_reference[bus].all()):
            angles[bus] = self._add_free(~is_reference[bus])
        flows, arriving = {}, defaultdict(list)
        for line in problem.lines:
            flows[line.id] = flow = self._add_flow(line, angles[line.from_bus] - angles[line.to_bus])
            arriving[line.from_bus].append(flow * -1)
            arriving[line.to_bus].append(flow)

        # On the grid, a reference bus has no row of its own: it takes what the island's balance leaves.
        for buses, holds in () if problem.continuous else islands:
            target = grid.balance_levels(sum((fixed[bus] for bus in buses), self._zero), problem.step_mw)
            levels = Series.total([mw for bus in buses for mw in decided[bus]]) * (1 / problem.step_mw)
            rows = self._constrain(levels, target, target, holds)
            for bus in buses:
                self._price_rows[bus].append((rows, 1 / problem.step_mw))
        for bus in ordered:
            if (holds := ~is_reference[bus] | problem.continuous).any():
                rows = self._constrain(
                    Series.total(decided[bus] + arriving[bus]), -fixed[bus], -fixed[bus], holds
                )
                self._price_rows[bus].append((rows, 1))
        for line in problem.lines:
            if np.isfinite([line.lower, line.upper]).any():
                self._add_limit(flows[line.id], line.lower, line.upper, self._in_service(line))
        return flows

    def _in_service(self, line: Line) -> Steps:
        return ~self.changes.out(("lines", line.id), 0, self.problem.horizon)

    def _add_free(self, steps: Steps) -> Series:
        """Without bounds at these steps, and 0 at the others."""
        reach = np.where(steps, np.inf, 0.0)
        return Series.of(self.program.add_columns(self._zero, -reach, reach))

    def _constrain(self, series: Series, lower: ArrayLike, upper: ArrayLike, steps: Steps) -> Ints:
        return self.program.constrain(series, np.where(steps, lower, -np.inf), np.where(steps, upper, np.inf))

    def _add_flow(self, line: Line, angle: Series) -> Series:
        angle += -self.problem.base_mva * math.radians(line.shift_degrees)
        steps = self._in_service(line)
        if not self.problem.continuous:
            return angle * (steps / line.reactance)
        # A column of its own keeps a tiny reactance from becoming a huge coefficient.
        flow = self._add_free(steps)
        self._constrain((flow * line.reactance - angle) * min(1 / abs(line.reactance), 1e3), 0, 0, steps)
        return flow

    def _add_limit(self, flow: Series, lower: float, upper: float, steps: Steps) -> None:
        if (price := self._overload_price) is not None:
            flow = flow + self._add_breach(price) - self._add_breach(price)
        self._constrain(flow, lower, upper, steps)
