"""The registry of algorithms. Settings, the command line and `run_bus` all read it."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from deeds.agents.context import Context, Outcome
    from deeds.agents.program import Program


class Algorithm(NamedTuple):
    package: str
    """Its `solve` is the program that each bus runs once the pseudo-tree is built."""
    settings: tuple[str, ...] = ()
    """The fields of Settings that no other algorithm reads."""
    needs_grid: bool = False
    """Whether it models only generators and loads on the MW grid."""

    def load(self) -> "Callable[[Context], Program[Outcome]]":
        """An agent imports only the algorithm that it runs. A parent that forks agents calls this first."""
        solve: Callable[[Context], Program[Outcome]] = import_module(self.package).solve
        return solve


ALGORITHMS = {
    "p-deeds": Algorithm("deeds.agents.priced", ("gap", "time_limit", "sums_only")),
    "r-deeds": Algorithm(
        "deeds.agents.relaxed", ("window", "omega", "margin", "iterations"), needs_grid=True
    ),
    "deeds": Algorithm("deeds.agents.exact", needs_grid=True),
}
