"""Rechecks a result from the model itself, in MW, with none of the solvers' rounding to levels."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from deeds.analysis.flows import excess_faults, imbalance, injections, line_flows, network_faults
from deeds.analysis.result import Result, Schedule
from deeds.cases.model.problem import Floats, Generator, Load, Problem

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
        for generator in problem.generators:
            output = np.array(schedule.generators[generator.id], dtype=np.float64)
            faults += _generator_faults(generator, output, problem.step_mw)
        for load in problem.loads:
            faults += _load_faults(load, np.array(schedule.loads[load.id], dtype=np.float64), problem.step_mw)
        injection = injections(problem, schedule)
        faults += network_faults(problem, injection)
        return faults + _money_faults(problem, result, schedule) + _flow_faults(problem, result, injection)


def welfare_and_cost(problem: Problem, schedule: Schedule) -> tuple[float, float]:
    """Equation 1, and its generation cost, both discounted."""
    utility, cost = utility_and_cost(problem, schedule)
    return float((utility - cost).sum()), float(cost.sum())


def utility_and_cost(problem: Problem, schedule: Schedule) -> tuple[Floats, Floats]:
    """By step, discounted."""
    discount, zero = np.array(problem.discount, dtype=np.float64), np.zeros(problem.horizon)
    utility = sum((unit.utility(schedule.loads[unit.id]) for unit in problem.loads), zero)
    cost = sum((unit.cost(schedule.generators[unit.id]) for unit in problem.generators), zero)
    return discount * utility, discount * cost


def coverage_faults(problem: Problem, result: Result) -> list[str]:
    """Tables that do not hold the problem's ids, each with a value per step."""
    horizon = problem.horizon
    faults = []
    if result.schedule is not None:
        generators, loads = [unit.id for unit in problem.generators], [unit.id for unit in problem.loads]
        faults += _table_faults("the schedule", "generator", result.schedule.generators, generators, horizon)
        faults += _table_faults("the schedule", "load", result.schedule.loads, loads, horizon)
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


def _off_grid(mw: Floats, step_mw: float) -> Floats:
    distance: Floats = np.abs(mw - np.round(mw / step_mw) * step_mw)
    return distance


def _generator_faults(generator: Generator, output: Floats, step_mw: float) -> list[str]:
    change = np.diff(output, prepend=output[0] if generator.initial is None else generator.initial)
    excesses = {
        "leaves its range": np.maximum(generator.p_min - output, output - generator.p_max),
        "ramps up too fast": change - generator.ramp_up,
        "ramps down too fast": -change - generator.ramp_down,
    }
    if not generator.fixed:
        excesses[f"is off the {step_mw:g} MW grid"] = _off_grid(output, step_mw)
    for low, high in generator.prohibited:
        excesses[f"enters its prohibited zone {low:g} to {high:g}"] = np.minimum(output - low, high - output)
    name = f"generator {generator.id}"
    return [fault for what, excess in excesses.items() for fault in excess_faults(excess, f"{name} {what}")]


def _load_faults(load: Load, served: Floats, step_mw: float) -> list[str]:
    lower, upper = load.lower, load.upper
    off_grid = np.where(lower == upper, 0.0, _off_grid(served, step_mw))
    return [
        *excess_faults(np.maximum(lower - served, served - upper), f"load {load.id} leaves its range"),
        *excess_faults(off_grid, f"load {load.id} is off the {step_mw:g} MW grid"),
    ]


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
