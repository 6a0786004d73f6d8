"""Balance and DC flows, with every line in and after an outage, from the public network alone.

Flows come from bus angles, not from the agents' PTDFs, so that each checks the other.
An injection is MW by bus and step, supply positive; a bus that is left out injects nothing.
In live dispatch, `changes` says at which steps lines are out.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from deeds.analysis.devices import Effect, effects
from deeds.analysis.result import Schedule
from deeds.cases.errors import InputError
from deeds.cases.live.changes import NO_CHANGES, Changes
from deeds.cases.live.outlook import without_lines
from deeds.cases.model.network import island_buses
from deeds.cases.model.problem import Floats, Line, Problem

Injection = Mapping[int, Floats]

_DENSE_BUSES = 400
"""Up to here, a dense solve takes less time than importing SciPy."""
_OUTAGES_AT_ONCE = 128
_LEAST_DETOUR = 1e-4
"""An LODF divides by the share of a transfer that avoids the line. Below this, it loses too many digits."""


def injections(
    problem: Problem, schedule: Schedule, shortage: Mapping[int, Sequence[float]] | None = None
) -> dict[int, Floats]:
    return injections_by(problem, effects(problem, schedule), shortage)


def injections_by(
    problem: Problem, found: Iterable[tuple[str, Effect]], shortage: Mapping[int, Sequence[float]] | None
) -> dict[int, Floats]:
    injection = {bus: np.zeros(problem.horizon) for bus in problem.buses}
    for _, effect in found:
        for bus, mw in effect.injections:
            injection[bus] += mw
    for bus, missing in (shortage or {}).items():
        injection[bus] += missing
    return injection


def topologies(problem: Problem, changes: Changes) -> list[tuple[Problem, NDArray[np.bool_]]]:
    """The problem with each set of lines that is in at some step, and at which steps."""
    steps: dict[tuple[str, ...], NDArray[np.bool_]] = {}
    for run, out in changes.topologies(problem.horizon):
        steps.setdefault(out, np.zeros(problem.horizon, dtype=np.bool_))[run.start : run.stop] = True
    return [(without_lines(problem, out), holds) for out, holds in steps.items()]


def line_flows(
    problem: Problem, injection: Injection, changes: Changes = NO_CHANGES
) -> dict[str, list[float]]:
    """MW by line id and step. Each island's reference bus takes up its imbalance."""
    rows = {line.id: row for row, line in enumerate(problem.lines)}
    flows = np.zeros((len(rows), problem.horizon))
    for network, holds in topologies(problem, changes):
        in_service = np.array([rows[line.id] for line in network.lines], dtype=np.intp)
        flows[np.ix_(in_service, holds)] = PowerFlow(network).flows(injection)[:, holds]
    return dict(zip(rows, (np.round(flows, 9) + 0.0).tolist(), strict=True))


def imbalance(problem: Problem, injection: Injection, changes: Changes = NO_CHANGES) -> list[float]:
    """Supply less demand at each step, in the island where the two differ most."""
    surplus = np.array(list(surpluses(problem, injection, changes).values()))
    worst = surplus[np.abs(surplus).argmax(axis=0), np.arange(problem.horizon)]
    return [round(value, 9) + 0.0 for value in worst.tolist()]


def surpluses(problem: Problem, injection: Injection, changes: Changes = NO_CHANGES) -> dict[int, Floats]:
    """Supply less demand, by each island's reference bus."""
    found: dict[int, Floats] = {}
    for network, holds in topologies(problem, changes):
        for buses in island_buses(network):
            surplus = sum((injection[bus] for bus in buses if bus in injection), np.zeros(problem.horizon))
            found[buses[0]] = np.where(holds, surplus, found.get(buses[0], 0.0))
    return found


class PowerFlow:
    """The DC power flow of a problem's network. Arrays of flows are [line, step]."""

    def __init__(self, problem: Problem) -> None:
        self._problem, lines = problem, problem.lines
        # Every reference bus shares the last row, whose angle stays 0.
        free = [bus for buses in island_buses(problem) for bus in buses[1:]]
        self._size = len(free) + 1
        self._row = dict.fromkeys(problem.buses, len(free)) | {bus: i for i, bus in enumerate(free)}
        self._start = np.array([self._row[line.from_bus] for line in lines], dtype=np.intp)
        self._end = np.array([self._row[line.to_bus] for line in lines], dtype=np.intp)
        self._susceptance = np.array([1 / line.reactance for line in lines])
        self._shift = problem.base_mva * np.radians([line.shift_degrees for line in lines])
        self._solve = self._factorised()

    def flows(self, injection: Injection) -> Floats:
        power = np.zeros((self._size, self._problem.horizon))
        for bus, mw in injection.items():
            power[self._row[bus]] += mw
        return self._flows(power, self._shift)

    def after_outages(self, flows: Floats) -> Iterator[tuple[str, Floats]]:
        """Each contingency, and what these flows become once that line is out."""
        for out, factors in self.outage_factors():
            yield self._problem.lines[out].id, flows + np.outer(factors, flows[out])

    def outage_factors(self) -> Iterator[tuple[int, Floats]]:
        """Each contingency's place in the lines, and its LODFs: the share of its flow for each line."""
        problem, lines = self._problem, self._problem.lines
        position = {line.id: i for i, line in enumerate(lines)}
        outages = [position[name] for name in problem.contingencies]
        for first in range(0, len(outages), _OUTAGES_AT_ONCE):
            batch = outages[first : first + _OUTAGES_AT_ONCE]
            for out, shares in zip(batch, self._transfers([lines[i] for i in batch]).T, strict=True):
                if abs(1 - shares[out]) < _LEAST_DETOUR:
                    rest = PowerFlow(replace(problem, lines=lines[:out] + lines[out + 1 :]))
                    factors = np.insert(rest._transfers([lines[out]])[:, 0], out, 0)
                else:
                    factors = shares / (1 - shares[out])
                factors[out] = -1
                yield out, factors

    def _transfers(self, between: Sequence[Line]) -> Floats:
        """A column for each of these lines: the flows of 1 MW sent from its one end to its other."""
        power = np.zeros((self._size, len(between)))
        for i, line in enumerate(between):
            power[self._row[line.from_bus], i] += 1
            power[self._row[line.to_bus], i] -= 1
        return self._flows(power, np.zeros_like(self._shift))

    def _sent(self, flows: Floats) -> Floats:
        """What each bus sends into its lines."""
        power = np.zeros((self._size, flows.shape[1]))
        np.add.at(power, self._start, flows)
        np.add.at(power, self._end, -flows)
        return power

    def _flows(self, power: Floats, shift: Floats) -> Floats:
        flows = np.broadcast_to(-(self._susceptance * shift)[:, None], (len(shift), power.shape[1]))
        # The second pass restores the digits that a tiny reactance takes from a difference of angles.
        for _ in range(2):
            angles = np.zeros_like(power)
            try:
                angles[:-1] = self._solve((power - self._sent(flows))[:-1])
            except np.linalg.LinAlgError:
                raise _undefined() from None
            flows = flows + self._susceptance[:, None] * (angles[self._start] - angles[self._end])
        return flows

    def _factorised(self) -> Callable[[Floats], Floats]:
        start, end, susceptance = self._start, self._end, self._susceptance
        places = np.r_[start, end, start, end], np.r_[start, end, end, start]
        entries = np.r_[susceptance, susceptance, -susceptance, -susceptance]
        if self._size <= _DENSE_BUSES:
            matrix = np.zeros((self._size, self._size))
            np.add.at(matrix, places, entries)
            return partial(np.linalg.solve, matrix[:-1, :-1])
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        try:
            factors = splu(csc_array((entries, places), shape=(self._size, self._size))[:-1, :-1])
        except RuntimeError:
            raise _undefined() from None
        solve: Callable[[Floats], Floats] = factors.solve
        return solve


def _undefined() -> InputError:
    return InputError("lines: the reactances cancel out, so the flows are undefined")
