"""The dispatch problem: devices, coupled by each island's balance and by the limits of the lines."""

from dataclasses import dataclass, field, replace
from itertools import chain
from operator import attrgetter
from typing import Annotated, Any

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.declaration import Device, Field, Floats, Profile, declared, per_step
from deeds.cases.model.devices.generator import Generator
from deeds.cases.model.devices.link import Link
from deeds.cases.model.devices.load import Load
from deeds.cases.model.devices.storage import Storage
from deeds.cases.model.line import Line
from deeds.cases.remarks import within

__all__ = [
    "KINDS",
    "TOLERANCE_MW",
    "Device",
    "Floats",
    "Generator",
    "Line",
    "Link",
    "Load",
    "Problem",
    "Storage",
    "per_step",
]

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
        Field("numbers from 0, in any order; each island's first is its reference", "", check.buses),
    ]
    lines: Annotated[tuple[Line, ...], Field("the AC network")] = ()
    generators: Annotated[tuple[Generator, ...], Field("units that produce")] = ()
    loads: Annotated[tuple[Load, ...], Field("consumers")] = ()
    step_mw: Annotated[float, Field("spacing of [the grid](#the-grid)", "MW", check.step)] = 1.0
    step_minutes: Annotated[
        float, Field("length of a step, for storage and for costs per hour", "min", check.positive)
    ] = 1.0
    base_mva: Annotated[float, Field("base of the reactances", "MVA", check.positive)] = 100.0
    storage: Annotated[tuple[Storage, ...], Field("batteries and reservoirs", since=2)] = ()
    links: Annotated[tuple[Link, ...], Field("DC lines", since=2)] = ()
    contingencies: Annotated[
        tuple[str, ...],
        Field("ids of lines; the schedule must hold with any one out", "", check.labels, since=2),
    ] = ()
    continuous: Annotated[bool, Field("decisions are real numbers", "", check.flag, since=2)] = False
    costs_per: Annotated[
        str, Field("what money is stated for: `step` or `hour`", "", check.money_basis, since=2)
    ] = "step"
    shortage_price: Annotated[
        float | None,
        Field(
            "of supply missing, or dumped, at a bus",
            "money/MW",
            check.positive,
            absent="hard balance",
            since=2,
        ),
    ] = None
    overload_price: Annotated[
        float | None,
        Field("of flow past a line's limit", "money/MW", check.positive, absent="hard limits", since=2),
    ] = None
    step_hours: Annotated[
        Profile | None,
        Field("lengths of unequal steps", "h", check.positive, "always", "`step_minutes`/60", since=2),
    ] = None
    step_weights: Annotated[
        Profile | None,
        Field("what costs per hour count for", "h", check.positive, "always", "the step's hours", since=2),
    ] = None
    bus_names: Annotated[
        tuple[str, ...] | None, Field("a name for each of `buses`", "", check.labels, since=2)
    ] = None
    timestamps: Annotated[
        tuple[str, ...] | None, Field("a label for each step", "", check.labels, since=2)
    ] = field(default=None, compare=False)  # The same times may be spelt in many ways.

    @property
    def hours(self) -> Floats:
        """The length of each step."""
        return per_step(self.step_minutes / 60 if self.step_hours is None else self.step_hours, self.horizon)

    @property
    def weights(self) -> Floats:
        """What each step's money counts for in welfare."""
        discount = per_step(self.discount, self.horizon)
        if self.costs_per == "step":
            return discount
        return discount * (self.hours if self.step_weights is None else np.array(self.step_weights))

    @property
    def devices(self) -> tuple[Device, ...]:
        return tuple(chain(*_LISTS(self)))

    def without_devices(self) -> "Problem":
        nothing: dict[str, Any] = dict.fromkeys((kind.key for kind in KINDS), ())
        return replace(self, **nothing)

    def on_grid(self, device: Device) -> bool:
        """Whether what the device decides is a multiple of `step_mw`."""
        return device.discrete if self.continuous else device.gridded

    def validate(self) -> None:
        """Raise `InputError` where fields that are each valid contradict one another."""
        if self.bus_names is not None and len(self.bus_names) != len(self.buses):
            raise InputError(f"bus_names: has {len(self.bus_names):,} names for {len(self.buses):,} buses")
        if self.timestamps is not None and len(self.timestamps) != self.horizon:
            raise InputError(
                f"timestamps: has {len(self.timestamps):,} values, but the horizon is {self.horizon:,}"
            )
        if self.step_weights is not None and self.costs_per != "hour":
            raise InputError("step_weights: needs costs_per to be 'hour'")
        if self.contingencies:
            from deeds.cases.model.outages import require_valid_outages  # networkx is slow to import

            with within("contingencies"):
                require_valid_outages(self)


KINDS = tuple(field for field in declared(Problem) if field.part and issubclass(field.part, Device))
"""The kinds of device. `key` names a kind's list in a problem, and `part` is its class."""
_LISTS = attrgetter(*(kind.key for kind in KINDS))
