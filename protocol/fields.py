"""Turns a field's annotation into the two functions that put it on the wire and take it off again."""

import dataclasses
import functools
import operator
import sys
import types
import typing
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from deeds.protocol.errors import ProtocolError

MAX_DIMENSION = 2**31

Layout = tuple[Any, ...]
"""A field as wire.c reads it: one of the numbers below, the layouts within it, and what else that needs."""
INTEGER, NUMBER, BOOLEAN, TEXT, BYTES, CHOICE, OPTIONAL, SEQUENCE, MAPPING, ARRAY, RECORD = range(11)


class Field(NamedTuple):
    pack: Callable[[Any], Any]
    """From a value to what msgpack can write."""
    unpack: Callable[[Any], Any]
    """From whatever a peer sent to a value of the annotated type, or a ProtocolError."""
    sound: str = "False"
    """Source of a test on `value`. If it passes, `unpack` would return the value as it is."""
    inner: "Field | None" = None
    """Of an optional field: the one for values other than None."""
    layout: Layout | None = None
    """None if only Python can read it."""


_compiled: dict[Any, Field] = {}


def field_of(annotation: Any) -> Field:
    return _compiled.get(annotation) or _compiled.setdefault(annotation, _compile(annotation))


def _compile(annotation: Any) -> Field:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if isinstance(annotation, type) and dataclasses.is_dataclass(annotation):
        return _record(annotation)
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return _array(*arguments[1:])
    if origin is Literal:
        return _choice(arguments)
    if origin in (typing.Union, types.UnionType) and len(arguments) == 2 and types.NoneType in arguments:
        return _optional(field_of(next(kind for kind in arguments if kind is not types.NoneType)))
    if origin is tuple and arguments[1:] == (...,):
        sequence = _sequence(field_of(arguments[0]))
        return sequence._replace(unpack=_integers) if arguments[0] is int else sequence
    if origin is dict and arguments[0] is str:
        return _mapping(field_of(arguments[1]))
    raise TypeError(f"no wire form for {annotation}")


def _exactly(kind: type, value: Any) -> Any:
    if type(value) is not kind:
        raise ProtocolError(f"expected {kind.__name__}, got {type(value).__name__}")
    return value


def _integer(value: Any) -> Any:
    if type(value) is not int or not -(2**63) <= value < 2**63:
        raise ProtocolError("expected a 64-bit integer")
    return value


def _number(value: Any) -> float:
    if type(value) not in (float, int) or value != value:
        raise ProtocolError("expected a number, and not NaN")
    return float(value)


_SCALARS: dict[type, Field] = {
    int: Field(
        operator.index, _integer, "type(value) is int and -(2**63) <= value < 2**63", layout=(INTEGER, ())
    ),
    float: Field(float, _number, "type(value) is float and value == value", layout=(NUMBER, ())),
    **{
        kind: Field(
            kind, functools.partial(_exactly, kind), f"type(value) is {kind.__name__}", None, (code, ())
        )
        for kind, code in ((bool, BOOLEAN), (str, TEXT), (bytes, BYTES))
    },
}


def _choice(choices: tuple[Any, ...]) -> Field:
    def unpack(value: Any) -> Any:
        if not any(type(value) is type(choice) and value == choice for choice in choices):
            raise ProtocolError(f"expected one of {choices}")
        return value

    is_text = all(type(choice) is str for choice in choices)
    return Field(lambda value: value, unpack, layout=(CHOICE, (), choices) if is_text else None)


def _optional(inner: Field) -> Field:
    pack, unpack = inner[:2]
    return Field(
        lambda value: None if value is None else pack(value),
        lambda value: None if value is None else unpack(value),
        inner=inner,
        layout=inner.layout and (OPTIONAL, (inner.layout,)),
    )


def _sequence(item: Field) -> Field:
    pack, unpack = item[:2]
    return Field(
        lambda values: list(map(pack, values)),
        lambda values: tuple(map(unpack, _exactly(list, values))),
        layout=item.layout and (SEQUENCE, (item.layout,)),
    )


def _integers(values: Any) -> tuple[int, ...]:
    """Checked without a Python call for each: the DFS token lists every bus, and passes every bus."""
    for value in values if type(values) is list else _exactly(list, values):
        if type(value) is not int or not -(2**63) <= value < 2**63:
            raise ProtocolError("expected a 64-bit integer")
    return tuple(values)


def _mapping(item: Field) -> Field:
    pack, unpack = item[:2]
    return Field(
        lambda values: {key: pack(value) for key, value in values.items()},
        lambda values: {_exactly(str, key): unpack(value) for key, value in _exactly(dict, values).items()},
        layout=item.layout and (MAPPING, (item.layout,)),
    )


def _array(code: str, dimensions: int) -> Field:
    dtype, ndarray = np.dtype(code), np.ndarray
    is_float, itemsize = dtype.kind == "f", dtype.itemsize

    def pack(array: Any) -> Any:
        if type(array) is not ndarray or array.dtype is not dtype:
            given = np.asarray(array)
            array = given.astype(dtype, copy=False)
            if not is_float and array is not given and not np.array_equal(given, array):
                raise ValueError(f"the values do not fit {code}")
        if len(shape := array.shape) != dimensions:
            raise ValueError(f"expected {dimensions} dimensions, got {array.ndim}")
        return code, shape, array.tobytes()

    def unpack(value: Any) -> Any:
        if type(value) is not list or len(value) != 3 or value[0] != code:
            raise ProtocolError(f"expected an array of {code}")
        _, shape, data = value
        if type(shape) is not list or len(shape) != dimensions:
            raise ProtocolError(f"expected a shape of {dimensions} dimensions")
        size = itemsize
        for length in shape:
            if type(length) is not int or not 0 <= length < MAX_DIMENSION:
                raise ProtocolError("the shape holds an impossible length")
            size *= length
        if type(data) is not bytes or size != len(data):
            raise ProtocolError(f"the shape {shape} does not match the data")
        array = ndarray(shape, dtype, data)
        if is_float and size and (most := array.item(array.argmax())) != most:  # argmax stops at a NaN
            raise ProtocolError("the array holds NaN")
        return array

    is_plain = code in ("<f8", "<f4", "<i8") and sys.byteorder == "little"
    return Field(pack, unpack, layout=(ARRAY, (), dtype, code, dimensions) if is_plain else None)


_RECORD = """
def pack(record):
    packed = {{}}{packing}
    return packed

def unpack(sent):
    if type(sent) is not dict:
        exactly(dict, sent)
    try:
        pass{unpacking}
    except ProtocolError as error:
        raise ProtocolError(f"{{key}}: {{error}}") from None
    return kind({arguments})
"""
_PACK = """
    value = record.{name}
    if {is_sent}:
        packed[{key!r}] = {packed}"""
_UNPACK = """
        if (key := {key!r}) in sent:
            value = sent[key]
            field_{i} = value if {sound} else unpack_{i}(value)
        else:
            field_{i} = {default}"""


def _missing() -> None:
    raise ProtocolError("missing")


def _record(kind: Any) -> Field:
    """A field travels under its name, or under the "key" in its metadata if a stored format fixed another."""
    hints = typing.get_type_hints(kind, include_extras=True)
    members = [
        (declared, field_of(hints[declared.name]), declared.metadata.get("key", declared.name))
        for declared in dataclasses.fields(kind)
    ]
    compiled = functools.cache(lambda: _functions(kind, members))  # Most are never needed, and each is slow.
    layouts = tuple(
        (field.layout, sys.intern(declared.name), key, _is_left_out(declared.default))
        + (declared.default,) * (declared.default is not dataclasses.MISSING)
        for declared, field, key in members
    )
    # wire.c sets the fields without calling the class.
    is_plain = not hasattr(kind, "__post_init__") and kind.__new__ is object.__new__
    return Field(
        lambda record: compiled().pack(record),
        lambda sent: compiled().unpack(sent),
        layout=(RECORD, layouts, kind) if is_plain and all(layout[0] for layout in layouts) else None,
    )


def _is_left_out(default: Any) -> bool:
    """Only singletons are left out, so that sizes never depend on identity."""
    return default is None or (type(default) is tuple and not default)


def _functions(kind: Any, members: list[tuple["dataclasses.Field[Any]", Field, str]]) -> Field:
    """Writes the two functions out field by field, as `dataclasses` does: loops cost twice the time."""
    names: dict[str, Any] = {"kind": kind, "exactly": _exactly, "ProtocolError": ProtocolError}
    packing, unpacking, arguments = "", "", ""
    for i, (declared, field, key) in enumerate(members):
        packed, sound = f"pack_{i}(value)", field.sound
        if field.inner:
            field = field.inner
            packed, sound = f"None if value is None else {packed}", f"value is None or {field.sound}"
        default, factory = declared.default, declared.default_factory
        names[f"pack_{i}"], names[f"unpack_{i}"] = field[:2]
        names[f"default_{i}"] = default
        names[f"factory_{i}"] = _missing if factory is dataclasses.MISSING else factory
        is_sent = f"value is not default_{i}" if _is_left_out(default) else "True"
        absent = f"factory_{i}()" if default is dataclasses.MISSING else f"default_{i}"
        packing += _PACK.format(name=declared.name, key=key, is_sent=is_sent, packed=packed)
        unpacking += _UNPACK.format(i=i, key=key, sound=sound, default=absent)
        arguments += f"{declared.name}=field_{i}, "
    source = _RECORD.format(packing=packing, unpacking=unpacking, arguments=arguments)
    exec(compile(source, f"<codec of {kind.__name__}>", "exec"), names)
    return Field(names["pack"], names["unpack"])
