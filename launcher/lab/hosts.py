"""The hosts file, and which bus goes to which host."""

import heapq
import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace

from deeds.agents.settings import BACKENDS
from deeds.cases.errors import InputError
from deeds.cases.remarks import quoted, some, suggestion, within
from deeds.cases.text import read_text

FORMAT = "deeds-hosts/1"
OPTIONS = ("slots", "buses", "backend", "deeds")

# ssh pastes the name into a ProxyCommand, which a shell then reads.
_USER, _MACHINE = r"(?:\w[\w.@-]*@)?", r"\w[\w.-]*"
_NAME = re.compile(
    rf"{_USER}(?:{_MACHINE}|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]+)|ssh://{_USER}{_MACHINE}(?::\d{{1,5}})?",
    re.ASCII | re.IGNORECASE,
)
_RANGE = re.compile(r"(-?[0-9]{1,19})(?:[-\u2013](-?[0-9]{1,19}))?")


@dataclass(frozen=True)
class Host:
    name: str
    """As ssh takes it."""
    slots: int = 1
    """Its share of the buses."""
    pinned: tuple[range, ...] = ()
    backend: str | None = None
    deeds: str | None = None
    """The path of the command there."""


def read_hosts(path: str | os.PathLike[str]) -> list[Host]:
    hosts: dict[str, Host] = {}
    plain: set[str] = set()
    for number, line in enumerate(read_text(path).split("\n"), 1):
        with within(f"{path}, line {number}"):
            if not (words := _words(line)):
                continue
            host = _host(*words)
            if host.name not in hosts:
                hosts[host.name] = host
                plain |= {host.name} if len(words) == 1 else set()
            elif host.name in plain and len(words) == 1:  # Batch systems list a machine once per slot.
                hosts[host.name] = replace(host, slots=hosts[host.name].slots + 1)
            else:
                raise InputError(f"{host.name} is listed twice")
    if not hosts:
        raise InputError(f"{path} names no host; write one to a line, as in `lab1 slots=4`")
    return list(hosts.values())


def pins(buses: Sequence[int], hosts: Sequence[Host]) -> dict[Host, list[int]]:
    """The buses that each host must have, if any."""
    homes, known = dict[int, Host](), set(buses)
    for host in hosts:
        for bus in (bus for span in host.pinned for bus in _pinned(span, known, host)):
            if homes.setdefault(bus, host) is not host:
                raise InputError(f"bus {bus} is pinned to both {homes[bus].name} and {host.name}")
    return {host: [bus for bus, home in homes.items() if home is host] for host in hosts if host.pinned}


def place(
    buses: Sequence[int], hosts: Sequence[Host], first_buses: Sequence[int] = ()
) -> dict[Host, list[int]]:
    """Pinned buses first. Each other goes to the host with the fewest per slot. Idle hosts are left out.

    If the buses are grouped, only the first of each area is placed.
    """
    pinned, buses = pins(buses, hosts), first_buses or buses
    placed = {host: list(set(pinned.get(host, ())).intersection(buses)) for host in hosts}
    homes = {bus for own in placed.values() for bus in own}
    turns = sorted(((len(placed[h]) + 1) / h.slots, i) for i, h in enumerate(hosts) if h.slots)
    if (free := [bus for bus in buses if bus not in homes]) and not turns:
        raise InputError(f"no host is left for bus {some(free)}; pin them too, or give a host slots")
    for bus in free:
        host = hosts[index := turns[0][1]]
        placed[host].append(bus)
        heapq.heapreplace(turns, ((len(placed[host]) + 1) / host.slots, index))
    return {host: sorted(own) for host, own in placed.items() if own}


def _pinned(span: range, known: set[int], host: Host) -> list[int]:
    """Bus numbers have gaps, so a range need only meet one."""
    if found := [bus for bus in known if bus in span]:
        return found
    which = span[0] if span[0] == span[-1] else f"from {span[0]} to {span[-1]}"
    raise InputError(f"{host.name}: the problem has no bus {which}")


def _words(line: str) -> list[str]:
    if (tag := re.match(r"\s*#\s*(deeds-hosts/\S+)", line)) and tag[1] != FORMAT:
        raise InputError(f"the format is {quoted(tag[1])}, but this DEEDS reads {FORMAT}")
    lexer = shlex.shlex(line.replace("\u00a0", " "), posix=True)
    lexer.whitespace_split = True
    try:
        tokens = list(lexer)
    except ValueError:
        raise InputError("a quote or a backslash is left open") from None
    words: list[str] = []
    for token in tokens:  # Spaces around "=" and after "," divide nothing.
        if len(words) > 1 and "=" not in token[1:] and (token[:1] == "=" or words[-1].endswith(("=", ","))):
            words[-1] += token
        else:
            words.append(token)
    return words


def _host(name: str, *words: str) -> Host:
    if not _NAME.fullmatch(name):
        hint = "; write a port as ssh://HOST:PORT, and slots as slots=N" if re.search(r":\d+$", name) else ""
        raise InputError(f"{quoted(name)} is not a host name{hint}")
    given: dict[str, str] = {}
    for word in words:
        key, _, value = word.partition("=")
        if (key := key.lower()) not in OPTIONS:
            hint = suggestion(key, OPTIONS) or f"; a line has one host, then any of {'=, '.join(OPTIONS)}="
            raise InputError(f"{quoted(word)} is not an option{hint}")
        if key in given or not value:
            raise InputError(f"{key}= needs one value")
        given[key] = value
    slots = given.get("slots", "0" if "buses" in given else "1")
    if not re.fullmatch(r"[0-9]{1,9}", slots):
        raise InputError(f"slots must be a whole number from 0 up, not {quoted(slots)}")
    if (backend := given.get("backend", "").lower() or None) not in (None, *BACKENDS):
        raise InputError(f"backend must be one of {', '.join(BACKENDS)}, not {quoted(backend)}")
    pinned = tuple(_span(part.strip()) for part in given.get("buses", "").split(",") if "buses" in given)
    return Host(name, int(slots), pinned, backend, given.get("deeds"))


def _span(text: str) -> range:
    if not (match := _RANGE.fullmatch(text)) or int(match[2] or match[1]) < int(match[1]):
        raise InputError(f"buses must be numbers and rising ranges, as in 1,4,10-20, not {quoted(text)}")
    return range(int(match[1]), int(match[2] or match[1]) + 1)
