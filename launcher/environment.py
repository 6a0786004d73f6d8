"""The environment of the processes that a launcher starts, and how they are made to end."""

import _thread
import contextlib
import gc
import os
import signal
import sys
from types import FrameType

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""BLAS rounds differently with each number of threads, and the buses already fill the cores."""


def child_environment() -> dict[str, str]:
    """Children find modules where this process does, and keep one heap for all their threads."""
    path = os.pathsep.join(entry for entry in sys.path if entry)
    return os.environ | ONE_THREAD | {"PYTHONPATH": path, "MALLOC_ARENA_MAX": "1"}


def python_module(name: str, *arguments: str) -> list[str]:
    """A command line. -P keeps a user's `random.py` in the working folder from shadowing Python's."""
    return [sys.executable, "-P", "-m", name, *arguments]


def collect_rarely() -> tuple[int, int, int]:
    """Many buses make many objects and hardly a cycle. Returns the collector's former thresholds."""
    former = gc.get_threshold()
    gc.set_threshold(100_000, 50, 100)
    return former


def exit_on_termination() -> None:
    """So that `finally` blocks run. The first process of a container would otherwise ignore SIGTERM."""

    def leave(number: int, frame: FrameType | None) -> None:
        signal.signal(number, signal.SIG_IGN)
        sys.exit(128 + number)

    signal.signal(signal.SIGTERM, leave)


def set_aside(lifeline: int) -> int:
    """Moves a lifeline off standard input: on Windows, loading a DLL hangs while a thread reads that."""
    if lifeline != 0:
        return lifeline
    moved, null = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(null, 0)
    os.close(null)
    return moved


def exit_with(lifeline: int) -> None:
    """Exits when this pipe closes, which the kernel ensures however its writer ends, SIGKILL included."""
    lifeline = set_aside(lifeline)

    def watch() -> None:
        with contextlib.suppress(OSError):
            while os.read(lifeline, 4096):
                pass
        os._exit(4)

    _thread.start_new_thread(watch, ())  # `threading` would cost each fork more memory.
