"""What an idle process adds to its heartbeat, so that the broker can see a deadlock."""

from deeds.protocol.messages.base import Message, record


@record
class Blocked:
    """A bus that cannot go on until a message comes."""

    bus: int
    sender: int | None
    """None if any neighbour will do."""
    due: str = "a message"
    has_finished: bool = False
    """Whether its algorithm has returned, and it only waits for the others."""


@record
class Waiting(Message):
    """The process has dealt with this many frames of the attempt, and none of its buses can go on."""

    TYPE = "CONTROL"
    frames_in: int
    buses: tuple[Blocked, ...]
