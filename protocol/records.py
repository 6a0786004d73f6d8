"""A record as bytes and back: in C where wire.c was built, and otherwise by msgpack, to the same bytes."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import msgpack

from deeds.protocol.fields import field_of

try:
    from deeds.protocol import _wire
except ImportError:
    IS_NATIVE = False
else:
    IS_NATIVE = True


class Codec(NamedTuple):
    write: Callable[[Any], bytes]
    read: Callable[[bytes], Any]
    """Raises ProtocolError for a wrong field, and msgpack's errors for bytes that are not msgpack."""


@functools.cache
def codec_of(kind: type) -> Codec:
    layout, reference = field_of(kind).layout, in_python(kind)
    return Codec(*_wire.compile(layout, *reference)) if IS_NATIVE and layout else reference


def in_python(kind: type) -> Codec:
    pack, unpack = field_of(kind)[:2]

    def write(record: Any) -> bytes:
        # msgpack's own first buffer is so large that the C library may map and unmap it for each message.
        return msgpack.Packer(buf_size=8192).pack(pack(record))  # type: ignore[call-arg]

    return Codec(write, lambda data: unpack(msgpack.unpackb(data, max_ext_len=0)))
