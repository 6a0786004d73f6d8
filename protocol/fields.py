"""Turns a field's annotation into the two functions that put it on the wire and take it off again."""

import dataclasses
import functools
import math
import operator
import types
import typing
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from deeds.protocol.errors import ProtocolError

MAX_DIMENSION = 2**31
_INT64 = range(-(2**63), 2**63)


class Field(NamedTuple):
    pack: Callable[[Any], Any]
    """From a value to what msgpack can write."""
    unpack: Callable[[Any], Any]
    """From whatever a peer sent to a value of the annotated type, or a ProtocolError."""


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
        return Field(sequence.pack, _integers) if arguments[0] is int else sequence
    if origin is dict and arguments[0] is str:
        return _mapping(field_of(arguments[1]))
    raise TypeError(f"no wire form for {annotation}")


def _exactly(kind: type, value: Any) -> Any:
    if type(value) is not kind:
        raise ProtocolError(f"expected {kind.__name__}, got {type(value).__name__}")
    return value


def _integer(value: Any) -> Any:
    if type(value) is not int or value not in _INT64:
        raise ProtocolError("expected a 64-bit integer")
    return value


def _number(value: Any) -> float:
    if type(value) not in (float, int) or value != value:
        raise ProtocolError("expected a number, and not NaN")
    return float(value)


_SCALARS = {
    int: Field(operator.index, _integer),
    float: Field(float, _number),
    bool: Field(bool, functools.partial(_exactly, bool)),
    str: Field(str, functools.partial(_exactly, str)),
    bytes: Field(bytes, functools.partial(_exactly, bytes)),
}


def _choice(choices: tuple[Any, ...]) -> Field:
    def unpack(value: Any) -> Any:
        if not any(type(value) is type(choice) and value == choice for choice in choices):
            raise ProtocolError(f"expected one of {choices}")
        return value

    return Field(lambda value: value, unpack)


def _optional(inner: Field) -> Field:
    pack, unpack = inner
    return Field(
        lambda value: None if value is None else pack(value),
        lambda value: None if value is None else unpack(value),
    )


def _sequence(item: Field) -> Field:
    pack, unpack = item
    return Field(
        lambda values: list(map(pack, values)), lambda values: tuple(map(unpack, _exactly(list, values)))
    )


def _integers(values: Any) -> tuple[int, ...]:
    """Checked without a Python call for each: the DFS token lists every bus, and passes every bus."""
    if set(map(type, _exactly(list, values))) - {int}:
        raise ProtocolError("expected a 64-bit integer")
    _integer(min(values, default=0))
    _integer(max(values, default=0))
    return tuple(values)


def _mapping(item: Field) -> Field:
    pack, unpack = item
    return Field(
        lambda values: {key: pack(value) for key, value in values.items()},
        lambda values: {_exactly(str, key): unpack(value) for key, value in _exactly(dict, values).items()},
    )


def _array(code: str, dimensions: int) -> Field:
    dtype = np.dtype(code)
    is_float = dtype.kind == "f"

    def pack(value: Any) -> Any:
        array = np.asarray(value)
        if array.dtype != dtype:
            given, array = array, array.astype(dtype)
            if not is_float and not np.array_equal(given, array):
                raise ValueError(f"the values do not fit {code}")
        if array.ndim != dimensions:
            raise ValueError(f"expected {dimensions} dimensions, got {array.ndim}")
        return code, array.shape, array.tobytes()

    def unpack(value: Any) -> Any:
        if type(value) is not list or len(value) != 3 or value[0] != code:
            raise ProtocolError(f"expected an array of {code}")
        _, shape, data = value
        if type(shape) is not list or len(shape) != dimensions:
            raise ProtocolError(f"expected a shape of {dimensions} dimensions")
        for length in shape:
            if type(length) is not int or not 0 <= length < MAX_DIMENSION:
                raise ProtocolError("the shape holds an impossible length")
        if type(data) is not bytes or math.prod(shape) * dtype.itemsize != len(data):
            raise ProtocolError(f"the shape {shape} does not match the data")
        array = np.ndarray(shape, dtype, data)
        if is_float and data and math.isnan(array.item(array.argmax())):  # argmax stops at a NaN
            raise ProtocolError("the array holds NaN")
        return array

    return Field(pack, unpack)


def _omitted(default: Any) -> Any:
    """The value that need not be sent. Only singletons qualify, so that sizes never depend on identity."""
    return default if default is None or default == () else dataclasses.MISSING


def _record(kind: Any) -> Field:
    """A field travels under its name, or under the "key" in its metadata if a stored format fixed another."""
    hints = typing.get_type_hints(kind, include_extras=True)
    declared = {field.metadata.get("key", field.name): field for field in dataclasses.fields(kind)}
    packers = [
        (key, f.name, field_of(hints[f.name]).pack, _omitted(f.default)) for key, f in declared.items()
    ]
    unpackers = {key: (f.name, field_of(hints[f.name]).unpack) for key, f in declared.items()}
    required = {key for key, f in declared.items() if f.default is f.default_factory}

    def pack(record: Any) -> dict[str, Any]:
        packed = {}
        for key, name, pack_field, omitted in packers:
            if (value := getattr(record, name)) is not omitted:
                packed[key] = pack_field(value)
        return packed

    def unpack(sent: Any) -> Any:
        values = {}
        for key, value in _exactly(dict, sent).items():
            if known := unpackers.get(key):
                try:
                    values[known[0]] = known[1](value)
                except ProtocolError as error:
                    raise ProtocolError(f"{key}: {error}") from None
        if not required <= sent.keys():
            raise ProtocolError(f"{min(required - sent.keys())}: missing")
        return kind(**values)

    return Field(pack, unpack)
