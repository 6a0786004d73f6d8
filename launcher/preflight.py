"""Refuses, before any process starts, a run that would fail only at its end or take the machine down."""

import os
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from deeds.agents.algorithms import ALGORITHMS
from deeds.agents.support import require_support
from deeds.analysis.outputs import require_writable
from deeds.broker.open_files import shortage
from deeds.cases.checks.decisions import as_continuous, on_fitting_grid, why_not_continuous
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Problem
from deeds.cases.remarks import notify
from deeds.launcher.machine import available_mb, cores, most_threads

MB_PER_FORK = 3
"""Less than any agent takes, so that only a run that cannot fit is refused."""
MB_PER_AGENT = 8 if sys.platform == "linux" else 40
"""What the process of one bus usually takes, as a fork and as a new interpreter."""
THREADS_PER_AGENT = 5


def problem_for(algorithm: str, problem: Problem, *, must_be_continuous: bool = False) -> Problem:
    """The problem as the algorithm needs it. What it cannot model is refused by name."""
    entry = ALGORITHMS[algorithm]
    require_support(replace(problem, continuous=must_be_continuous), algorithm)
    fitted = problem
    if entry.needs_grid:
        fitted = on_fitting_grid(problem, algorithm)
    elif entry.decisions == "continuous" and not problem.continuous:
        if cause := why_not_continuous(problem):
            raise InputError(f"{algorithm} decides in real numbers, but {cause}. Use --algorithm p-deeds")
        fitted = as_continuous(problem, None, choose_step=False)
    if entry.check:
        entry.check(fitted)
    if fitted.continuous and not problem.continuous:
        notify(f"{algorithm} decides in real numbers, as with --continuous, and not on the MW grid")
    return fitted


def input_files(arguments: Namespace) -> list[Path]:
    """What a command's options name as its problem, tables or bundle."""
    names = "problem", "forecast", "generators", "loads", "storage", "network_table", "bundle"
    return files_of(*(getattr(arguments, name, None) for name in names))


def files_of(*sources: object) -> list[Path]:
    """Those that are paths. A network may be a folder of tables."""
    paths = [Path(os.path.expanduser(s)) for s in sources if isinstance(s, str | os.PathLike)]  # noqa: PTH111
    return [*paths, *(file for path in paths if os.path.isdir(path) for file in path.glob("*.csv"))]  # noqa: PTH112


def output_path(path: str | os.PathLike[str], *inputs: str | Path | None) -> Path:
    """Where to write, if a file can be put there in one step and is none of `inputs`."""
    file = Path(path).expanduser()
    require_writable(file, inputs=inputs)
    if file.is_char_device() or file.is_fifo():
        raise InputError(f"cannot write {file}: it is not a regular file")
    return file


def processes_for(buses: int, asked: int | None) -> int | None:
    """How many processes share the buses on this machine, or None for one each."""
    if asked is not None:
        if type(asked) is not int or asked < 1:
            raise InputError(f"processes must be a whole number from 1 up, not {asked!r}")
        return asked if asked < buses else None
    lacks = {
        "memory": available_mb() < buses * MB_PER_AGENT,
        "open files": shortage(buses),
        "threads": most_threads() < buses * THREADS_PER_AGENT,
    }
    if cores() >= buses or not (lack := next((name for name in lacks if lacks[name]), None)):
        return None
    notify(
        f"a process for each of {buses:,} buses needs more {lack} than this machine allows, "
        f"so they are grouped, as with --processes {cores()}"
    )
    return cores()


def require_room(processes: int, backend: str) -> None:
    if backend in ("native", "cuda"):
        from deeds.agents.backends.choice import require_backend

        require_backend(backend)
    if lack := shortage(processes):
        raise InputError(lack)
    if (free_mb := available_mb()) < (needed_mb := processes * MB_PER_FORK):
        raise InputError(
            f"{processes:,} processes need over {needed_mb:,} MB of memory, but {free_mb:,.0f} MB is free; "
            "lower --processes, or spread them over several machines with `deeds launch`"
        )
