"""Judges a distributed solve of a continuous problem against the central answer."""

import hashlib
import json
import os
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from deeds.agents.settings import Settings
from deeds.analysis.baseline import solve_centrally
from deeds.analysis.result import OPTIMAL_GAP, Result, read_result
from deeds.cases.errors import RunError
from deeds.cases.model.problem import Floats, Load, Problem
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.launcher.in_process import solve_in_process

FAULTS = (
    "invalid schedule or failed run",
    "false verdict",
    "false bound",
    "unsolved",
    "wrong cost",
    "wrong price",
)
PRICE_TOLERANCE = 0.01
_NUDGE_MW = 1e-4
_MOST_NUDGES, _NUDGED_BUSES = 40, 4000
"""A central solve for each, so a large case gets few, and may leave prices undecided."""


def central(problem: Problem, time_limit: float | None = None) -> Result:
    """Proved answers are kept in the folder that DEEDS_CENTRAL names, under a digest of the problem."""
    folder = os.environ.get("DEEDS_CENTRAL")
    if not folder:
        return solve_centrally(problem, time_limit=time_limit)
    digest = hashlib.sha256(json.dumps(problem_to_dict(problem), sort_keys=True).encode()).hexdigest()
    path = Path(folder, f"{digest[:32]}.json")
    if path.exists():
        return read_result(path)
    result = solve_centrally(problem, time_limit=time_limit)
    if result.status in ("optimal", "infeasible"):
        path.parent.mkdir(parents=True, exist_ok=True)
        replace(result, flows=None, problem=None).save(path)
    return result


def judged(problem: Problem, truth: Result, time_limit: float | None = None) -> dict[str, Any]:
    """Solves it with every bus in this process. The row's `faults` are among FAULTS."""
    row: dict[str, Any] = {"problem": problem.name, "buses": len(problem.buses), "central": truth.status}
    started = time.process_time()
    try:
        # This verifies the result too.
        ours = solve_in_process(problem, Settings(time_limit=time_limit))
    except RunError as error:
        row |= {"status": "error", "error": str(error), "faults": [FAULTS[0]]}
    else:
        row |= {"cpu_s": time.process_time() - started} | compared(problem, ours, truth)
    print(f"{problem.name}: {', '.join([row['status'], *row['faults']])}", file=sys.stderr, flush=True)
    return row


def compared(problem: Problem, ours: Result, truth: Result) -> dict[str, Any]:
    rounds = max((row["round"] for row in ours.messages.get("by_round", ())), default=0)
    row: dict[str, Any] = {"status": ours.status, "gap": ours.gap, "rounds": rounds}
    convex = all(device.convex for device in problem.devices)
    found = {
        # A valid schedule of an infeasible problem is no fault: it is within the tolerance of 1e-4 MW.
        "false verdict": ours.status == "infeasible" and truth.schedule is not None,
        "unsolved": ours.status == "not_found" or (convex and ours.status == "feasible"),
    }
    if truth.welfare is not None and truth.generation_cost is not None:
        size = max(abs(truth.generation_cost), 1.0)
        rounding = OPTIMAL_GAP / 10 * size + 1e-9 * abs(truth.welfare)
        found["false bound"] = ours.bound is not None and ours.bound < truth.welfare - rounding
        if ours.welfare is not None:
            row["shortfall"] = (truth.welfare - ours.welfare) / size
            found["wrong cost"] = convex and abs(row["shortfall"]) > OPTIMAL_GAP
        if convex and ours.schedule and truth.prices:
            row |= _prices_compared(problem, ours, truth)
            found["wrong price"] = row["price_error"] > PRICE_TOLERANCE
    return row | {"faults": [fault for fault in FAULTS if found.get(fault)]}


def _prices(problem: Problem, result: Result) -> Floats:
    unknown = [np.nan] * problem.horizon
    return np.array([(result.prices or {}).get(bus, unknown) for bus in problem.buses])


def _prices_compared(problem: Problem, ours: Result, truth: Result) -> dict[str, Any]:
    """How far our prices lie outside the range that is optimal.

    The least cost is convex in the loads, so a bus's optimal prices are those between its price with
    a little less load and its price with a little more. Each nudged solve widens the known range of
    every bus. A price is wrong only if a nudge towards it, at its own bus alone, does not reach it.
    """
    prices, low = _prices(problem, ours), _prices(problem, truth)
    if np.isnan(prices).any():
        return {"price_error": np.inf}
    high, together = low.copy(), True
    row: dict[str, Any] = {"prices_differing": int((np.abs(prices - low) > PRICE_TOLERANCE).sum())}
    for _ in range(min(_MOST_NUDGES, max(_NUDGED_BUSES // len(problem.buses), 4))):
        outside = prices - np.clip(prices, low, high)
        direction = np.sign(outside) * (np.abs(outside) > PRICE_TOLERANCE)
        if not direction.any():
            break
        worst, open_count = (
            np.unravel_index(np.abs(outside).argmax(), outside.shape),
            np.count_nonzero(direction),
        )
        alone = not together or open_count == 1
        if alone:
            direction = np.zeros_like(direction)
            direction[worst] = np.sign(outside[worst])
        nudged = central(_nudged(problem, direction))
        if nudged.prices:
            low, high = np.minimum(low, _prices(problem, nudged)), np.maximum(high, _prices(problem, nudged))
        elif alone:  # No schedule takes that much more, or less, so no price is too far that way.
            (high if direction[worst] > 0 else low)[worst] = prices[worst]
        left = np.abs(prices - np.clip(prices, low, high))
        if alone and left[worst] > PRICE_TOLERANCE:
            return row | {"price_error": float(left[worst])}
        together = alone or (left > PRICE_TOLERANCE).sum() < open_count
    left = np.abs(prices - np.clip(prices, low, high))
    undecided = left > PRICE_TOLERANCE
    return row | {
        "price_error": float(left[~undecided].max(initial=0)),
        "prices_undecided": int(undecided.sum()),
    }


def _nudged(problem: Problem, direction: Floats) -> Problem:
    demand = sum(float(np.abs(load.forecast).max()) for load in problem.loads)
    nudge = _NUDGE_MW * min(1.0, demand / 100 or 1.0)
    added = (
        Load(f"nudge at {bus}", bus, tuple((nudge * signs).tolist()))
        for bus, signs in zip(problem.buses, direction, strict=True)
        if signs.any()
    )
    return replace(problem, loads=(*problem.loads, *added))


def tally(rows: list[dict[str, Any]]) -> list[list[object]]:
    """The lines of a table that sums up these rows."""

    def worst(key: str) -> str | None:
        values = [abs(row[key]) for row in rows if row.get(key) is not None]
        return f"{max(values):.2g}" if values else None

    infeasible = [row for row in rows if row["central"] == "infeasible"]
    rounds = [row["rounds"] for row in rows if "rounds" in row] or [0]
    return [
        ["problems", len(rows)],
        [
            "solved centrally, or proved infeasible",
            sum(row["central"] in ("optimal", "infeasible") for row in rows),
        ],
        ["infeasible", len(infeasible)],
        ["of those, proved by P-DEEDS too", sum(row["status"] == "infeasible" for row in infeasible)],
        ["of those, met within 10⁻⁴ MW", sum(row["status"] in ("optimal", "feasible") for row in infeasible)],
        *([fault, sum(fault in row["faults"] for row in rows)] for fault in FAULTS),
        [
            "with prices that are not unique",
            sum(bool(row.get("prices_differing")) and "wrong price" not in row["faults"] for row in rows),
        ],
        ["of those, with some left undecided", sum(bool(row.get("prices_undecided")) for row in rows)],
        ["worst error in welfare, over the cost", worst("shortfall")],
        ["worst proved gap", worst("gap")],
        ["worst error in a price", worst("price_error")],
        ["rounds, median", int(np.median(rounds))],
        ["rounds, most", max(rounds)],
    ]
