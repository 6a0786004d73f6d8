"""Messages as msgpack. Decoding builds only the classes in `protocol.messages`, and checks every field."""

import functools
import importlib
import pkgutil

import msgpack

from deeds.protocol import messages
from deeds.protocol.errors import ProtocolError
from deeds.protocol.fields import field_of
from deeds.protocol.frames import HEADING_BYTES
from deeds.protocol.messages.base import Message


def encode(message: Message) -> bytes:
    # msgpack's own first buffer is so large that the C library may map and unmap it for each message.
    packer = msgpack.Packer(buf_size=8192)  # type: ignore[call-arg]
    return packer.pack(field_of(type(message)).pack(message))


def decode(name: str, data: bytes) -> Message:
    """`name` is the message's class name. Its arrays are read-only. Any fault is a ProtocolError."""
    kind = catalogue().get(name)
    if kind is None:
        raise ProtocolError(f"unknown message {name!r}")
    try:
        message: Message = field_of(kind).unpack(msgpack.unpackb(data, max_ext_len=0))
    except ProtocolError as error:
        raise ProtocolError(f"{name}: {error}") from None
    except (ValueError, OverflowError, msgpack.UnpackException) as error:
        raise ProtocolError(f"{name}: malformed ({str(error) or type(error).__name__})") from None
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
                field_of(kind)
    return found
