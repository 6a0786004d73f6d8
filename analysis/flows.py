"""Balance and DC flows, from the public network alone.

Flows come from bus angles, not from the agents' PTDFs, so that each checks the other.
An injection is MW by bus and step, supply positive; a bus that is left out injects nothing.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from deeds.analysis.devices import effects
from deeds.analysis.result import Schedule
from deeds.cases.errors import InputError
from deeds.cases.model.network import island_buses
from deeds.cases.model.problem import TOLERANCE_MW, Floats, Problem

Injection = Mapping[int, Floats]


def injections(problem: Problem, schedule: Schedule) -> dict[int, Floats]:
    injection = {bus: np.zeros(problem.horizon) for bus in problem.buses}
    for _, effect in effects(problem, schedule):
        for bus, mw in effect.injections.items():
            injection[bus] += mw
    return injection


def line_flows(problem: Problem, injection: Injection) -> dict[str, list[float]]:
    """MW by line id and step. Each island's reference bus takes up its imbalance."""
    flows = np.round(_flows(problem, injection), 9) + 0.0
    return dict(zip((line.id for line in problem.lines), flows.tolist(), strict=True))


def imbalance(problem: Problem, injection: Injection) -> list[float]:
    """Supply less demand at each step, in the island where the two differ most."""
    surplus = np.array(list(_surpluses(problem, injection).values()))
    worst = surplus[np.abs(surplus).argmax(axis=0), np.arange(problem.horizon)]
    return [round(value, 9) + 0.0 for value in worst.tolist()]


def _balance(problem: Problem, injection: Injection) -> Iterator[tuple[str, Floats]]:
    surpluses = _surpluses(problem, injection)
    for reference, surplus in surpluses.items():
        where = f" in the island of bus {reference}" if len(surpluses) > 1 else ""
        off = np.where(np.abs(surplus) <= problem.step_mw / 2 + TOLERANCE_MW, 0, np.abs(surplus))
        yield f"supply and demand differ{where}", off


def _line_limits(problem: Problem, injection: Injection) -> Iterator[tuple[str, Floats]]:
    for line, flow in zip(problem.lines, _flows(problem, injection), strict=True):
        yield f"line {line.id} is overloaded", np.maximum(flow - line.upper, line.lower - flow)


COUPLING_CHECKS = (_balance, _line_limits)


def network_faults(problem: Problem, injection: Injection) -> list[str]:
    excesses = (pair for check in COUPLING_CHECKS for pair in check(problem, injection))
    return [fault for what, excess in excesses for fault in excess_faults(excess, what)]


def excess_faults(excess: Floats, what: str) -> list[str]:
    """One fault, for the worst step, if any step's excess is beyond the tolerance or not a number."""
    within = excess <= TOLERANCE_MW
    if within.all():
        return []
    worst, others = int(excess.argmax()), int((~within).sum()) - 1
    more = f" (and at {others} more)" if others else ""
    return [f"{what} by {excess[worst]:.6g} MW at step {worst + 1}{more}"]


def _surpluses(problem: Problem, injection: Injection) -> dict[int, Floats]:
    return {
        buses[0]: sum((injection[bus] for bus in buses if bus in injection), np.zeros(problem.horizon))
        for buses in island_buses(problem)
    }


def _flows(problem: Problem, injection: Injection) -> Floats:
    # Every reference bus shares the last row, whose angle stays 0.
    free = [bus for buses in island_buses(problem) for bus in buses[1:]]
    row = dict.fromkeys(problem.buses, len(free)) | {bus: i for i, bus in enumerate(free)}
    start = np.array([row[line.from_bus] for line in problem.lines], dtype=np.intp)
    end = np.array([row[line.to_bus] for line in problem.lines], dtype=np.intp)
    susceptance = np.array([1 / line.reactance for line in problem.lines])
    shift = np.array([problem.base_mva * math.radians(line.shift_degrees) for line in problem.lines])

    matrix = np.zeros((len(free) + 1, len(free) + 1))
    power = np.zeros((len(free) + 1, problem.horizon))
    for bus, mw in injection.items():
        power[row[bus]] += mw
    for here, there, sign in ((start, end, 1), (end, start, -1)):
        np.add.at(matrix, (here, here), susceptance)
        np.add.at(matrix, (here, there), -susceptance)
        np.add.at(power, here, sign * (susceptance * shift)[:, None])
    angles = np.zeros_like(power)
    try:
        angles[:-1] = np.linalg.solve(matrix[:-1, :-1], power[:-1])
    except np.linalg.LinAlgError:
        raise InputError("lines: the reactances cancel out, so the flows are undefined") from None
    flows: Floats = susceptance[:, None] * (angles[start] - angles[end] - shift[:, None])
    return flows
