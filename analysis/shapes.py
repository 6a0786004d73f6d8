"""Checks that stored JSON has the shape that its format promises, naming the field where it has not."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from deeds.cases.errors import InputError
from deeds.cases.model.fields import must_be

Shape = Callable[[Any, str], Any]
"""Takes a value and its place; returns the value as it is kept, or raises InputError."""


def require(holds: bool, value: Any, place: str, expected: str) -> None:
    if not holds:
        raise InputError(f"{place or 'the file'} {must_be(expected, value)}")


def number(value: Any, place: str) -> float:
    # Comparing, unlike math.isfinite, takes integers of any size.
    require(type(value) in (int, float) and abs(value) < 1e300, value, place, "a finite number")
    return float(value)


def positive(value: Any, place: str) -> float:
    require(number(value, place) > 0, value, place, "above 0")
    return float(value)


def whole(value: Any, place: str) -> int:
    require(number(value, place) == math.floor(value), value, place, "a whole number")
    return int(value)


def text(value: Any, place: str) -> str:
    # JSON can spell half a surrogate pair, which nothing can print.
    require(isinstance(value, str), value, place, "text")
    return str(value).encode(errors="replace").decode()


def flag(value: Any, place: str) -> bool:
    require(isinstance(value, bool), value, place, "true or false")
    return bool(value)


def one_of(*choices: str) -> Shape:
    def check(value: Any, place: str) -> Any:
        require(value in choices, value, place, " or ".join(map(repr, choices)))
        return value

    return check


def list_of(item: Shape) -> Shape:
    def check(value: Any, place: str) -> list[Any]:
        require(isinstance(value, list), value, place, "a list")
        return [item(entry, f"{place}[{i}]") for i, entry in enumerate(value)]

    return check


def map_of(item: Shape, key: Shape = text) -> Shape:
    def check(value: Any, place: str) -> dict[Any, Any]:
        require(isinstance(value, dict), value, place, "an object")
        return {
            key(name, f"a key of {place}"): item(entry, f"{place}.{name}") for name, entry in value.items()
        }

    return check


def fields(required: Mapping[str, Shape], optional: Mapping[str, Shape] | None = None) -> Shape:
    """An object. Optional fields may be null or absent, and unknown ones pass through."""

    def check(value: Any, place: str) -> dict[str, Any]:
        require(isinstance(value, dict), value, place, "an object")
        kept = dict(value)
        prefix = f"{place}." if place else ""
        for name, shape in required.items():
            if name not in value:
                raise InputError(f"{prefix}{name} is missing")
            kept[name] = shape(value[name], prefix + name)
        for name, shape in (optional or {}).items():
            if value.get(name) is not None:
                kept[name] = shape(value[name], prefix + name)
        return kept

    return check
