"""An algorithm's own options. Settings and bundles hold them as words of the form NAME=VALUE."""

import contextlib
import math
from collections.abc import Iterable, Mapping

from deeds.agents.algorithms import Option
from deeds.cases.errors import InputError
from deeds.cases.remarks import quoted, suggestion


def words_of(options: Mapping[str, Option] | None) -> tuple[str, ...]:
    if options is None:
        return ()
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dict from names to values, not {quoted(options)}")
    for name, value in options.items():
        if not isinstance(value, Option) and not hasattr(value, "__float__"):
            raise InputError(f"the option {name} must be a number, a bool or a str, not {quoted(value)}")
    return tuple(f"{name}={value}" for name, value in options.items())


def chosen(algorithm: str, defaults: Mapping[str, Option], words: Iterable[str]) -> dict[str, Option]:
    """Each value has the type of its default. Of two words for one option, the last counts."""
    values = dict(defaults)
    for word in words:
        given, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"an option is given as NAME=VALUE, not as {quoted(word)}")
        if (name := given.strip().replace("-", "_")) not in defaults:
            hint = suggestion(name, defaults) or f"; it has {', '.join(defaults) or 'none'}"
            raise InputError(f"{algorithm} has no option {quoted(given)}{hint}")
        values[name] = _value(f"the option {name} of {algorithm}", defaults[name], text)
    return values


def _value(what: str, default: Option, text: str) -> Option:
    if isinstance(default, str):
        return text
    if isinstance(default, bool):
        if text.lower() not in ("true", "false"):
            raise InputError(f"{what} must be true or false, not {quoted(text)}")
        return text.lower() == "true"
    with contextlib.suppress(ValueError):
        number = float(text)
        if isinstance(default, float) and not math.isnan(number):
            return number
        if number.is_integer():
            return int(text) if text.lstrip("-").isdecimal() else int(number)
    raise InputError(f"{what} must be a {'whole ' * isinstance(default, int)}number, not {quoted(text)}")
