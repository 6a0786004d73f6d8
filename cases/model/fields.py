"""Checks of single JSON values. Each returns the value in the model's type, or says what it must be."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from itertools import pairwise
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.remarks import quoted, suggestion

T = TypeVar("T")
Check = Callable[[Any], Any]

_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff]")


def checked_fields(entry: Any, checks: Mapping[str, Check], required: Collection[str]) -> dict[str, Any]:
    """The checked values of an object's keys. A null counts as left out."""
    if type(entry) is not dict and not isinstance(entry, Mapping):
        raise must_be("an object", entry)
    values = {}
    for key, value in entry.items():
        if key not in checks:
            hint = suggestion(str(key), checks) or f"; the keys are {', '.join(checks)}"
            raise InputError(f"unknown key {quoted(key)}{hint}")
        if value is not None:
            try:
                values[key] = checks[key](value)
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
    for key in required:
        if key not in values:
            raise InputError(f"{key} is missing")
    return values


def must_be(wanted: str, value: Any) -> InputError:
    if isinstance(value, bool) or value is None:
        found = {True: "true", False: "false", None: "null"}[value]
    elif isinstance(value, float):
        found = "NaN" if math.isnan(value) else f"{value:.12g}"
    elif isinstance(value, int) and abs(value) > 10**30:
        found = "a number of that size"
    elif isinstance(value, Mapping):
        found = "an object"
    else:
        found = f"the text {quoted(value)}" if isinstance(value, str) else quoted(value)
    return InputError(f"must be {wanted}, not {found}")


def _real(value: Any) -> float:
    if type(value) in (float, int) or (isinstance(value, Real) and not isinstance(value, bool)):
        try:
            if not math.isnan(value):
                return float(value)
        except OverflowError:
            raise must_be(f"at most {limits.MAGNITUDE:g} in size", value) from None
    raise must_be("a number", value)


def number(value: Any, largest: float = limits.MAGNITUDE) -> float:
    if type(value) in (float, int) and -largest <= value <= largest:
        return float(value)
    real = _real(value)
    if abs(real) > largest:
        raise must_be("finite" if math.isinf(real) else f"at most {largest:g} in size", real)
    return real


def power(value: Any) -> float:
    return number(value, limits.POWER_MW)


def positive(value: Any) -> float:
    if number(value) <= 0:
        raise must_be("above 0", value)
    return number(value)


def not_negative(value: Any) -> float:
    if number(value) < 0:
        raise must_be("0 or more", value)
    return number(value)


def size(value: Any) -> float:
    """A figure in MW or MWh that cannot be negative."""
    return power(not_negative(value))


def share(value: Any) -> float:
    if not 0 <= number(value) <= 1:
        raise must_be("from 0 to 1", value)
    return float(value)


def loss_factor(value: Any) -> float:
    """A negative one is a gain, as of a heat pump."""
    if number(value) > 1:
        raise must_be("a share, at most 1", value)
    return float(value)


def flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise must_be("true or false", value)
    return bool(value)


def money_basis(value: Any) -> str:
    if not isinstance(value, str) or value not in ("step", "hour"):
        raise must_be("'step' or 'hour'", value)
    return value


def weight(value: Any) -> float:
    if not 0 < number(value) <= 1:
        raise must_be("above 0 and at most 1", value)
    return float(value)


def ceiling(value: Any) -> float:
    """An upper limit, which may be infinite."""
    return _real(value) if _real(value) > 0 else power(value)


def floor(value: Any) -> float:
    return _real(value) if _real(value) < 0 else power(value)


def capacity(value: Any) -> float:
    return _real(value) if _real(value) > 0 else not_negative(value)


def emergency_limit(value: Any) -> float:
    """Finite, because JSON cannot hold infinity and to leave it out means the usual limit."""
    return min(capacity(value), limits.MAGNITUDE)


def whole(value: Any, least: int, most: int) -> int:
    if type(value) is int and least <= value <= most:
        return value
    if not _real(value).is_integer():
        raise must_be("a whole number", value)
    if value > most:
        raise must_be(f"at most the limit of {most:,}", value)
    if value < least:
        raise must_be(f"{least} or more", value)
    return int(value)


def bus_number(value: Any) -> int:
    return whole(value, 0, limits.BUS_NUMBER)


def label(value: Any) -> str:
    if not isinstance(value, str):
        raise must_be("text in quotes", value)
    if not value.strip() or len(value) > limits.NAME_LENGTH or _UNPRINTABLE.search(value):
        raise must_be(f"1 to {limits.NAME_LENGTH} printable characters", value)
    return str(value)


def labels(value: Any) -> tuple[str, ...]:
    return each(value, label)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def as_list(value: Any) -> list[Any]:
    if not is_list(value):
        raise must_be("a list", value)
    return list(value)


def each(value: Any, check: Callable[[Any], T], item: str = "entry") -> tuple[T, ...]:
    checked: list[T] = []
    entries = as_list(value)
    try:
        for entry in entries:
            checked.append(check(entry))
    except InputError as error:
        raise InputError(f"{item} {len(checked) + 1}: {error}") from None
    return tuple(checked)


def per_step(value: Any, horizon: int, check: Callable[[Any], float]) -> tuple[float, ...]:
    """One value for each step, from as many or from a single one."""
    if not is_list(value):
        return (check(value),) * horizon
    if len(value) not in (1, horizon):
        raise InputError(f"has {len(value):,} values, but the horizon is {horizon:,}")
    return each(value, check, "step") * (horizon // len(value))


def varying(value: Any, horizon: int, check: Callable[[Any], float]) -> float | tuple[float, ...]:
    """A single value if all steps have the same, or else one for each."""
    if not is_list(value):
        return check(value)
    values = per_step(value, horizon, check)
    return values[0] if len(set(values)) == 1 else values


def pair(value: Any, names: str) -> tuple[float, float]:
    if not is_list(value) or len(value) != 2:
        raise must_be(f"a {names} pair", value)
    return number(value[0]), number(value[1])


def curve(value: Any) -> tuple[tuple[float, float], ...]:
    points = each(value, lambda point: pair(point, "[MW, cost]"), "point")
    if len(points) == 1:
        raise InputError("needs at least two points")
    for (mw, cost), (next_mw, next_cost) in pairwise(points):
        if next_mw <= mw or abs(next_cost - cost) > limits.MAGNITUDE * (next_mw - mw):
            raise InputError(f"the MW values must rise, but {next_mw:.12g} follows {mw:.12g}")
    return points


def zones(value: Any) -> tuple[tuple[float, float], ...]:
    def zone(entry: Any) -> tuple[float, float]:
        low, high = pair(entry, "[low, high]")
        require_order("the low end", low, "the high end", high)
        return low, high

    return each(value, zone, "zone")


def horizon(value: Any) -> int:
    return whole(value, 1, limits.HORIZON)


def buses(value: Any) -> tuple[int, ...]:
    limits.require_at_most(len(as_list(value)), limits.BUSES, "buses")
    if not (numbers := each(value, bus_number)):
        raise InputError("must list at least one bus")
    for bus, following in pairwise(sorted(numbers)):
        if bus == following:
            raise InputError(f"bus {bus} is repeated")
    return numbers


def step(value: Any) -> float:
    if positive(value) < limits.FINEST_STEP_MW:
        raise must_be(f"at least the limit of {limits.FINEST_STEP_MW:g} MW", value)
    return power(value)


def reactance(value: Any) -> float:
    if abs(number(value)) < 1 / limits.MAGNITUDE:
        raise InputError("must not be 0; join the two buses into one instead")
    return float(value)


def require_order(low_name: str, low: Any, high_name: str, high: Any) -> None:
    """Each side is a number, or holds one per step."""
    if isinstance(low, float) and isinstance(high, float) and low <= high:
        return
    if (above := np.greater(low, high)).any():
        t = above.argmax()
        least, most = (np.broadcast_to(side, above.shape).flat[t] for side in (low, high))
        when = f" at step {t + 1}" if above.ndim else ""
        raise InputError(f"{low_name} {least:.12g} is above {high_name} {most:.12g}{when}")
