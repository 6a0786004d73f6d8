"""Refuses, before any process starts, a run that would fail only at its end or take the machine down."""

import os
import re
from argparse import Namespace
from pathlib import Path

from deeds.analysis.outputs import require_writable
from deeds.broker.open_files import shortage
from deeds.cases.errors import InputError
from deeds.cases.files import refuse_read_only

MB_PER_FORK = 3
"""Less than any agent takes, so that only a run that cannot fit is refused."""


def input_files(arguments: Namespace) -> list[Path]:
    """What a command's options name as its problem, tables or bundle. A network may be a folder of files."""
    names = "problem", "forecast", "generators", "loads", "storage", "bundle"
    paths = [Path(os.path.expanduser(given)) for name in names if (given := getattr(arguments, name, None))]  # noqa: PTH111
    return [*paths, *(file for path in paths if os.path.isdir(path) for file in path.glob("*.csv"))]  # noqa: PTH112


def output_path(path: str | os.PathLike[str], *inputs: str | Path | None) -> Path:
    """Where to write, if a file can be put there in one step and is none of `inputs`."""
    file = Path(path).expanduser()
    require_writable(file, inputs=inputs)
    refuse_read_only(file)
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
