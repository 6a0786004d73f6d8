"""How readers tell users what they found: notices, and the parts of a good error."""

import difflib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from deeds.cases.errors import InputError


class Notice(UserWarning):
    """Something that DEEDS chose or left out while it read the input."""


def notify(text: str) -> None:
    warnings.warn(text, Notice, stacklevel=2)


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put `place`, such as a file's name, before the text of any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def quoted(value: object) -> str:
    """A user's value, short and free of control characters."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question that offers the nearest known word, or nothing if none is near."""
    by_case = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word[:100].casefold(), by_case, n=1)
    return f"; did you mean {by_case[near[0]]!r}?" if near else ""


def some(names: Sequence[object], shown: int = 5) -> str:
    listed = ", ".join(map(str, names[:shown]))
    return listed if len(names) <= shown else f"{listed} and {len(names) - shown:,} more"
