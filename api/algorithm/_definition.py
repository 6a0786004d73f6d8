"""What the author of an algorithm declares, and what each bus hands back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from numpy.typing import ArrayLike

from deeds.agents.algorithms import NAME, Decisions, Option
from deeds.agents.program import Program
from deeds.algorithm._bus import Bus
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Problem
from deeds.cases.remarks import quoted
from deeds.protocol.messages.reports import StorageSchedule


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """A bus's share of the answer. An island has a schedule only if each of its buses has one."""

    schedule: Mapping[Any, ArrayLike | StorageSchedule] | None = None
    """For each of `bus.own.devices`: MW by step, produced, served or sent. None if there is no schedule."""
    prices: ArrayLike | None = None
    """The marginal price at this bus, by step."""
    shortage: ArrayLike | None = None
    """With a `shortage_price`: MW of supply missing here, by step. A surplus that is dumped is negative."""
    reason: str = ""
    """Why there is no schedule."""
    status: Literal["optimal", "infeasible"] | None = None
    """What the algorithm has proved. This and the fields below are read at the root alone."""
    bound: float | None = None
    """The most welfare that any schedule of the island can have."""
    overload_cost: float = 0.0
    """With an `overload_price`: what the island's overloads cost."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Algorithm:
    """Pass one to `deeds.solve`, or register it under its name in the entry-point group deeds.algorithms."""

    name: str
    solve: Callable[[Bus], Program[Outcome]]
    """The generator function that every bus runs."""
    options: Mapping[str, Option] = field(default_factory=dict)
    """Its own options. Each default also gives the type."""
    decisions: Decisions = "continuous"
    """The problem is put in real numbers, or on the MW grid, or with "any" left as it is."""
    check: Callable[[Problem], None] | None = None
    """Sees the whole problem before the run, and raises InputError for what the algorithm cannot model."""
    stops_early: bool = False
    """Whether it heeds `Bus.should_stop`."""
    needs_network: bool = False
    """Whether every bus gets `Bus.network`. Without it, a problem with contingencies is refused."""

    def __post_init__(self) -> None:
        rules = {
            "name": (
                isinstance(self.name, str) and NAME.fullmatch(self.name),
                "a letter and then up to 63 letters, digits, dots, dashes or underscores",
            ),
            "solve": (callable(self.solve), "a generator function"),
            "options": (
                isinstance(self.options, Mapping) and all(map(_is_option, self.options.items())),
                "a dict from identifiers to defaults that are each a bool, an int, a float or a str",
            ),
            "decisions": (self.decisions in get_args(Decisions), "'continuous', 'grid' or 'any'"),
            "check": (self.check is None or callable(self.check), "a function"),
        }
        for name, (holds, expected) in rules.items():
            if not holds:
                raise InputError(f"Algorithm: {name} must be {expected}, not {quoted(getattr(self, name))}")


def _is_option(item: tuple[object, object]) -> bool:
    return isinstance(item[0], str) and item[0].isidentifier() and isinstance(item[1], Option)
