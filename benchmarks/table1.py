"""The paper's Table 1.

Real runs of `deeds solve`, a process per bus, with R-DEEDS's defaults, which are the paper's: ω = 100, m =
0.9 and at most 10 iterations a window. Simulated time is the CPU time along the critical path, as if each
bus had a machine of its own; wall time is the whole run here, start-up included. Shortfall is against the
best known schedule, or else the best in its row, as a share of the generation cost. The published problems
are scenario 0 of each of the paper's systems
([Deeds-AAMAS17](https://github.com/nandofioretto/Deeds-AAMAS17), MIT).

The paper's times are from other hardware (an Opteron 6276 and a GTX Titan), average 30 scenarios, and have
a limit of 5 hours. It ran 10 iterations a window, where a window here ends as soon as a schedule without
penalties is valid, so compare the row of iterations too. A dash is a cell that the paper did not finish, or
that was not run here because a smaller one had already failed.
"""

import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.findings import Findings, Options, Table, percent
from benchmarks.reference import best_known, problem_sources, shortfall
from deeds.analysis.result import read_result
from deeds.cases.errors import RunError
from deeds.cases.loading import bundled_names, load
from deeds.cases.readers.problem_json import problem_to_json
from deeds.launcher.environment import child_environment, python_module

WINDOWS = (1, 2, 3, 4)
LIMIT_S = 40.0
PAPER = {
    "CPU": {
        5: [0.010, 0.044, 3.44, 127.5],
        14: [0.103, 509.7],
        30: [0.575, 9084.0],
        57: [4.301],
        118: [174.4],
    },
    "GPU": {
        5: [0.025, 0.038, 0.128, 2.12],
        14: [0.077, 3.92, 61.7],
        30: [0.241, 79.51],
        57: [0.676, 585.4],
        118: [4.971],
    },
}
"""Simulated seconds by buses and window, from Fioretto et al., AAMAS 2017."""

Cell = dict[str, float] | str | None
"""A run's figures, or why there are none, or None if it was not run."""


def measure(options: Options) -> Findings:
    limit = options.time_limit or LIMIT_S
    with tempfile.TemporaryDirectory() as folder:
        solve = partial(_solve, Path(folder) / "result.json", limit)
        windows = WINDOWS[: 2 if options.quick else None]
        found = _systems(options, Path(folder))
        systems = [_measure_system(name, sources, windows, solve) for name, sources in found.items()]
    systems.sort(key=lambda system: system["buses"])
    header = ["system", "", *(f"window {window}" for window in windows), "P-DEEDS"]
    rows = [row for system in systems for row in _rows(system, len(windows))]
    caption = (
        f"Times in seconds. A run may take {limit:g} s, and an agent's tables the default memory budget."
    )
    return Findings([Table(caption, header, rows)], systems, partial(_plot, systems))


def _systems(options: Options, folder: Path) -> dict[str, list[str]]:
    """Files that differ only in a number, as in paper30-7, are scenarios of one system."""
    systems = defaultdict(list)
    for source in ["ieee5"] if options.quick and not options.problems else problem_sources(options, "paper*"):
        systems[re.sub(r"-\d+\b", "", Path(source).stem)].append(source)
        if source in bundled_names() and options.scenarios > 1:
            from deeds.cases.scenarios.scenario import Experiment

            experiment = Experiment(load(source))
            for number in range(1, options.scenarios):
                path = folder / f"{source}-{number}.json"
                path.write_text(problem_to_json(experiment.draw(0, number)), encoding="utf-8")
                systems[source].append(str(path))
    return {name: sources[: options.scenarios] for name, sources in systems.items()}


def _measure_system(
    name: str, sources: list[str], windows: tuple[int, ...], solve: Callable[..., Cell]
) -> dict[str, Any]:
    scenarios = [_measure_scenario(source, windows, solve) for source in sources]
    system = {"name": name, "buses": len(load(sources[0]).buses), "scenarios": len(sources)}
    return system | {
        backend: [_mean(cells) for cells in zip(*(runs[backend] for runs in scenarios), strict=True)]
        for backend in ("native", "numpy")
    }


def _measure_scenario(
    source: str, windows: tuple[int, ...], solve: Callable[..., Cell]
) -> dict[str, list[Cell]]:
    """By back end, a cell for each window and one for P-DEEDS."""
    runs: dict[str, list[Cell]] = {"native": [], "numpy": []}
    for window in windows:
        for backend, cells in runs.items():
            easier = cells[-1:] + (runs["native"][-1:] if backend == "numpy" else [])
            hopeless = any(not isinstance(cell, dict) and cell != "no schedule" for cell in easier)
            cells.append(None if hopeless else solve(source, backend, "r-deeds", "--window", str(window)))
    for backend, cells in runs.items():
        cells.append(solve(source, backend, "p-deeds"))
    solved = [cell for cells in runs.values() for cell in cells if isinstance(cell, dict)]
    best = best_known(source) or max(solved, key=lambda cell: cell["welfare"], default=None)
    for cell in solved:
        cell["shortfall"] = shortfall(cell["welfare"], best) or 0.0
    return runs


def _solve(out: Path, limit: float, source: str, backend: str, algorithm: str, *more: str) -> Cell:
    words = ["solve", source, "--backend", backend, "--algorithm", algorithm, *more]
    print(" ", Path(source).stem, *words[2:], file=sys.stderr, flush=True)
    command = python_module("deeds.launcher.cli", *words, "--out", str(out))
    try:
        run = subprocess.run(command, capture_output=True, text=True, timeout=limit, env=child_environment())
    except subprocess.TimeoutExpired:
        return "out of time"
    if run.returncode == 2 and "--memory-mb" in run.stderr:
        return "out of memory"
    if run.returncode not in (0, 3):
        raise RunError(f"deeds {' '.join(words)}: {run.stderr.strip()}")
    result = read_result(out)
    if result.welfare is None or result.generation_cost is None:
        return "no schedule"
    figures = {"welfare": result.welfare, "generation_cost": result.generation_cost, **result.timing}
    figures |= {name: result.messages[name] for name in ("count", "largest_bytes")}
    iterations = sum("omega" in row for row in result.history)
    return figures | ({"iterations": iterations} if algorithm == "r-deeds" else {})


def _mean(cells: tuple[Cell, ...]) -> Cell:
    """An average over fewer scenarios would flatter, so one failure is the cell's."""
    solved = [cell for cell in cells if isinstance(cell, dict)]
    if len(solved) < len(cells):
        return next(cell for cell in cells if not isinstance(cell, dict))
    return {name: fmean(cell[name] for cell in solved) for name in solved[0]}


def _paper(system: dict[str, Any], processor: str) -> list[float]:
    return (
        PAPER[processor].get(system["buses"], []) if re.fullmatch(r"(paper|ieee)\d+", system["name"]) else []
    )


def _rows(system: dict[str, Any], windows: int) -> list[list[object]]:
    def figures(backend: str, name: str, show: Callable[[float], object] = float) -> list[object]:
        failures = name == "simulated_s"
        return [
            (show(cell[name]) if name in cell else None)
            if isinstance(cell, dict)
            else cell
            if failures
            else None
            for cell in system[backend]
        ]

    rows: dict[str, list[Any]] = {}
    for processor in PAPER:
        known = [f"{seconds:,g}" for seconds in _paper(system, processor)[:windows]]
        rows[f"paper, {processor}"] = [*known, *[None] * (windows + 1 - len(known))]
    rows |= {
        "**simulated, native**": figures("native", "simulated_s"),
        "simulated, NumPy": figures("numpy", "simulated_s"),
        "wall, native": figures("native", "wall_s"),
        "wall, NumPy": figures("numpy", "wall_s"),
        "shortfall": figures("native", "shortfall", percent),
        "iterations in all": figures("native", "iterations", round),
        "messages": figures("native", "count", round),
        "largest message, bytes": figures("native", "largest_bytes", round),
    }
    title = f"**{system['name']}**" + (f", mean of {system['scenarios']}" if system["scenarios"] > 1 else "")
    return [["" if i else title, name, *cells] for i, (name, cells) in enumerate(rows.items())]


def _plot(systems: list[dict[str, Any]], figure: Any) -> None:
    panels = figure.subplots(1, len(systems), sharey=True, squeeze=False)[0]
    for axes, system in zip(panels, systems, strict=True):
        for processor in PAPER:
            seconds = _paper(system, processor)
            axes.plot(WINDOWS[: len(seconds)], seconds, "s--", label=f"paper, {processor}")
        for backend in ("numpy", "native"):
            times = [cell["simulated_s"] if isinstance(cell, dict) else None for cell in system[backend][:-1]]
            axes.plot(WINDOWS[: len(times)], times, "o-", label=backend)
        axes.set(title=system["name"], xlabel="window", xticks=WINDOWS, xlim=(0.7, 4.3), yscale="log")
    panels[0].set_ylabel("simulated seconds")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
