"""What an algorithm is given at one bus, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from deeds.agents.backends.interface import Backend
from deeds.agents.pseudotree import Place
from deeds.agents.settings import Settings
from deeds.agents.units import Holdings
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.cases.view import BusView
from deeds.protocol.messages.reports import Duals, Verdict


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What this bus's last `Outcome` held, moved on. A new step repeats the day before, or the last step."""

    prices: Floats | None
    duals: Duals | None
    """None once the lines in service, or the algorithm, have changed."""


@dataclass(frozen=True)
class Context:
    view: BusView
    holdings: Holdings
    place: Place
    settings: Settings
    backend: Backend
    is_interrupted: Callable[[], bool] = lambda: False
    """Whether the user has asked for the best schedule so far. Only a root polls it, between rounds."""
    warm: WarmStart | None = None
    """In live dispatch, from the second solve on. All the buses have one, or none has."""
    negligible_money: float = 0.0
    """A bound this near to the best schedule is not worth a branch and bound."""


@dataclass(frozen=True, eq=False)
class Dispatch:
    """A bus's share of a schedule."""

    devices: list[Any]
    """Each device's entry in a `Report`, in the order of `Problem.devices`."""
    shortage: Floats | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """All the buses of a tree have a schedule, or none has."""

    levels: Ints | None
    """[unit, step] injections, in the order of `Holdings.units`."""
    verdict: Verdict | None = None
    """At the root alone. Its welfare and cost are filled in afterwards, from the subtrees' totals."""
    prices: Floats | None = None
    binding_ramps: tuple[str, ...] = ()
    dispatch: Dispatch | None = None
    """In place of `levels`, from an algorithm that does not work on the MW grid."""
    overload_cost: float = 0.0
    """At the root alone."""
    unsummed: tuple[str, ...] = ()
    """As in `Report`."""
    place: Place | None = None
    """In the tree that the sums followed, if that is not the pseudo-tree. The totals follow it too."""
    duals: Duals | None = None
    """For the next `WarmStart` of this bus. They leave the bus in live dispatch alone."""
