"""Rechecks a result from the model itself, in MW, with none of the solvers' rounding to levels."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from deeds.analysis.devices import CHECKS, effects
from deeds.analysis.flows import excess_faults, imbalance, injections, line_flows, network_faults
from deeds.analysis.result import Result, Schedule
from deeds.cases.model.problem import Floats, Problem

TOLERANCE_MONEY = 1e-6
"""How far a reported sum may be off, as a fraction of the generation cost."""


def verify(problem: Problem, result: Result) -> list[str]:
    """What is wrong with the result, on the grid that it was solved on. Empty if it is sound.

    That there is no better schedule, or none at all, is the solver's proof and is not rechecked.
    """
    schedule = result.schedule
    if (schedule is not None) != (result.status in ("optimal", "feasible")):
        return [f"the status is {result.status}, but there is {'a' if schedule else 'no'} schedule"]
    if schedule is None:
        return []
    problem = replace(problem, step_mw=result.step_mw or problem.step_mw)
    if faults := coverage_faults(problem, result):
        return faults
    with np.errstate(all="ignore"):  # Absurd values overflow, and are then faults like any other.
        for name, effect in effects(problem, schedule):
            for what, excess in effect.excesses.items():
                faults += excess_faults(excess, f"{name} {what}")
        injection = injections(problem, schedule)
        faults += network_faults(problem, injection)
        return faults + _money_faults(problem, result, schedule) + _flow_faults(problem, result, injection)


def welfare_and_cost(problem: Problem, schedule: Schedule) -> tuple[float, float]:
    """Equation 1, and its generation cost, both discounted."""
    utility, cost = utility_and_cost(problem, schedule)
    return float((utility - cost).sum()), float(cost.sum())


def utility_and_cost(problem: Problem, schedule: Schedule) -> tuple[Floats, Floats]:
    """By step, discounted."""
    utility, cost = np.zeros((2, problem.horizon))
    for _, effect in effects(problem, schedule):
        utility, cost = utility + effect.utility, cost + effect.cost
    return problem.discount * utility, problem.discount * cost


def coverage_faults(problem: Problem, result: Result) -> list[str]:
    """Tables that do not hold the problem's ids, each with a value per step."""
    horizon = problem.horizon
    faults = []
    for kind in CHECKS if result.schedule else ():
        rows, ids = getattr(result.schedule, kind), [device.id for device in getattr(problem, kind)]
        faults += _table_faults("the schedule", kind.removesuffix("s"), rows, ids, horizon)
    if result.flows is not None:
        faults += _table_faults("`flows`", "line", result.flows, [line.id for line in problem.lines], horizon)
    if result.prices is not None:
        priced = [bus for bus in problem.buses if bus in result.prices]
        faults += _table_faults("`prices`", "bus", result.prices, priced, horizon)
    if result.imbalance_mw is not None and len(result.imbalance_mw) != horizon:
        faults.append(f"`imbalance_mw` has {len(result.imbalance_mw)} values for {horizon} steps")
    return faults


def _table_faults(
    table: str, kind: str, rows: Mapping[Any, Sequence[float]], ids: Collection[Any], horizon: int
) -> list[str]:
    faults = [f"{table} lacks {kind} {name}" for name in ids if name not in rows]
    known = set(ids)
    for name, values in rows.items():
        if name not in known:
            faults.append(f"{table} holds {kind} {name}, which is not in the problem")
        elif len(values) != horizon:
            faults.append(f"{table} has {len(values)} values for {kind} {name}, for {horizon} steps")
    return faults


def _money_faults(problem: Problem, result: Result, schedule: Schedule) -> list[str]:
    welfare, cost = welfare_and_cost(problem, schedule)
    slack = TOLERANCE_MONEY * max(abs(cost), 1)
    sums = (("welfare", result.welfare, welfare), ("generation_cost", result.generation_cost, cost))
    faults = [
        f"{name} is reported as {reported}, but is {true}"
        for name, reported, true in sums
        if reported is None or not abs(reported - true) <= slack
    ]
    if result.bound is not None and not result.bound >= welfare - slack:
        faults.append(f"the bound {result.bound} lies below this schedule's welfare {welfare}")
    if result.status == "optimal" and result.bound is not None and result.bound > welfare + slack:
        faults.append(f"the status is optimal, but the bound {result.bound} lies above the welfare {welfare}")
    return faults


def _flow_faults(problem: Problem, result: Result, injection: dict[int, Floats]) -> list[str]:
    faults = []
    if result.flows is not None:
        for name, flow in line_flows(problem, injection).items():
            error = np.abs(np.subtract(result.flows[name], flow))
            faults += excess_faults(error, f"the flow on line {name} is misreported")
    # A result without `imbalance_mw` claims that there is none.
    error = np.abs(np.subtract(result.imbalance_mw or 0.0, imbalance(problem, injection)))
    return faults + excess_faults(error, "imbalance_mw is misreported")
