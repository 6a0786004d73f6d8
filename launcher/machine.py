"""What this machine has."""

import math
import os
import platform
import re
from pathlib import Path


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def available_mb() -> float:
    """Within a container's limit. Without /proc, half of all memory; infinite if even that is not known."""
    free = 1024 * _number("/proc/meminfo", r"MemAvailable: *(\d+) kB")
    if math.isinf(free) and "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2
    return min(free, _number("/sys/fs/cgroup/memory.max")) / 2**20


def most_threads() -> float:
    return min(_number("/proc/self/limits", r"Max processes +(\d+)"), _number("/sys/fs/cgroup/pids.max"))


def _number(path: str, pattern: str = r"(\d+)") -> float:
    try:
        found = re.search(pattern, Path(path).read_text())
    except OSError:
        return math.inf
    return int(found[1]) if found else math.inf


def describe_machine() -> str:
    """One line, to stand beside any timing."""
    import numpy as np

    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    return f"{_processor()}, {cores()} cores, {platform.system()}, {versions}"


def _processor() -> str:
    try:
        named = re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    except OSError:
        named = None
    return named[1].replace("(R)", "") if named else platform.processor() or platform.machine()
