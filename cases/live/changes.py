"""How devices and lines differ from the forecast. Steps count from 0 here, and from 1 in files."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from deeds.cases.model.problem import KINDS, Floats, Problem

Key = tuple[str, str]
"""A device or a line: its list in `Problem`, and its id."""
NOUNS = {"lines": "line"} | {kind.key: kind.part.noun for kind in KINDS}


@dataclass(frozen=True)
class Series:
    """New values of one field of one device, from step `first` on. None leaves a step as it is."""

    kind: str
    id: str
    field: str
    first: int
    values: tuple[float | None, ...]

    def between(self, first: int, steps: int) -> Floats:
        """NaN where it has no value."""
        found, start = np.full(steps, math.nan), max(first, self.first)
        part = self.values[start - self.first : max(first + steps - self.first, 0)]
        found[start - first : start - first + len(part)] = np.array(part, dtype=np.float64)
        return found


@dataclass(frozen=True)
class Event:
    """A device or a line is out, or back, from the start of this step."""

    step: int
    kind: str
    id: str
    out: bool


@dataclass(frozen=True)
class Changes:
    """Either what really happened, or all that an owner has told its agent. A later entry wins."""

    series: tuple[Series, ...] = ()
    events: tuple[Event, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.series or self.events)

    def __add__(self, later: "Changes") -> "Changes":
        return Changes(self.series + later.series, self.events + later.events)

    def __contains__(self, key: Key) -> bool:
        return key in self._series or key in self._events

    @property
    def keys(self) -> list[Key]:
        """The devices and lines that it changes."""
        return list(self._series | self._events)

    def replaced(self, given: "Changes", series: bool, events: bool) -> "Changes":
        """With the series, or the events, of `given` in place of its own."""
        return Changes((given if series else self).series, (given if events else self).events)

    def of(self, own: Problem) -> "Changes":
        """Those of a bus's own devices."""
        keys = [(kind.key, device.id) for kind in KINDS for device in getattr(own, kind.key)]
        return Changes(
            tuple(series for key in keys for series in self._series.get(key, ())),
            tuple(event for key in keys for event in self._events.get(key, ())),
        )

    def public(self) -> "Changes":
        """The events of lines."""
        return Changes(events=tuple(event for event in self.events if event.kind == "lines"))

    def lines_out(self, step: int) -> tuple[str, ...]:
        return tuple(
            sorted(key[1] for key in self._events if key[0] == "lines" and self.out(key, step, 1)[0])
        )

    def topologies(self, horizon: int) -> Iterator[tuple[range, tuple[str, ...]]]:
        """Each run of steps with the same lines out, and those lines."""
        start, out = 0, self.lines_out(0)
        for step in sorted({e.step for e in self.events if e.kind == "lines" and 0 < e.step < horizon}):
            if (now := self.lines_out(step)) != out:
                yield range(start, step), out
                start, out = step, now
        yield range(start, horizon), out

    def outages(self, horizon: int) -> list[tuple[Key, range]]:
        """Each run of steps for which a device or a line is out, the earliest first."""
        found = []
        for key in self._events:
            edges = np.flatnonzero(np.diff(self.out(key, 0, horizon), prepend=False, append=False)).tolist()
            found += [(key, range(*ends)) for ends in zip(edges[::2], edges[1::2], strict=True)]
        return sorted(found, key=lambda outage: outage[1].start)

    def out(self, key: Key, first: int, steps: int) -> NDArray[np.bool_]:
        """Whether the device or line is out, at each of these steps."""
        flags = np.zeros(steps, dtype=np.bool_)
        for event in self._events.get(key, ()):
            flags[max(event.step - first, 0) :] = event.out
        return flags

    def values(self, key: Key, first: int, steps: int) -> dict[str, Floats]:
        """A device's new values at these steps by field, with NaN where there is none."""
        found: dict[str, Floats] = {}
        for series in self._series.get(key, ()):
            new = series.between(first, steps)
            found[series.field] = np.where(np.isnan(new), found.get(series.field, new), new)
        return found

    @cached_property
    def _series(self) -> dict[Key, list[Series]]:
        found = defaultdict(list)
        for series in self.series:
            found[series.kind, series.id].append(series)
        return dict(found)

    @cached_property
    def _events(self) -> dict[Key, list[Event]]:
        found = defaultdict(list)
        for event in sorted(self.events, key=lambda event: event.step):
            found[event.kind, event.id].append(event)
        return dict(found)


NO_CHANGES = Changes()


def outages_in_words(changes: Changes, horizon: int) -> list[str]:
    """As in "line l3 is out at steps 5 to 8"."""
    return [
        f"{NOUNS[kind]} {name} is out at "
        + (f"step {steps.stop}" if len(steps) == 1 else f"steps {steps.start + 1} to {steps.stop}")
        for (kind, name), steps in changes.outages(horizon)
    ]
