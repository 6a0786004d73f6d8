"""All that an algorithm knows and can do at one bus."""

import math
import sys
import time
from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path
from types import CodeType, MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deeds.agents.context import Context
from deeds.agents.devices import kind_of
from deeds.agents.devices.formulation import Formulation
from deeds.agents.program import Program, Send, Wait
from deeds.algorithm._messages import M, Message, MisuseError, carrier_of, listed, packed, unpacked
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Device, Floats, Line, Link, Problem
from deeds.cases.remarks import quoted, some
from deeds.protocol.codec import Packed
from deeds.protocol.deadlock import MOST_LETTERS
from deeds.protocol.messages.reports import StorageSchedule

_Call = tuple[str, CodeType, int]
_NOT_FIGURES = ("bus", "feasible", "phase", "root", "step", "time_s")
"""Keys of a row of the history that DEEDS fills in."""


class Bus:
    """DEEDS makes one for each bus, and passes it to `Algorithm.solve`."""

    number: int
    neighbours: tuple[int, ...]
    """The buses that a line or a link joins to this one, in rising order."""
    parent: int | None
    """In the depth-first tree of the island. None at its root."""
    children: tuple[int, ...]
    own: Problem
    """This bus's devices, with the horizon and the other terms that all buses share."""
    lines: tuple[Line, ...]
    """Those that end here."""
    links: tuple[Link, ...]
    """Those that end here, without their costs. The sending bus also has each in `own`, and schedules it."""
    options: Mapping[str, Any]

    def __init__(self, context: Context, needs_network: bool) -> None:
        view, place, network = context.view, context.place, context.view.network
        if network is None:
            raise InputError(f"the bundle of bus {view.bus} lacks its lines; split the problem again")
        self.number, self.neighbours, self.own = view.bus, view.neighbours, view.own
        self.parent, self.children = place.parent, place.children
        self.lines = tuple(line for line in network.lines if view.bus in (line.from_bus, line.to_bus))
        self.links = tuple(link for link in network.links if view.bus in (link.from_bus, link.to_bus))
        self.options = MappingProxyType(context.settings.chosen_options())
        self._network = network if needs_network else None
        self._is_interrupted = context.is_interrupted
        self._stop_at = time.monotonic() + (context.settings.time_limit or math.inf)
        self._rows: list[tuple[int, dict[str, float]]] = []
        self._unstarted: _Call | None = None
        """A call of `send` or `receive` that nothing has yet run, and its place."""
        self._finished: dict[int, Any] = {}

    @property
    def network(self) -> Problem:
        """The public part of the problem: all buses, lines, links and contingencies, and no other device."""
        if self._network is None:
            raise MisuseError("bus.network needs Algorithm(needs_network=True)")
        return self._network

    def send(self, neighbour: int, message: Message) -> Program[None]:
        """Use with `yield from`. It does not wait for the neighbour."""
        self._require_started()
        if not isinstance(message, Message):
            raise MisuseError(f"bus.send takes a deeds.algorithm.Message, not {quoted(message)}")
        parcel = packed(message)
        self._begin("send", neighbour)
        return self._send(int(neighbour), parcel)

    def receive(self, neighbour: int, kind: type[M], *other_kinds: type[M]) -> Program[M]:
        """Use with `yield from`. Waits for that neighbour's next message, which must be of a given kind."""
        self._require_started()
        kinds = (kind, *other_kinds)
        for each in kinds:
            carrier_of(each)
        self._begin("receive", neighbour)
        return self._receive(int(neighbour), kinds)

    def record(self, round: int, **figures: float) -> None:
        """Adds a row to the result's history. A figure that is not finite is left out."""
        if not isinstance(round, Integral) or not 0 <= round < 2**32:
            raise MisuseError(f"bus.record: the round must be a whole number from 0 up, not {round!r}")
        for name, value in figures.items():
            if name in _NOT_FIGURES:
                raise MisuseError(f"bus.record: a figure cannot be named {', '.join(_NOT_FIGURES)}")
            if not isinstance(value, Real):
                raise MisuseError(f"bus.record: {name} must be one number, not {type(value).__name__}")
        self._rows.append((int(round), {k: float(v) for k, v in figures.items() if math.isfinite(v)}))

    def should_stop(self) -> bool:
        """Whether a time limit or Ctrl-C asks for the best schedule so far. Let one bus ask, and tell all."""
        return self._is_interrupted() or time.monotonic() >= self._stop_at

    def formulate(self, device: Device) -> Formulation:
        """One of `own.devices` as a convex quadratic program. A link's injection is the power sent.

        Raises InfeasibleDeviceError if the device cannot meet its own constraints.
        """
        if not device.convex:
            raise InputError(f"{device.noun} {device.id} has valve points, zones or a non-convex cost")
        return kind_of(device).formulate(device, self.own)

    def schedule(self, device: Device, x: ArrayLike) -> Floats | StorageSchedule:
        """The device's entry in `Outcome.schedule`, from the [variable, step] values of its formulation."""
        formulation, values = self.formulate(device), np.asarray(x, dtype=np.float64)
        if values.shape != (shape := formulation.lower.shape):
            raise MisuseError(f"x for {device.noun} {device.id} has the shape {values.shape}, not {shape}")
        entry: Floats | StorageSchedule = kind_of(device).schedule(
            device, values, formulation.injection(values)
        )
        return entry

    def _begin(self, call: str, neighbour: int) -> None:
        if neighbour not in self.neighbours:
            raise MisuseError(
                f"bus.{call}: {neighbour!r} is not among this bus's neighbours "
                f"({some(self.neighbours, 12) or 'it has none'})"
            )
        caller = sys._getframe(2)
        self._unstarted = call, caller.f_code, caller.f_lineno

    def _require_started(self) -> None:
        if self._unstarted:
            (call, code, line), self._unstarted = self._unstarted, None
            raise MisuseError(f"write `yield from` before bus.{call} ({code.co_filename}, line {line})")

    def _send(self, neighbour: int, parcel: Packed) -> Program[None]:
        self._unstarted = None
        yield Send(neighbour, parcel)

    def _receive(self, neighbour: int, kinds: tuple[type[M], ...]) -> Program[M]:
        call, self._unstarted = self._unstarted, None
        if neighbour not in self._finished:
            _, parcel = yield Wait(neighbour, due=lambda: _due(kinds, call))
            if isinstance(parcel, Packed):
                return unpacked(neighbour, parcel, kinds)
            self._finished[neighbour] = parcel  # Only the end of a child's run is not packed.
        raise MisuseError(f"it waits for {listed(kinds)} from bus {neighbour}, which has finished")


def _due(kinds: tuple[type[Message], ...], call: _Call | None) -> str:
    text = listed(kinds) + (f" ({Path(call[1].co_filename).name}, line {call[2]})" if call else "")
    return text[:MOST_LETTERS].encode("ascii", "replace").decode()
