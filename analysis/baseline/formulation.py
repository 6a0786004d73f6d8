"""The whole problem as one programme: the devices, coupled by a network in angle form."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from deeds.analysis.baseline.devices import Devices
from deeds.analysis.baseline.program import Program, Series
from deeds.analysis.breaches import Breaches, breach_cost, settled, shortage_of
from deeds.analysis.coupling import emergency_limits
from deeds.analysis.flows import Injection, PowerFlow, injections
from deeds.analysis.result import Schedule
from deeds.analysis.verify import welfare_and_cost
from deeds.cases.model import grid
from deeds.cases.model.grid import Ints
from deeds.cases.model.network import island_buses
from deeds.cases.model.problem import KINDS, Floats, Line, Problem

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
    def __init__(self, problem: Problem) -> None:
        self.problem, self.program = problem, Program()
        self._zero = np.zeros(problem.horizon)
        self._overload_price = problem.overload_price
        devices = Devices(problem, self.program)
        self._variables = {
            kind.key: {device: devices.add(device) for device in getattr(problem, kind.key)} for kind in KINDS
        }
        self.fine = devices.levels.fine
        self._shortage = {} if problem.shortage_price is None else self._add_shortage(problem.shortage_price)
        self._price_rows: dict[int, list[tuple[Ints, float]]] = defaultdict(list)
        """The rows whose bounds one more MW of load at a bus would raise, and by how much."""
        self._flows = self._add_network()
        self._secured: set[tuple[int, int]] = set()

    def dispatch(self, x: Floats) -> Dispatch:
        problem = self.problem
        schedule = Schedule(
            **{key: {d.id: own.read(x) for d, own in kind.items()} for key, kind in self._variables.items()}
        )
        shortage = {bus: mw.at(x) for bus, mw in self._shortage.items()}
        injection, breaches = settled(problem, injections(problem, schedule), shortage)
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
        if not self.problem.contingencies:
            return False
        flows, limits = np.array([flow.at(x) for flow in self._flows]), emergency_limits(self.problem)
        worst, culprit, share = (
            np.full(flows.shape, _PASSED_MW),
            np.full(flows.shape, -1),
            np.zeros(flows.shape),
        )
        for out, factors in PowerFlow(self.problem).outage_factors():
            excess = np.abs(flows + np.outer(factors, flows[out])) - limits[:, None]
            for line, t in np.argwhere(excess > worst).tolist():
                if (out, line) not in self._secured:
                    worst[line, t], culprit[line, t], share[line, t] = excess[line, t], out, factors[line]
        new = {(int(culprit[i, t]), i): share[i, t] for i, t in np.argwhere(culprit >= 0).tolist()}
        for (out, line), factor in new.items():
            self._add_limit(self._flows[line] + self._flows[out] * factor, -limits[line], limits[line])
        self._secured |= set(new)
        return bool(new)

    def _add_shortage(self, price: float) -> dict[int, Series]:
        return {bus: self._add_breach(price) - self._add_breach(price) for bus in self.problem.buses}

    def _add_breach(self, price: float) -> Series:
        return Series.of(self.program.add_columns(-price * self.problem.weights, 0, np.inf))

    def _add_network(self) -> list[Series]:
        problem, program, nothing = self.problem, self.program, Series.fixed(self._zero)
        decided = {bus: [self._shortage.get(bus, nothing)] for bus in problem.buses}
        fixed = dict.fromkeys(problem.buses, self._zero)
        for device, own in (pair for kind in self._variables.values() for pair in kind.items()):
            fixed[device.bus] = fixed[device.bus] + own.fixed
            for bus, mw in own.injections:
                decided[bus].append(mw)
        angles = dict.fromkeys(problem.buses, nothing)
        islands = island_buses(problem)
        for bus in (bus for buses in islands for bus in buses[1:]):
            angles[bus] = Series.of(program.add_columns(self._zero, -np.inf, np.inf))
        flows = [self._add_flow(line, angles[line.from_bus] - angles[line.to_bus]) for line in problem.lines]
        arriving: dict[int, list[Series]] = defaultdict(list)
        for line, flow in zip(problem.lines, flows, strict=True):
            arriving[line.from_bus].append(flow * -1)
            arriving[line.to_bus].append(flow)

        for buses in islands:
            # On the grid, a reference bus has no row of its own: it takes what the island's balance leaves.
            if not problem.continuous:
                target = grid.balance_levels(sum((fixed[bus] for bus in buses), self._zero), problem.step_mw)
                levels = Series.total([mw for bus in buses for mw in decided[bus]]) * (1 / problem.step_mw)
                rows = program.constrain(levels, target, target)
                for bus in buses:
                    self._price_rows[bus].append((rows, 1 / problem.step_mw))
            for bus in buses if problem.continuous else buses[1:]:
                rows = program.constrain(Series.total(decided[bus] + arriving[bus]), -fixed[bus], -fixed[bus])
                self._price_rows[bus].append((rows, 1))
        for line, flow in zip(problem.lines, flows, strict=True):
            if np.isfinite([line.lower, line.upper]).any():
                self._add_limit(flow, line.lower, line.upper)
        return flows

    def _add_flow(self, line: Line, angle: Series) -> Series:
        angle += -self.problem.base_mva * math.radians(line.shift_degrees)
        if not self.problem.continuous:
            return angle * (1 / line.reactance)
        # A column of its own keeps a tiny reactance from becoming a huge coefficient.
        flow = Series.of(self.program.add_columns(self._zero, -np.inf, np.inf))
        self.program.constrain((flow * line.reactance - angle) * min(1 / abs(line.reactance), 1e3), 0, 0)
        return flow

    def _add_limit(self, flow: Series, lower: float, upper: float) -> None:
        if (price := self._overload_price) is not None:
            flow = flow + self._add_breach(price) - self._add_breach(price)
        self.program.constrain(flow, lower, upper)
