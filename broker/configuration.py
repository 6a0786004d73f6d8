"""The broker's input and output."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from deeds.protocol.access import Terms, check_keys
from deeds.protocol.messages.control import Recovery
from deeds.protocol.session import Parcel

Orders = Callable[[bool], Iterable[Parcel]]
"""In a live run: what the gatherer sends at the start of an attempt, given whether a fault opened it.

Each parcel's `sender` is the bus that gets it.
"""


@dataclass(frozen=True)
class Member:
    """A bus that may join, with its public key and the buses that it may write to."""

    bus: int
    key: str
    neighbours: tuple[int, ...]
    area: int | None = None
    """The buses of an area share one process, which joins with the key of the first."""


@dataclass(frozen=True, kw_only=True)
class RunConfiguration:
    terms: Terms
    secret_key: str = field(repr=False)
    members: tuple[Member, ...] = field(metadata={"key": "seats"})

    def __post_init__(self) -> None:
        check_keys(self.secret_key, *{member.key for member in self.members})
        links = {(member.bus, neighbour) for member in self.members for neighbour in member.neighbours}
        if any((there, here) not in links or here == there for here, there in links):
            raise ValueError("neighbours must be two members that name each other")

    def processes(self) -> list[Member]:
        """The first bus of each."""
        first = {member.area: member for member in reversed(self.members)}
        return [member for member in self.members if member.area is None or member is first[member.area]]


@dataclass(frozen=True)
class AgentReport:
    """Where a bus ran, and what it sent to the gatherer. The last parcel is its report."""

    host: str
    pid: int
    parcels: list[Parcel]


@dataclass(frozen=True, kw_only=True)
class Transcript:
    buses: dict[int, AgentReport]
    traffic: dict[str, Any]
    """As `messages` in a result."""
    recoveries: tuple[Recovery, ...]
    ready_at: float
    """When the last bus first joined, by time.time()."""
    finished_at: float
    interrupted: bool = False
    """Whether the roots were asked for their best schedule so far."""


class BrokerError(Exception):
    """The run cannot start (status 2) or go on (4), or was interrupted (130). The text is for the user."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status
