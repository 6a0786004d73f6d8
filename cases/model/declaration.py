"""How the model's classes declare their fields. The readers, the writer and the docs' tables follow."""

from dataclasses import MISSING, dataclass, fields, replace
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from deeds.cases.model.fields import Check, bus_number, label, number

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Field:
    """Annotates an attribute. `declared` fills in its name, its default and the type of its parts."""

    meaning: str
    unit: str = ""
    check: Check = number
    """Of one value, also where there is one per step."""
    per_step: Literal["", "always"] = ""
    absent: str = ""
    """What leaving it out means, where the default does not say."""
    key: str = ""
    """Its name in a file, if that differs."""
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

    if TYPE_CHECKING:

        @property
        def bus(self) -> int:
            """The bus whose agent holds it."""


@cache
def declared(owner: Any) -> tuple[Field, ...]:
    """The fields of a part's class or of `Problem`, in positional order."""
    found = []
    for attribute in fields(owner):
        held, field = get_args(attribute.type)
        part = next((t for t in get_args(held) if isinstance(t, type) and issubclass(t, Part)), None)
        name, default = attribute.name, ... if attribute.default is MISSING else attribute.default
        found.append(replace(field, name=name, key=field.key or name, default=default, part=part))
    return tuple(found)
