"""Distributed economic dispatch with demand response.

The names in `__all__` are the public API, described in docs/python.md. The subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from deeds.analysis.pypsa_results import write_pypsa
    from deeds.analysis.result import Result, Schedule, read_result
    from deeds.cases.errors import DeedsError, InputError, RunError
    from deeds.cases.live.owner import Owner
    from deeds.cases.loading import Notice, load
    from deeds.cases.model.problem import Generator, Line, Link, Load, Problem, Storage
    from deeds.functions import solve, verify
    from deeds.launcher.network_time import network_time
    from deeds.operation import LiveRun, Step, operate

__all__ = [
    "DeedsError",
    "Generator",
    "InputError",
    "Line",
    "Link",
    "LiveRun",
    "Load",
    "Notice",
    "Owner",
    "Problem",
    "Result",
    "RunError",
    "Schedule",
    "Step",
    "Storage",
    "load",
    "network_time",
    "operate",
    "read_result",
    "solve",
    "verify",
    "write_pypsa",
]

# Every agent imports this package, so a name's module is loaded only when the name is used.
_HOMES = {
    "analysis.pypsa_results": ("write_pypsa",),
    "analysis.result": ("Result", "Schedule", "read_result"),
    "cases.errors": ("DeedsError", "InputError", "RunError"),
    "cases.live.owner": ("Owner",),
    "cases.loading": ("Notice", "load"),
    "cases.model.problem": ("Generator", "Line", "Link", "Load", "Problem", "Storage"),
    "functions": ("solve", "verify"),
    "launcher.network_time": ("network_time",),
    "operation": ("LiveRun", "Step", "operate"),
}

if not TYPE_CHECKING:  # or type checkers would accept any misspelt name

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"deeds.{home}"), name)
        raise AttributeError(f"module 'deeds' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
