"""Priced shortage and overload: how a result lists them, and the check of that list."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from deeds.analysis.coupling import overloaded, overloads
from deeds.analysis.excesses import excess_faults, tolerance_of
from deeds.analysis.flows import Injection, surpluses
from deeds.cases.live.changes import NO_CHANGES, Changes
from deeds.cases.model.problem import Floats, Problem

Breaches = dict[str, Any]

_FULL_SIZE_MW = 10.0
"""Where no bus injects this much, breaches are listed down to a smaller part of the tolerance."""


def shortage_of(breaches: Breaches | None) -> dict[int, list[float]]:
    return breaches["shortage"] if breaches else {}


def settled(
    problem: Problem, injection: Injection, shortage: Mapping[int, Floats], changes: Changes = NO_CHANGES
) -> tuple[Injection, Breaches | None]:
    """From the devices' injection and the shortage: the whole injection, and any breaches."""
    # What is noise on a grid of gigawatts is a real breach on a feeder of kilowatts.
    size = max((float(np.abs(mw).max()) for mw in [*injection.values(), *shortage.values()]), default=0)
    noise = tolerance_of(problem) * float(np.clip(size / _FULL_SIZE_MW, 1e-4, 1))
    shortage = {} if problem.shortage_price is None else _without_noise(shortage, noise / 10)
    injection = {bus: mw + shortage.get(bus, 0) for bus, mw in injection.items()}
    overload = [
        {"line": line, "outage": outage, "step": int(t) + 1, "mw": float(excess[t])}
        for line, outage, excess in (
            () if problem.overload_price is None else overloads(problem, injection, changes)
        )
        for t in np.flatnonzero(excess > noise)
    ]
    if not (shortage or overload):
        return injection, None
    breaches = {"shortage": {bus: mw.tolist() for bus, mw in shortage.items()}, "overload": overload}
    return injection, breaches | {"cost": breach_cost(problem, breaches)}


def _without_noise(shortage: Mapping[int, Floats], noise: float) -> dict[int, Floats]:
    """Drops each step's smallest shortages, as long as they add up to no more than the noise.

    An interior point leaves a trace of shortage at every bus. It may also spread a real one thinly over
    thousands of buses, so a threshold for each bus would not do.
    """
    mw = np.array(list(shortage.values()))
    order = np.abs(mw).argsort(axis=0, kind="stable")
    rising = np.take_along_axis(mw, order, axis=0)
    rising[np.abs(rising).cumsum(axis=0) <= noise] = 0
    np.put_along_axis(mw, order, rising, axis=0)
    return {bus: row for bus, row in zip(shortage, mw, strict=True) if row.any()}


def breach_cost(problem: Problem, breaches: Breaches | None) -> float:
    if not breaches:
        return 0.0
    weights = problem.weights
    short = sum(weights @ np.abs(mw) for mw in breaches["shortage"].values())
    over = sum(weights[row["step"] - 1] * row["mw"] for row in breaches["overload"])
    return float((problem.shortage_price or 0) * short + (problem.overload_price or 0) * over)


def coverage_of_breaches(problem: Problem, breaches: Breaches) -> list[str]:
    """Overloads at a line, outage or step that the problem does not have."""
    lines, outages = {line.id for line in problem.lines}, {None, *problem.contingencies}
    return [
        f"`breaches` says that {overloaded(row['line'], row['outage'])} at step {row['step']}, "
        "which is not in the problem"
        for row in breaches["overload"]
        if not (row["line"] in lines and row["outage"] in outages and 1 <= row["step"] <= problem.horizon)
    ]


def check_breaches(
    problem: Problem, injection: Injection, breaches: Breaches | None, changes: Changes = NO_CHANGES
) -> tuple[list[str], float]:
    """The faults of the list, and the price of what is within the tolerance and so need not be listed."""
    listed: dict[tuple[str, str | None], Floats] = defaultdict(lambda: np.zeros(problem.horizon))
    for row in breaches["overload"] if breaches else ():
        listed[row["line"], row["outage"]][row["step"] - 1] += row["mw"]
    faults = [
        f"the schedule has a priced {kind}, but the problem has no {kind}_price"
        for kind, price in (("shortage", problem.shortage_price), ("overload", problem.overload_price))
        if price is None and breaches and breaches[kind]
    ]
    unlisted = np.zeros(problem.horizon)
    if problem.overload_price is not None:
        found = {(line, outage): excess for line, outage, excess in overloads(problem, injection, changes)}
        for place in found | listed:
            error = np.abs(found.get(place, 0) - listed[place])
            faults += excess_faults(problem, error, f"`breaches` misreports how far {overloaded(*place)}")
            unlisted += problem.overload_price * error
    if problem.shortage_price is not None:
        # Shortage that was dropped as noise shows as imbalance, and moves each overloaded line's flow.
        off = sum(
            np.minimum(np.abs(mw), tolerance_of(problem))
            for mw in surpluses(problem, injection, changes).values()
        )
        overloaded_lines = sum(mw > 0 for mw in listed.values())
        unlisted += off * (problem.shortage_price + overloaded_lines * (problem.overload_price or 0))
    return faults, float(problem.weights @ unlisted)
