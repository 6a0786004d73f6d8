"""The dispatch problem: devices, coupled by each island's balance and by the limits of the lines."""

from dataclasses import dataclass
from typing import Annotated

from deeds.cases.model import fields as check
from deeds.cases.model.declaration import Device, Field, Floats, declared
from deeds.cases.model.devices.generator import Generator
from deeds.cases.model.devices.load import Load
from deeds.cases.model.line import Line

__all__ = ["KINDS", "TOLERANCE_MW", "Device", "Floats", "Generator", "Line", "Load", "Problem"]

TOLERANCE_MW = 1e-6
"""How far a checked schedule may pass a constraint."""


@dataclass(frozen=True)
class Problem:
    name: Annotated[str, Field("label", check=check.label, absent="the file's stem")]
    horizon: Annotated[int, Field("number of steps", check=check.horizon)]
    discount: Annotated[
        tuple[float, ...],
        Field("the forecast's confidence, above 0 and at most 1", "", check.weight, "always", "1"),
    ]
    buses: Annotated[
        tuple[int, ...],
        Field("whole numbers from 0; each island's first is its reference bus", "", check.buses),
    ]
    lines: Annotated[tuple[Line, ...], Field("the AC network")] = ()
    generators: Annotated[tuple[Generator, ...], Field("units that produce")] = ()
    loads: Annotated[tuple[Load, ...], Field("consumers")] = ()
    step_mw: Annotated[float, Field("spacing of [the grid](#the-grid)", "MW", check.step)] = 1.0
    step_minutes: Annotated[float, Field("length of a step", "min", check.positive)] = 1.0
    base_mva: Annotated[float, Field("base of the reactances", "MVA", check.positive)] = 100.0

    @property
    def devices(self) -> tuple[Device, ...]:
        return tuple(device for kind in KINDS for device in getattr(self, kind.key))


KINDS = tuple(field for field in declared(Problem) if field.part and issubclass(field.part, Device))
"""The kinds of device. `key` names a kind's list in a problem, and `part` is its class."""
