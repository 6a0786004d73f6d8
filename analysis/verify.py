"""Rechecks a result from the model itself, in MW, with none of the solvers' arithmetic."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from deeds.analysis.breaches import breach_cost, check_breaches, coverage_of_breaches, shortage_of
from deeds.analysis.coupling import network_faults
from deeds.analysis.devices import Effect, effects
from deeds.analysis.excesses import excess_faults
from deeds.analysis.flows import Injection, imbalance, injections_by, line_flows
from deeds.analysis.operation import actuals_of, cycle_faults
from deeds.analysis.result import OPTIMAL_GAP, SUCCESSES, Result, Schedule
from deeds.cases.errors import InputError
from deeds.cases.live.changes import NOUNS, Changes
from deeds.cases.live.checks import require_valid
from deeds.cases.live.outlook import turned_out
from deeds.cases.model.problem import KINDS, Floats, Problem
from deeds.cases.model.window import cut

TOLERANCE_MONEY = OPTIMAL_GAP
"""How far a reported sum may be off, as a fraction of the generation cost."""


def verify(
    problem: Problem, result: Result, actuals: Changes | None = None, updates: Changes | None = None
) -> list[str]:
    """What is wrong with the result, on the grid or off it as it was solved. Empty if it is sound.

    That there is no better schedule, or none at all, is the solver's proof and is not rechecked.
    """
    return faults_of(as_solved(problem, result), as_of(problem, result), actuals, updates)


def as_of(problem: Problem, result: Result) -> Result:
    """A live result with every step of the problem is finished, whatever it says."""
    is_whole = is_unfinished(result) and len(result.imbalance_mw or ()) in (0, problem.horizon)
    return replace(result, interrupted=False) if is_whole else result


def as_solved(problem: Problem, result: Result) -> Problem:
    """The problem with the result's grid, or none, and with the outages that the solve added.

    Prices of breaches are not taken over: against hard limits, a breach is a fault. Live dispatch is the
    exception, as it prices whatever it cannot serve.
    """
    problem = replace(problem, step_mw=result.step_mw or problem.step_mw)
    if (operation := result.operation) and result.breaches:
        shortage = problem.shortage_price or operation["shortage_price"]
        overload = problem.overload_price or operation["overload_price"]
        problem = replace(problem, shortage_price=shortage, overload_price=overload)
    if is_unfinished(result) and (applied := len(result.imbalance_mw or ())) in range(1, problem.horizon):
        problem = cut(problem, 0, applied)
    if result.problem is None:
        return problem
    # Version 1 had no costs per hour, whatever the length of a table's steps.
    if result.problem.get("format") == "deeds-problem/1":
        problem = replace(problem, costs_per="step", step_weights=None)
    held = result.problem.get("contingencies")
    added = [line.id for line in problem.lines if isinstance(held, list) and line.id in held]
    outages = tuple(dict.fromkeys([*problem.contingencies, *added]))
    return replace(problem, continuous=result.continuous, contingencies=outages)


def is_unfinished(result: Result) -> bool:
    """Whether it is of a live run that was stopped, and holds the steps up to there."""
    return bool(result.operation and result.interrupted)


def faults_of(
    problem: Problem, result: Result, actuals: Changes | None = None, updates: Changes | None = None
) -> list[str]:
    """Against exactly this problem or, for live dispatch, against what became of it.

    `actuals` replace those that the result records. Without the owners' `updates`, the limits of the devices
    that had some are not checked.
    """
    schedule = result.schedule
    # A live run keeps what it applied, also where that is no valid schedule.
    is_unmet = bool(result.operation and result.operation.get("unmet"))
    if (schedule is not None) != (result.status in SUCCESSES or is_unmet):
        return [f"the status is {result.status}, but there is {'a' if schedule else 'no'} schedule"]
    if schedule is None:
        return []
    if faults := coverage_faults(problem, result):
        return faults
    actuals = actuals_of(result.operation) if actuals is None else actuals
    changes = (updates or Changes()) + actuals
    try:
        require_valid(problem, changes)
    except InputError as error:
        return [f"what really happened does not fit the problem: {error}"]
    problem = turned_out(problem, actuals, updates or Changes())
    unknown = updated_devices(result) if updates is None else []
    faults += cycle_faults(result.operation, problem.horizon) if result.operation else []
    with np.errstate(all="ignore"):  # Absurd values overflow, and are then faults like any other.
        found = list(effects(problem, schedule, changes, unfinished=is_unfinished(result)))
        for name, effect in (pair for pair in found if pair[0] not in unknown):
            for unit, excesses in (("MW", effect.excesses), ("MWh", effect.excesses_mwh)):
                for what, excess in excesses.items():
                    faults += excess_faults(problem, excess, f"{name} {what}", unit)
        injection = injections_by(problem, found, shortage_of(result.breaches))
        breach_faults, unlisted_cost = check_breaches(problem, injection, result.breaches, changes)
        faults += breach_faults + network_faults(problem, injection, changes)
        # What shifting costs depends on the forecast, which its owner may have changed.
        if any(load.shift_cost and f"{load.noun} {load.id}" in unknown for load in problem.loads):
            unlisted_cost = np.inf
        faults += _money_faults(problem, result, found, unlisted_cost)
        return faults + _flow_faults(problem, result, injection, changes)


def updated_devices(result: Result) -> list[str]:
    """Those whose owners sent updates, as in "generator wind"."""
    updated = (result.operation.get("updated") if result.operation else None) or {}
    return [f"{NOUNS.get(kind)} {name}" for kind, names in updated.items() for name in names]


def welfare_and_cost(problem: Problem, schedule: Schedule) -> tuple[float, float]:
    """The devices' welfare, before the price of any breach, and their generation cost."""
    utility, cost = utility_and_cost(problem, schedule)
    return float((utility - cost).sum()), float(cost.sum())


def utility_and_cost(problem: Problem, schedule: Schedule) -> tuple[Floats, Floats]:
    """By step, weighted. The cost of shifting counts against the utility."""
    return _money_by_step(problem, effects(problem, schedule))


def _money_by_step(problem: Problem, found: Iterable[tuple[str, Effect]]) -> tuple[Floats, Floats]:
    utility, cost = np.zeros((2, problem.horizon))
    for _, effect in found:
        utility, cost = utility + effect.utility, cost + effect.cost
    return problem.weights * utility, problem.weights * cost


def coverage_faults(problem: Problem, result: Result) -> list[str]:
    """Tables that do not hold the problem's ids, each with a value per step."""
    horizon = problem.horizon
    faults = []
    for kind in KINDS if result.schedule else ():
        rows, ids = getattr(result.schedule, kind.key), [device.id for device in getattr(problem, kind.key)]
        faults += _table_faults("the schedule", kind.part.noun, rows, ids, horizon)
    if result.flows is not None:
        faults += _table_faults("`flows`", "line", result.flows, [line.id for line in problem.lines], horizon)
    for table, by_bus in (("`prices`", result.prices or {}), ("`breaches`", shortage_of(result.breaches))):
        faults += _table_faults(
            table, "bus", by_bus, [bus for bus in problem.buses if bus in by_bus], horizon
        )
    if result.breaches:
        faults += coverage_of_breaches(problem, result.breaches)
    if result.imbalance_mw is not None and len(result.imbalance_mw) != horizon:
        faults.append(f"`imbalance_mw` has {len(result.imbalance_mw)} values for {horizon} steps")
    return faults


def _table_faults(
    table: str, kind: str, rows: Mapping[Any, Any], ids: Collection[Any], horizon: int
) -> list[str]:
    faults = [f"{table} lacks {kind} {name}" for name in ids if name not in rows]
    known = set(ids)
    for name, row in rows.items():
        series: Collection[Sequence[float]] = row.values() if isinstance(row, Mapping) else [row]
        if name not in known:
            faults.append(f"{table} holds {kind} {name}, which is not in the problem")
        elif lengths := {len(values) for values in series} - {horizon}:
            faults.append(f"{table} has {min(lengths)} values for {kind} {name}, for {horizon} steps")
    return faults


def _money_faults(
    problem: Problem, result: Result, found: Iterable[tuple[str, Effect]], unlisted_cost: float
) -> list[str]:
    utilities, costs = _money_by_step(problem, found)
    welfare, cost = float((utilities - costs).sum()), float(costs.sum())
    penalty = breach_cost(problem, result.breaches)
    welfare -= penalty
    rounding = TOLERANCE_MONEY * max(abs(cost), 1)
    # A penalty can dwarf the cost, so that its own last digits matter.
    slack = rounding + unlisted_cost + 1e-9 * abs(penalty)
    sums = [
        ("welfare", result.welfare, welfare, slack),
        ("generation_cost", result.generation_cost, cost, rounding),
    ]
    if result.breaches:
        sums.append(("the cost of the breaches", result.breaches["cost"], penalty, slack))
    faults = [
        f"{name} is reported as {reported}, but is {true}"
        for name, reported, true, allowed in sums
        if reported is None or not abs(reported - true) <= allowed
    ]
    if result.bound is not None and not result.bound >= welfare - slack:
        faults.append(f"the bound {result.bound} lies below this schedule's welfare {welfare}")
    if result.status == "optimal" and result.bound is not None and result.bound > welfare + slack:
        faults.append(f"the status is optimal, but the bound {result.bound} lies above the welfare {welfare}")
    return faults


def _flow_faults(problem: Problem, result: Result, injection: Injection, changes: Changes) -> list[str]:
    faults = []
    if result.flows is not None:
        for name, flow in line_flows(problem, injection, changes).items():
            error = np.abs(np.subtract(result.flows[name], flow))
            faults += excess_faults(problem, error, f"the flow on line {name} is misreported")
    # A result without `imbalance_mw` claims that there is none.
    error = np.abs(np.subtract(result.imbalance_mw or 0.0, imbalance(problem, injection, changes)))
    return faults + excess_faults(problem, error, "imbalance_mw is misreported")
