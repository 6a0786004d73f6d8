"""Times a whole `deeds solve` command, and watches the memory of all its processes. Linux only."""

import contextlib
import re
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from benchmarks.findings import UnavailableError
from deeds.analysis.result import Result, read_result
from deeds.cases.errors import RunError
from deeds.launcher.environment import python_module

WATCH_SHARE = 0.1
"""Of one core, spent on sampling."""
MOST_READ = 150
"""Of more agents, every n-th stands for the rest. Reading all would take so long as to miss the peak."""


@dataclass(frozen=True)
class WholeRun:
    result: Result
    seconds: float
    peak_mb: float
    """The largest sample, over all processes, of proportional set size plus page tables."""
    processes: int


def whole_run(
    *words: str, open_files: int | None = None, watched: bool = False, program: str | None = None
) -> WholeRun:
    """`words` follow `deeds solve`. `open_files` lowers the soft limit that the command starts with.

    Memory is sampled only if `watched`, since that slows the run. `program` is another `deeds` command.
    """
    if sys.platform != "linux":
        raise UnavailableError("memory is read from /proc, so this benchmark needs Linux")

    def limit() -> None:
        if open_files:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (open_files, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
            )

    with tempfile.TemporaryDirectory() as folder:
        out, started = Path(folder, "result.json"), time.monotonic()
        arguments = ["solve", *words, "--out", str(out)]
        command = [program, *arguments] if program else python_module("deeds.launcher.cli", *arguments)
        peak_mb, processes = 0.0, 0
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, preexec_fn=limit) as solve:
            while watched and solve.poll() is None:
                before = time.process_time()
                megabytes, count = sample_memory(solve.pid)
                peak_mb, processes = max(peak_mb, megabytes), max(processes, count)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    solve.wait((time.process_time() - before) / WATCH_SHARE)
        seconds = time.monotonic() - started
        if solve.returncode not in (0, 3):
            raise RunError(f"deeds solve {' '.join(words)} ended with status {solve.returncode}")
        return WholeRun(read_result(out), seconds, peak_mb, processes)


def sample_memory(launcher: int) -> tuple[float, int]:
    supervisors = _children(launcher)
    started = [pid for supervisor in supervisors for pid in _children(supervisor)]
    others, agents = [launcher, *supervisors, *started[:1]], started[1:]
    read = agents[:: len(agents) // (MOST_READ + 1) + 1]
    megabytes = sum(map(_megabytes, others)) + sum(map(_megabytes, read)) * len(agents) / max(len(read), 1)
    return megabytes, len(others) + len(agents)


def _children(pid: int) -> list[int]:
    """Oldest first, so a supervisor's first is the broker."""
    try:
        return list(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_bytes().split()))
    except OSError:
        return []


def _megabytes(pid: int) -> float:
    try:
        text = Path(f"/proc/{pid}/smaps_rollup").read_bytes() + Path(f"/proc/{pid}/status").read_bytes()
    except OSError:
        return 0.0
    return sum(map(int, re.findall(rb"^(?:Pss|VmPTE):\s*(\d+)", text, re.MULTILINE))) * 1024 / 1e6
