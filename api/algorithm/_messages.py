"""An algorithm's own message types. A bus decodes one only as a class that its `receive` names."""

import dataclasses
import inspect
import re
import typing
from typing import Any, ClassVar, TypeVar, dataclass_transform

from deeds.cases.errors import InputError
from deeds.protocol.codec import Packed, decode_as, encode, packed_kind
from deeds.protocol.errors import ProtocolError
from deeds.protocol.fields import field_of
from deeds.protocol.frames import HEADING_BYTES

M = TypeVar("M", bound="Message")

_TAKEN = ("CONTROL", "DFS", "ELECT", "OTHER", "PROGRESS", "REPORT", "TOTAL")
"""The headings of what DEEDS itself sends in a run of any algorithm."""
_FIELD_TYPES = (
    "int, float, bool, str, bytes, Vector, Matrix, IntVector, tuple[X, ...], dict[str, X], X | None"
)
_ROUNDS = range(2**32)


@dataclass_transform(kw_only_default=True, eq_default=False)
class _Record:
    def __init_subclass__(cls) -> None:
        # Resolved now: a script's names are gone in the process that gets the class by value.
        names = inspect.get_annotations(cls)
        try:
            hints = typing.get_type_hints(cls, include_extras=True)
        except NameError as error:
            raise InputError(f"message {cls.__name__}: in the type of a field, {error}") from None
        cls.__annotations__ = {name: hints[name] for name in names}
        kind: Any = dataclasses.dataclass(kw_only=True, eq=False)(cls)
        for field in dataclasses.fields(kind):
            try:
                field_of(hints[field.name])
            except TypeError:
                raise InputError(
                    f"message {cls.__name__}: the field {field.name} is a "
                    f"{inspect.formatannotation(hints[field.name])}, which cannot be sent; "
                    f"use {_FIELD_TYPES} or another Message"
                ) from None


class Message(_Record):
    """Subclass it, and annotate the fields. It becomes a dataclass that is built by keywords."""

    TYPE: ClassVar[str] = ""
    """The heading under which it is metered. By default, the start of the class's name in capitals."""

    round: int = 0
    """The round under which it is metered."""


class MisuseError(Exception):
    """The algorithm broke a rule of the interface."""


_carriers: dict[type[Message], type[Packed]] = {}


def carrier_of(kind: type[Message]) -> type[Packed]:
    """The class that stands for it on the way."""
    if not isinstance(kind, type) or not issubclass(kind, Message):
        raise MisuseError(f"{getattr(kind, '__name__', kind)} is not a subclass of deeds.algorithm.Message")
    if kind not in _carriers:
        name = kind.__name__
        heading = kind.TYPE or name.lstrip("_").upper()[:HEADING_BYTES]
        if not name.isascii() or len(name) > 200:
            raise MisuseError(f"the name of the message {name} must be ASCII, and at most 200 letters long")
        if not re.fullmatch(rf"[A-Z][A-Z0-9_]{{,{HEADING_BYTES - 1}}}", str(heading)) or heading in _TAKEN:
            raise MisuseError(
                f"the message {name} cannot be metered as {heading!r}; set its TYPE to at most "
                f"{HEADING_BYTES} capitals, other than {', '.join(_TAKEN)}"
            )
        _carriers[kind] = packed_kind(name, heading)
    return _carriers[kind]


def packed(message: Message) -> Packed:
    kind = type(message)
    carrier = _carriers.get(kind) or carrier_of(kind)
    try:
        body = encode(message)
    except Exception as error:
        raise MisuseError(f"{kind.__name__} cannot be sent: {_unfit_field(message) or error}") from None
    if (sweep := int(message.round)) not in _ROUNDS:
        raise MisuseError(f"the round of {kind.__name__} must lie from 0 to {_ROUNDS[-1]:,}, not {sweep}")
    return carrier(round=sweep, body=body)


def unpacked(sender: int, parcel: Packed, kinds: tuple[type[M], ...]) -> M:
    for kind in kinds:
        if kind.__name__ == parcel.name():
            try:
                return decode_as(kind, parcel.body)
            except ProtocolError as error:
                raise MisuseError(f"bus {sender} sent {error}") from None
    raise MisuseError(f"bus {sender} sent {parcel.name()} where {listed(kinds)} was due")


def listed(kinds: tuple[type[Message], ...]) -> str:
    return " or ".join(kind.__name__ for kind in kinds)


def _unfit_field(message: Any) -> str | None:
    hints = typing.get_type_hints(type(message), include_extras=True)
    for field in dataclasses.fields(message):
        try:
            field_of(hints[field.name]).pack(getattr(message, field.name))
        except Exception as error:
            return f"its field {field.name}: {error}"
    return None
