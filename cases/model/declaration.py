"""How the model's classes declare their fields. The readers, the writer and the docs' tables follow."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields, replace
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deeds.cases.model.fields import Check, bus_number, label, number

Floats = NDArray[np.float64]
Profile = tuple[float, ...]
"""A value for each step."""
Varying = float | Profile
"""One value for all steps, or one for each."""


def per_step(value: ArrayLike, horizon: int) -> Floats:
    """A new array with a value for each step, from as many or from a single one."""
    values = np.empty(horizon)  # np.full takes three times as long.
    values[...] = value
    return values


@dataclass(frozen=True)
class Field:
    """Annotates an attribute. `declared` fills in its name, its default and the type of its parts."""

    meaning: str
    unit: str = ""
    check: Check = number
    """Of one value, also where there is one per step."""
    per_step: Literal["", "always", "may"] = ""
    """Whether it is a `Profile`, or `Varying`. A file may give either of them one value for all steps."""
    absent: str = ""
    """What leaving it out means, where the default does not say."""
    key: str = ""
    """Its name in a file, if that differs."""
    since: int = 1
    """The version of the problem format that added it."""
    name: str = ""
    default: Any = ...
    """An ellipsis if it has none."""
    part: Any = None
    """The class of the lines or devices that it lists."""

    @property
    def required(self) -> bool:
        return self.default is ... and not self.absent


Id = Annotated[str, Field("text, unique within its list", check=label)]
Bus = Annotated[int, Field("where it is connected", check=bus_number)]


class Part:
    """A line or a device. Subclasses are frozen dataclasses whose every attribute has a `Field`."""

    noun: ClassVar[str]
    id: str

    def validate(self) -> None:
        """Raise `InputError` where fields that are each valid contradict one another."""


class Device(Part):
    """Has its own variables, constraints and cost, and meets the others only through its injection."""

    gridded: ClassVar[bool] = False
    """Whether its decisions are multiples of `step_mw` in a problem that is not continuous."""

    if TYPE_CHECKING:

        @property
        def bus(self) -> int:
            """The bus whose agent holds it."""

    @property
    def discrete(self) -> bool:
        """Whether it stays on the MW grid in a continuous problem too."""
        return False

    @property
    def convex(self) -> bool:
        """Whether its cost, and the set of its schedules, are convex."""
        return True

    def injection_ranges(self, horizon: int) -> list[tuple[int, Floats, Floats]]:
        """For each bus that it injects at: the bus, and the least and most MW at each step."""
        raise NotImplementedError

    def at(self, step: int) -> Self:
        """The device with each `Varying` field as it is at this step, counted from 0."""
        return self.with_profiles(lambda values: values[step])

    def with_profiles(self, change: Callable[[Profile], Varying]) -> Self:
        """With each `Varying` field that has a value per step changed. If none has, the device itself."""
        values = ((f.name, getattr(self, f.name)) for f in declared(type(self)) if f.per_step == "may")
        changes = {name: change(value) for name, value in values if isinstance(value, tuple)}
        return replace(self, **changes) if changes else self  # type: ignore[type-var]


def declared(owner: type) -> tuple[Field, ...]:
    """The fields of a part's class or of `Problem`, in positional order."""
    return _declared(owner)


@cache
def _declared(owner: Any) -> tuple[Field, ...]:
    found = []
    for attribute in fields(owner):
        held, field = get_args(attribute.type)
        part = next((t for t in get_args(held) if isinstance(t, type) and issubclass(t, Part)), None)
        name, default = attribute.name, ... if attribute.default is MISSING else attribute.default
        found.append(replace(field, name=name, key=field.key or name, default=default, part=part))
    return tuple(found)
