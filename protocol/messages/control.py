"""What an agent and the broker tell each other. None of it is relayed."""

from typing import Literal

from deeds.protocol.messages.base import Message, record

Fault = Literal["agent restarted", "broker restarted", "messages lost", "bad message"]


@record
class Recovery:
    """Why the solve began again. `bus` is None if it was the broker that restarted."""

    cause: Fault
    bus: int | None = None


@record
class Hello(Message):
    """The last three fields let a restarted broker account for what went before it."""

    TYPE = "CONTROL"
    run: str
    host: str
    pid: int
    recoveries: tuple[Recovery, ...] = ()
    sent_count: int = 0
    sent_bytes: int = 0


@record
class Welcome(Message):
    """Opens an attempt at the solve."""

    TYPE = "CONTROL"
    heartbeat_s: float
    recoveries: tuple[Recovery, ...] = ()
    is_traced: bool = False
    """Whether the broker wants the order of each bus's sends and takes."""


@record
class ErrorReport(Message):
    """The attempt cannot go on. After a refusal or a crash, another would end the same way."""

    TYPE = "CONTROL"
    cause: Literal["messages lost", "bad message", "refused", "crashed"]
    text: str = ""
    bus: int | None = None
    """Which of the process's buses crashed."""
    traceback: str | None = None
    """Of an algorithm that uses the public interface."""


@record
class Shutdown(Message):
    """The run is over for the receiver, which exits with this status."""

    TYPE = "CONTROL"
    status: Literal[0, 2, 4] = 0
    text: str = ""
