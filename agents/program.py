"""How an algorithm talks without doing I/O: it is a generator that yields what it wants done.

A program always names the neighbour that it waits for, and each link keeps its order. So what it
computes and sends cannot depend on timing. (The exceptions, the first DFS token and a relayed message,
are each the only one that can arrive.)
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.base import Message
from deeds.protocol.messages.reports import Progress
from deeds.protocol.messages.waiting import Blocked


@dataclass(slots=True)
class Send:
    receiver: int
    message: Message


@dataclass(slots=True)
class Wait:
    """Resumes with (sender, message): the next one from `sender`, or from anyone if that is None."""

    sender: int | None
    routes: dict[tuple[int, str], int] | None = None
    """By sender and name of a message: the bus to which the program would merely pass it on."""
    due: Callable[[], str] | None = None
    has_finished: bool = False
    """These two only describe a deadlock: what is due, and whether the algorithm has returned here."""

    def told(self, bus: int) -> Blocked:
        due = self.due() if self.due else Blocked.due
        return Blocked(bus=bus, sender=self.sender, due=due, has_finished=self.has_finished)


T = TypeVar("T")
M = TypeVar("M", bound=Message)
Kinds: TypeAlias = tuple[type[Message], ...]
Program: TypeAlias = Generator[Send | Wait | Progress, Any, T]


def receive_from_any(kind: type[M]) -> Program[tuple[int, M]]:
    sender, message = yield Wait(None)
    return sender, _expect(sender, message, kind)


def receive(sender: int, kind: type[M]) -> Program[M]:
    _, message = yield Wait(sender)
    return _expect(sender, message, kind)


def relay(parent: int, down: Kinds, child: int, up: Kinds, last: type[M]) -> Program[M]:
    """Passes these kinds of message on, which need not be decoded, until the parent sends `last`."""
    routes = {(parent, kind.__name__): child for kind in down} | {
        (child, kind.__name__): parent for kind in up
    }
    while True:
        sender, message = yield Wait(None, routes)
        if (receiver := routes.get((sender, name := type(message).__name__))) is not None:
            yield Send(receiver, message)
        elif sender == parent:
            return _expect(sender, message, last)
        else:
            raise ProtocolError(f"bus {sender} sent {name} out of turn")


def _expect(sender: int, message: Message, kind: type[M]) -> M:
    if not isinstance(message, kind):
        raise ProtocolError(f"bus {sender} sent {type(message).__name__} where {kind.__name__} was due")
    return message
