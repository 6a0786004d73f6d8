"""The broker holds a socket per process. At the limit on open files, ZeroMQ would loop silently."""

import sys

if sys.platform != "win32":
    import resource

SPARE_FILES = 64


def shortage(processes: int) -> str | None:
    """What to tell the user if even the hard limit is too low."""
    if sys.platform != "win32":
        needed, hard = processes + SPARE_FILES, resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        if hard != resource.RLIM_INFINITY and hard < needed:
            need = f"{processes:,} processes need {needed:,} open files"
            return f"{need}, but the hard limit (ulimit -Hn) is {hard:,}"
    return None


def reserve_files(processes: int) -> None:
    """Raises the soft limit, with room for connections that are dead but not yet closed."""
    if sys.platform != "win32":
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 4 * processes + SPARE_FILES
        if soft != resource.RLIM_INFINITY and soft < wanted:
            allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
