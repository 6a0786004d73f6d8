"""Messages as msgpack. A name on the wire builds only a class in `protocol.messages`. Fields are checked."""

import functools
import importlib
import pkgutil
from typing import Any, TypeVar

import msgpack

from deeds.protocol import messages
from deeds.protocol.errors import ProtocolError
from deeds.protocol.frames import HEADING_BYTES
from deeds.protocol.messages.base import Message, record
from deeds.protocol.records import codec_of

T = TypeVar("T")
OWN_PREFIX = "."
"""Begins the name on the wire of an algorithm's own message, so that it cannot clash with one of ours."""


@record
class Packed(Message):
    """An algorithm's own message on its way. Only the bus that waits for it knows its class."""

    TYPE = "OTHER"
    body: bytes

    @classmethod
    def name(cls) -> str:
        return cls.__name__.removeprefix(OWN_PREFIX)


@functools.lru_cache(maxsize=1024)
def packed_kind(name: str, heading: str = Packed.TYPE) -> type[Packed]:
    return type(OWN_PREFIX + name, (Packed,), {"TYPE": heading})


def encode(message: Any) -> bytes:
    if isinstance(message, Packed):
        return message.body
    return codec_of(type(message)).write(message)  # type: ignore[arg-type]


def decode(name: str, data: bytes) -> Message:
    """`name` is the message's class name. Its arrays are read-only. Any fault is a ProtocolError."""
    if kind := catalogue().get(name):
        return decode_as(kind, data)
    if name.startswith(OWN_PREFIX):
        return packed_kind(name.removeprefix(OWN_PREFIX))(body=data)
    raise ProtocolError(f"unknown message {name!r}")


def decode_as(kind: type[T], data: bytes) -> T:
    try:
        message: T = codec_of(kind).read(data)  # type: ignore[arg-type]
    except ProtocolError as error:
        raise ProtocolError(f"{kind.__name__}: {error}") from None
    except (ValueError, OverflowError, msgpack.UnpackException) as error:
        raise ProtocolError(f"{kind.__name__}: malformed ({str(error) or type(error).__name__})") from None
    return message


@functools.cache
def catalogue() -> dict[str, type[Message]]:
    """Every message class by name, with its codec compiled."""
    found: dict[str, type[Message]] = {}
    for entry in pkgutil.iter_modules(messages.__path__, f"{messages.__name__}."):
        for name, kind in vars(importlib.import_module(entry.name)).items():
            if isinstance(kind, type) and issubclass(kind, Message) and hasattr(kind, "TYPE"):
                if found.setdefault(name, kind) is not kind:
                    raise TypeError(f"two messages are named {name}")
                if len(kind.TYPE) > HEADING_BYTES:
                    raise TypeError(f"the TYPE of {name} is longer than {HEADING_BYTES} letters")
                codec_of(kind)  # type: ignore[arg-type]
    return found
