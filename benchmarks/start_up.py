"""Start-up and memory, with a process per bus.

The whole `deeds solve` command, with its defaults and a soft limit of 1,024 open files. The agents are
ready once the last has joined the broker. The time given for that is the whole command less `solve_s`, so
it also holds the interpreter's start, reading the problem, and checking the result. Memory is the largest
sample of proportional set size plus page tables, over all processes; beyond 150 agents, every n-th stands
for the rest. An idle run has the same network, with unlimited lines and nothing to decide, so it shows what
the processes themselves take. It is so short that the samples can miss its peak.
"""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.findings import Findings, Options, Table
from benchmarks.reference import problem_sources
from benchmarks.whole_run import whole_run
from deeds.cases.loading import load
from deeds.cases.model.problem import Line
from deeds.cases.readers.problem_json import problem_to_json


def measure(options: Options) -> Findings:
    sources = problem_sources(options) if options.problems else ["ieee14" if options.quick else "ieee118"]
    data = []
    with tempfile.TemporaryDirectory() as folder:
        for source in sources:
            problem, idle = load(source), Path(folder, "idle.json")
            lines = tuple(Line(line.id, line.from_bus, line.to_bus, line.reactance) for line in problem.lines)
            idle.write_text(problem_to_json(replace(problem, lines=lines, generators=(), loads=())), "utf-8")
            data += [_run(f"{problem.name}, idle", str(idle)), _run(problem.name, source)]
    header = (
        "problem",
        "processes sampled",
        "ready within, s",
        "whole command, s",
        "memory, MB",
        "MB a process",
    )
    return Findings([Table("", header, [list(row.values()) for row in data])], data)


def _run(name: str, source: str) -> dict[str, Any]:
    run = whole_run(source, open_files=1024, watched=True)
    return {
        "problem": name,
        "processes": run.processes,
        "ready_s": run.seconds - run.result.timing["solve_s"],
        "seconds": run.seconds,
        "peak_mb": run.peak_mb,
        "mb_per_process": run.peak_mb / run.processes,
    }
