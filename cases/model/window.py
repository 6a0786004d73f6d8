"""A run of a problem's steps as a problem of its own."""

from dataclasses import replace
from typing import Any, TypeVar

from deeds.cases.model.declaration import Device, declared
from deeds.cases.model.problem import KINDS, Problem

T = TypeVar("T", Problem, Device)


def cut(problem: Problem, first: int, steps: int) -> Problem:
    """From step `first`, counted from 0. What holds before the first step or after the last is not moved."""
    part = slice(first, first + steps)
    devices: dict[str, Any] = {
        kind.key: tuple(_sliced(device, part) for device in getattr(problem, kind.key)) for kind in KINDS
    }
    stamps = problem.timestamps and problem.timestamps[part]
    return _sliced(problem, part, horizon=steps, timestamps=stamps, **devices)


def _sliced(owner: T, part: slice, **changes: Any) -> T:
    for field in declared(type(owner)):
        if field.per_step and isinstance(values := getattr(owner, field.name), tuple):
            changes[field.name] = values[part]
    return replace(owner, **changes) if changes else owner  # type: ignore[type-var]
