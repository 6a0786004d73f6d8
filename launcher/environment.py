"""The environment of the processes that a launcher starts."""

import os
import sys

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
