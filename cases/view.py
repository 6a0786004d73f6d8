"""All that one bus knows: its own devices, its neighbours, and public network data."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from deeds.cases.model.problem import KINDS, Floats, Generator, Load, Problem


class Labels:
    """Ids in one string. Only a root reads them, and one object each would swell a thousand other buses."""

    _END = "\x1f"  # No id may hold it.

    def __init__(self, ids: Iterable[str]) -> None:
        self._text = "".join(label + self._END for label in ids)

    def __len__(self) -> int:
        return self._text.count(self._END)

    def __iter__(self) -> Iterator[str]:
        return iter(self._text.split(self._END)[:-1])

    def __getitem__(self, index: int) -> str:
        return list(self)[index]


_NO_LABELS, _NO_LINES = Labels(()), np.empty(0)


@dataclass(frozen=True, eq=False)
class BusView:
    """The four line arrays cover the limited lines of the bus's island, in one order for all its buses."""

    bus: int
    neighbours: tuple[int, ...]
    own: Problem
    """The bus's devices, with the horizon and the other terms that all share. It has no lines."""
    line_ids: Labels = _NO_LABELS
    ptdf: Floats = field(default_factory=lambda: _NO_LINES)
    """MW on each line per MW injected at this bus."""
    flow_lower: Floats = field(default_factory=lambda: _NO_LINES)
    flow_upper: Floats = field(default_factory=lambda: _NO_LINES)
    """Limits on the flow that injections cause; what phase shifters drive is already taken off."""
    interior_point: bool = False
    """Whether the problem needs the interior point. Its root hands out PTDFs, so the arrays are empty."""
    network: Problem | None = None
    """The public part of the problem, at each bus that will be elected a root."""

    @property
    def horizon(self) -> int:
        return self.own.horizon

    @property
    def step_mw(self) -> float:
        return self.own.step_mw

    @cached_property
    def discount(self) -> tuple[float, ...]:
        """What each step's money counts for."""
        return tuple(self.own.weights.tolist())

    @property
    def generators(self) -> tuple[Generator, ...]:
        return self.own.generators

    @property
    def loads(self) -> tuple[Load, ...]:
        return self.own.loads


@dataclass(frozen=True, eq=False)
class AreaView:
    """The buses that one process runs. The broker knows the process by the first."""

    buses: tuple[BusView, ...]
    gateways: frozenset[int] = frozenset()
    """Those on the way from a root to another area. They go first, so that no process waits for work."""


def own_parts(problem: Problem) -> Iterator[tuple[int, Problem]]:
    """Each bus with its `BusView.own`."""
    held: dict[int, dict[str, Any]] = defaultdict(lambda: defaultdict(tuple))
    for kind in KINDS:
        for device in getattr(problem, kind.key):
            held[device.bus][kind.key] += (device,)
    terms = replace(problem.without_devices(), lines=(), contingencies=(), bus_names=None, timestamps=None)
    shared = {each.name: getattr(terms, each.name) for each in fields(terms)}  # `replace` is slow.
    for bus in problem.buses:
        ends = dict.fromkeys(link.to_bus for link in held[bus]["links"])
        own: dict[str, Any] = {"name": f"bus {bus}", "buses": (bus, *ends), **held[bus]}
        yield bus, Problem(**shared | own)
