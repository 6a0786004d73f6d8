"""How P-DEEDS grows with the buses, the horizon and the grid.

The whole `deeds solve --processes 2` command. Messages and bytes are the same with a process per bus. Memory
is the largest sample of proportional set size plus page tables, over all processes. A congested problem takes
more rounds than an easy one of its size, and prices more lines in each, so the last two columns divide the
time and the bytes by the buses and the rounds. Longer horizons run a problem's steps forwards and backwards
in turn, without discount. `day30-1` is continuous, with ramps, a battery and shifting loads.
"""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.findings import Findings, Options, Table, percent
from benchmarks.reference import HELD, best_known, problem_sources, shortfall
from benchmarks.whole_run import whole_run
from deeds.cases.loading import load
from deeds.cases.model.declaration import declared
from deeds.cases.model.problem import KINDS, Problem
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
        day = str(HELD / "days" / "day30-1.json")
        long = (
            {system: (12,), day: (30,)}
            if options.quick
            else {system: (12, 120), "ieee14": (12, 120, 24, 240, 288), day: (24, 240)}
        )
        for source, horizons in long.items():
            for horizon in horizons:
                path = Path(folder, "stretched.json")
                path.write_text(problem_to_json(stretched(load(source), horizon)), "utf-8")
                data["steps"].append(_run(f"{horizon} of {Path(source).stem}", str(path)))
    steps = ("0.1",) if options.quick else ("1", "0.1", "0.01")
    data["step, MW"] = [_run(step, system, "--step", step) for step in steps]
    return Findings([Table("", (name, *HEADER), list(map(_row, runs))) for name, runs in data.items()], data)


def _row(run: dict[str, Any]) -> list[object]:
    turns = run["buses"] * max(run["rounds"], 1)
    return [
        *(run[key] for key in ("size", "rounds", "seconds", "memory_mb", "messages", "sent_mb")),
        *(percent(run[key]) for key in ("shortfall", "gap")),
        *(1000 * run[key] / turns for key in ("seconds", "sent_mb")),
    ]


def stretched(problem: Problem, horizon: int) -> Problem:
    def repeated(device: Any) -> Any:
        values = (
            (field.name, getattr(device, field.name)) for field in declared(type(device)) if field.per_step
        )
        return replace(
            device, **{name: ((*v, *v[::-1]) * horizon)[:horizon] for name, v in values if type(v) is tuple}
        )

    devices: dict[str, Any] = {kind.key: tuple(map(repeated, getattr(problem, kind.key))) for kind in KINDS}
    return replace(problem, horizon=horizon, discount=(1.0,) * horizon, **devices)


def _run(size: str, source: str, *flags: str) -> dict[str, Any]:
    run = whole_run(source, *flags, "--processes", "2", watched=True)
    result = run.result
    return {
        "size": size,
        "buses": len(result.agents),
        "rounds": max((entry["round"] for entry in result.messages["by_round"]), default=0),
        "seconds": run.seconds,
        "memory_mb": run.peak_mb,
        "messages": result.messages["count"],
        "sent_mb": result.messages["bytes"] / 1e6,
        "shortfall": shortfall(result.welfare, best_known(source)),
        "gap": result.gap,
    }
