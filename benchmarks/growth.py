"""How P-DEEDS grows with the buses, the horizon and the grid.

The whole `deeds solve` command with its defaults, a process per bus, and a soft limit of 1,024 open files.
Memory is the largest sample of proportional set size plus page tables, over all processes. A congested
problem takes more rounds than an easy one of its size, and prices more lines in each, so the last two columns
divide the time and the bytes by the buses and the rounds. Longer horizons run the 12 forecasts of `ieee118`
forwards and backwards in turn, without discount.
"""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.findings import Findings, Options, Table, percent
from benchmarks.reference import best_known, problem_sources, shortfall
from benchmarks.whole_run import whole_run
from deeds.cases.loading import load
from deeds.cases.model.problem import Problem
from deeds.cases.readers.problem_json import problem_to_json

SIZES = ("ieee118-1", "ieee300-1", "ieee118-1-tight", "ieee300-2-tight", "pegase1354-1")
HEADER = ("rounds", "seconds", "memory, MB", "messages", "MB sent", "shortfall", "gap", "ms each", "kB each")


def measure(options: Options) -> Findings:
    system = "ieee14" if options.quick else "ieee118"
    sources = [system] if options.quick else problem_sources(options, *SIZES)
    data: dict[str, list[dict[str, Any]]] = {
        "problem": [_run(load(source).name, source) for source in sources],
        "steps": [],
    }
    with tempfile.TemporaryDirectory() as folder:
        for horizon in (24,) if options.quick else (12, 36, 120):
            path = Path(folder, "stretched.json")
            path.write_text(problem_to_json(stretched(load(system), horizon)), "utf-8")
            data["steps"].append(_run(horizon, str(path)))
    data["step, MW"] = [_run(step, system, "--step", step) for step in ("1", "0.1", "0.01")]
    return Findings([Table("", (name, *HEADER), list(map(_row, runs))) for name, runs in data.items()], data)


def _row(run: dict[str, Any]) -> list[object]:
    turns = run["buses"] * max(run["rounds"], 1)
    return [
        *(run[key] for key in ("size", "rounds", "seconds", "memory_mb", "messages", "sent_mb")),
        *(percent(run[key]) for key in ("shortfall", "gap")),
        *(1000 * run[key] / turns for key in ("seconds", "sent_mb")),
    ]


def stretched(problem: Problem, horizon: int) -> Problem:
    def repeated(values: tuple[float, ...]) -> tuple[float, ...]:
        return ((*values, *values[::-1]) * horizon)[:horizon]

    loads = tuple(
        replace(unit, forecast=repeated(unit.forecast), p_min=unit.p_min and repeated(unit.p_min))
        for unit in problem.loads
    )
    return replace(problem, horizon=horizon, discount=(1.0,) * horizon, loads=loads)


def _run(size: int | str, source: str, *flags: str) -> dict[str, Any]:
    run = whole_run(source, *flags, open_files=1024, watched=True)
    result = run.result
    return {
        "size": size,
        "buses": len(result.agents),
        "rounds": max((entry["round"] for entry in result.history), default=0),
        "seconds": run.seconds,
        "memory_mb": run.peak_mb,
        "messages": result.messages["count"],
        "sent_mb": result.messages["bytes"] / 1e6,
        "shortfall": shortfall(result.welfare, best_known(source)),
        "gap": result.gap,
    }
