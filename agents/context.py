"""What an algorithm is given at one bus, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass

from deeds.agents.backends.interface import Backend
from deeds.agents.pseudotree import Place
from deeds.agents.settings import Settings
from deeds.agents.units import Holdings
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.cases.view import BusView
from deeds.protocol.messages.reports import Verdict


@dataclass(frozen=True)
class Context:
    view: BusView
    holdings: Holdings
    place: Place
    settings: Settings
    backend: Backend
    is_interrupted: Callable[[], bool] = lambda: False
    """Whether the user has asked for the best schedule so far. Only a root polls it, between rounds."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """All the buses of an island have levels, or none has."""

    levels: Ints | None
    """[unit, step] injections, in the order of `Holdings.units`."""
    verdict: Verdict | None = None
    """At the root alone. Its welfare and cost are filled in afterwards, from the subtrees' totals."""
    prices: Floats | None = None
    binding_ramps: tuple[str, ...] = ()
