"""Refuses, before any process starts, a run that would fail only at its end or take the machine down."""

import os
import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from deeds.agents.algorithms import ALGORITHMS
from deeds.agents.support import require_support
from deeds.analysis.outputs import require_writable
from deeds.broker.open_files import shortage
from deeds.cases.checks.decisions import on_fitting_grid
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Problem

MB_PER_FORK = 3
"""Less than any agent takes, so that only a run that cannot fit is refused."""


def problem_for(algorithm: str, problem: Problem, *, must_be_continuous: bool = False) -> Problem:
    """The problem as the algorithm needs it. What it cannot model is refused by name."""
    if not ALGORITHMS[algorithm].needs_grid:
        return problem
    require_support(replace(problem, continuous=must_be_continuous), algorithm)
    return on_fitting_grid(problem, algorithm)


def input_files(arguments: Namespace) -> list[Path]:
    """What a command's options name as its problem, tables or bundle."""
    names = "problem", "forecast", "generators", "loads", "storage", "bundle"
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


def require_room(buses: int, backend: str) -> None:
    if backend in ("native", "cuda"):
        from deeds.agents.backends.choice import require_backend

        require_backend(backend)
    if lack := shortage(buses):
        raise InputError(lack)
    if (free_mb := _available_mb()) is not None and free_mb < buses * MB_PER_FORK:
        raise InputError(
            f"{buses:,} buses need over {buses * MB_PER_FORK:,} MB of memory, but {free_mb:,} MB is free; "
            "spread them over several machines with `deeds launch`"
        )


def _available_mb() -> int | None:
    try:
        found = re.search(r"MemAvailable: *(\d+) kB", Path("/proc/meminfo").read_text())
    except OSError:
        return None
    return int(found[1]) // 1024 if found else None
