"""Checks of the constraints that couple the devices. A new one is one function and one entry in CHECKS."""

from collections.abc import Iterator

import numpy as np

from deeds.analysis.excesses import excess_faults
from deeds.analysis.flows import Injection, PowerFlow, surpluses, topologies
from deeds.cases.live.changes import NO_CHANGES, Changes
from deeds.cases.model.problem import TOLERANCE_MW, Floats, Problem

Excesses = Iterator[tuple[str, Floats]]
"""What is wrong, and by how many MW at each step."""


def _balance(problem: Problem, injection: Injection, changes: Changes) -> Excesses:
    by_island = surpluses(problem, injection, changes)
    rounding = 0 if problem.continuous else problem.step_mw / 2 + TOLERANCE_MW
    for reference, surplus in by_island.items():
        where = f" in the island of bus {reference}" if len(by_island) > 1 else ""
        yield f"supply and demand differ{where}", np.where(np.abs(surplus) <= rounding, 0, np.abs(surplus))


def _line_limits(problem: Problem, injection: Injection, changes: Changes) -> Excesses:
    if problem.overload_price is None:
        for line, outage, excess in overloads(problem, injection, changes):
            yield overloaded(line, outage), excess


CHECKS = (_balance, _line_limits)


def network_faults(problem: Problem, injection: Injection, changes: Changes = NO_CHANGES) -> list[str]:
    """Of the hard constraints. The injection includes any priced shortage."""
    excesses = (pair for check in CHECKS for pair in check(problem, injection, changes))
    return [fault for what, excess in excesses for fault in excess_faults(problem, excess, what)]


def overloads(
    problem: Problem, injection: Injection, changes: Changes = NO_CHANGES
) -> Iterator[tuple[str, str | None, Floats]]:
    """Each line that passes a limit at all, the outage in which it does or None, and the MW by step."""
    found: dict[tuple[str, str | None], Floats] = {}
    for network, holds in topologies(problem, changes):
        for line, outage, excess in _overloads(network, injection):
            if excess[holds].any():
                found[line, outage] = np.where(holds, excess, found.get((line, outage), 0.0))
    return ((*place, excess) for place, excess in found.items())


def _overloads(problem: Problem, injection: Injection) -> Iterator[tuple[str, str | None, Floats]]:
    def passing(outage: str | None, excess: Floats) -> Iterator[tuple[str, str | None, Floats]]:
        for i in np.flatnonzero(~(excess <= 0).all(axis=1)):
            yield problem.lines[i].id, outage, np.maximum(excess[i], 0)

    network = PowerFlow(problem)
    flows = network.flows(injection)
    lower, upper = np.array([(line.lower, line.upper) for line in problem.lines]).reshape(-1, 2).T
    yield from passing(None, np.maximum(flows - upper[:, None], lower[:, None] - flows))
    limits = emergency_limits(problem)[:, None]
    for outage, after in network.after_outages(flows):
        yield from passing(outage, np.abs(after) - limits)


def emergency_limits(problem: Problem) -> Floats:
    return np.array([line.limit_after_outage for line in problem.lines])


def overloaded(line: str, outage: str | None) -> str:
    return f"line {line} is overloaded" + ("" if outage is None else f" with {outage} out")
