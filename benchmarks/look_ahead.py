"""Live dispatch: the look-ahead, and warm starts

P-DEEDS, with all buses in one process and no surprises. A loss is one solve's welfare less that of the
applied schedule, as a share of the one solve's generation cost. With the whole horizon in view the first
plan stands, so the two agree by construction; the last column of the first table forces a new solve at each
quarter of the horizon. In the second table, one step is applied per cycle. "Free" batteries are not cyclic
and have no `energy_final`. Rounds are the mean over the cycles that solve, after the first, with and
without the last cycle's prices.
"""

from dataclasses import replace
from statistics import mean
from typing import Any

import deeds
from benchmarks.findings import Findings, Options, Table, percent
from benchmarks.reference import problem_sources
from deeds.agents.settings import Settings
from deeds.analysis.result import Result
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Problem
from deeds.cases.model.window import cut
from deeds.launcher.in_process import solve_in_process
from deeds.launcher.live.in_process import operate_in_process

LOOKAHEAD = 6
WHOLE = ("ieee14-1", "dynamic5", "days/day30-1", "days/mixed14-1", "days/rts-0127", "days/rts-0706-n1")
SHORT = ("days/rts-*", "days/day30-1", "ieee14-1")


def measure(options: Options) -> Findings:
    whole = [_whole_view(problem) for problem in _problems(options, WHOLE)]
    short = [_short_view(problem) for problem in _problems(options, SHORT)]
    return Findings(
        [
            Table(
                "The whole horizon in view",
                ["problem", "loss", "loss, solved again"],
                [[row["name"], f"{row['loss']:.0e}", f"{row['loss_solved_again']:.0e}"] for row in whole],
            ),
            Table(
                f"{LOOKAHEAD} steps in view",
                ["problem", "loss, free batteries", "loss, as given", "rounds, cold", "rounds, warm"],
                [
                    [row["name"], percent(row["loss_free"]), percent(row["loss"]), row["cold"], row["warm"]]
                    for row in short
                ],
            ),
        ],
        {"whole": whole, "short": short},
    )


def _problems(options: Options, patterns: tuple[str, ...]) -> list[Problem]:
    if options.quick and not options.problems:
        return [cut(deeds.load("ieee5"), 0, LOOKAHEAD + 1)]
    return [deeds.load(source) for source in problem_sources(options, *patterns)]


def _whole_view(problem: Problem) -> dict[str, Any]:
    one, steps = solve_in_process(problem, Settings()), problem.horizon
    again = operate_in_process(problem, Settings(), lookahead=steps, apply=-(-steps // 4), keep_plan=False)
    return {
        "name": problem.name,
        "loss": _loss(one, operate_in_process(problem, Settings(), lookahead=steps)),
        "loss_solved_again": _loss(one, again),
    }


def _short_view(problem: Problem) -> dict[str, Any]:
    warm, cold = (
        operate_in_process(problem, Settings(), lookahead=LOOKAHEAD, warm_start=flag)
        for flag in (True, False)
    )
    row = {"name": problem.name, "warm": _rounds(warm), "cold": _rounds(cold), "loss_free": None}
    if problem.storage:
        stores = tuple(replace(store, cyclic=False, energy_final=0.0) for store in problem.storage)
        free = replace(problem, storage=stores)
        applied = operate_in_process(free, Settings(), lookahead=LOOKAHEAD)
        row["loss_free"] = _loss(solve_in_process(free, Settings()), applied)
    return row | {"loss": _loss(solve_in_process(problem, Settings()), warm)}


def _loss(one: Result, applied: Result) -> float:
    if one.welfare is None or one.generation_cost is None or applied.welfare is None:
        raise InputError(f"{one.name} has no schedule to compare with")
    return (one.welfare - applied.welfare) / max(abs(one.generation_cost), 1.0)


def _rounds(result: Result) -> float | None:
    assert result.operation
    rounds = [cycle["rounds"] for cycle in result.operation["cycles"][1:] if cycle["solves"]]
    return float(mean(rounds)) if rounds else None
