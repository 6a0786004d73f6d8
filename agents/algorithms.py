"""The registry of algorithms: ours, those of installed packages, and one that a caller passes."""

import functools
import re
import socket
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from deeds.cases.errors import InputError
from deeds.cases.remarks import quoted, suggestion

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

    from deeds.agents.context import Context, Outcome
    from deeds.agents.program import Program
    from deeds.cases.model.problem import Problem

GROUP = "deeds.algorithms"
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_.-]{0,63}")

Option = bool | int | float | str
Decisions = Literal["continuous", "grid", "any"]
Solve = Callable[["Context"], "Program[Outcome]"]


class Entry(NamedTuple):
    """What DEEDS needs to know of an algorithm."""

    load: Callable[[], Solve]
    """Gives what each bus runs once the pseudo-tree is built. A parent of forks calls it first."""
    settings: tuple[str, ...] = ()
    """The fields of Settings that it reads, of those that not every algorithm does."""
    decisions: Decisions = "any"
    """With "grid", it models only generators and loads."""
    options: Mapping[str, Option] = {}
    """Its own, with their defaults."""
    check: Callable[["Problem"], None] | None = None
    network: Literal["root", "own lines", "whole"] = "root"
    """What of the public network its buses get. Only with "root" are there PTDFs in their views."""

    @property
    def needs_grid(self) -> bool:
        return self.decisions == "grid"


def _imported(package: str) -> Callable[[], Solve]:
    """An agent imports only the algorithm that it runs."""
    return lambda: import_module(package).solve


ON_CONTEXT = {
    "p-deeds": Entry(_imported("deeds.agents.priced"), ("gap", "time_limit", "sums_only")),
    "r-deeds": Entry(_imported("deeds.agents.relaxed"), ("window", "omega", "margin", "iterations"), "grid"),
    "deeds": Entry(_imported("deeds.agents.exact"), (), "grid"),
}
"""Those written against the internal `Context`. All others are a `deeds.algorithm.Algorithm`."""
_BUNDLED = {"admm": "deeds.agents.admm:ADMM"}
BUILT_IN = (*ON_CONTEXT, *_BUNDLED)


class Passed(str):
    """The name of an algorithm that a caller passed, which brings its definition along.

    Only a pickle keeps the definition. In a message, a stored bundle or a result, it is a plain name.
    """

    entry: Entry
    _definition: object

    def __new__(cls, definition: Any) -> "Passed":
        name = super().__new__(cls, definition.name)
        name.entry, name._definition = _entry_of(definition, is_ours=False), definition
        return name

    @functools.cached_property
    def pickled(self) -> bytes:
        from deeds.agents.by_value import dumps

        return dumps(self._definition, str(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return unpickled, (self.pickled,)

    def __deepcopy__(self, memo: object) -> str:
        return str(self)


@functools.cache
def unpickled(pickled: bytes) -> Passed:
    """Remembered, so that forks share what their parent has loaded."""
    from deeds.agents.by_value import loads

    return Passed(loads(pickled))


def name_of(algorithm: object) -> str:
    """What `Settings.algorithm` holds for a name, or for a `deeds.algorithm.Algorithm`."""
    if isinstance(algorithm, str):
        return algorithm
    if not _is_definition(algorithm):
        hint = "; wrap it, as in Algorithm(name='mine', solve=solve)" * callable(algorithm)
        raise InputError(
            f"algorithm must be a name or a deeds.algorithm.Algorithm, not {quoted(algorithm)}{hint}"
        )
    if (name := getattr(algorithm, "name", "")) not in BUILT_IN:
        return Passed(algorithm)
    if name in _BUNDLED and algorithm is _bundled(name):
        return name
    raise InputError(f"the name {name} is that of a built-in algorithm; give yours another")


class _Registry(dict[str, Entry]):
    """Holds those found so far. Only a name that is not built in makes it search the installed packages."""

    def __getitem__(self, name: str) -> Entry:
        return name.entry if isinstance(name, Passed) else super().__getitem__(name)

    def __missing__(self, name: str) -> Entry:
        is_ours = name in _BUNDLED
        self[name] = _entry_of(_bundled(name) if is_ours else _loaded(entry_point(name)), is_ours)
        return self[name]


ALGORITHMS = _Registry(ON_CONTEXT)


def installed() -> "list[EntryPoint]":
    """Imports none of them."""
    from importlib.metadata import entry_points  # Slow to import, and to search.

    return sorted(entry_points(group=GROUP), key=lambda point: (point.name, package_of(point)))


def package_of(point: "EntryPoint") -> str:
    return point.dist.name if point.dist else point.module


def entry_point(name: str) -> "EntryPoint":
    points = installed()
    found = [point for point in points if point.name == name]
    if len(found) > 1:
        packages = " and ".join(map(package_of, found))
        raise InputError(f"the packages {packages} each register an algorithm {name}; keep only one")
    if not found:
        known = list(dict.fromkeys([*BUILT_IN, *(point.name for point in points)]))
        raise InputError(
            f"no algorithm {quoted(name)} is installed on {socket.gethostname()}, which has "
            f"{', '.join(known)}{suggestion(name, known) or '; install its package beside DEEDS'}"
        )
    return found[0]


def _loaded(point: "EntryPoint") -> object:
    where = f"the algorithm {point.name}, from the package {package_of(point)} on {socket.gethostname()},"
    try:
        definition = point.load()
    except (Exception, SystemExit) as error:
        from deeds.agents.failures import last_place

        raise InputError(
            f"{where} cannot be loaded: {type(error).__name__}: {error}{last_place(error)}"
        ) from error
    if not _is_definition(definition):
        raise InputError(f"{where} is {point.value}, which is not a deeds.algorithm.Algorithm")
    if definition.name != point.name:
        raise InputError(f"{where} calls itself {definition.name}; the two names must be the same")
    return definition


def _bundled(name: str) -> object:
    module, _, attribute = _BUNDLED[name].partition(":")
    return getattr(import_module(module), attribute)


# The public interface lies above this folder, and is loaded only for an algorithm that uses it.
def _is_definition(value: object) -> bool:
    return isinstance(value, import_module("deeds.algorithm").Algorithm)


def _entry_of(definition: object, is_ours: bool) -> Entry:
    entry: Entry = import_module("deeds.algorithm._running").entry_of(definition, is_ours)
    return entry
