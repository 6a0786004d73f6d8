"""Messages that end the run of an algorithm that uses the public interface."""

from deeds.protocol.messages.base import Message, record


@record
class Finished(Message):
    """Up: whether every bus of the subtree has a schedule. Down: whether every bus of the tree has."""

    TYPE = "TOTAL"
    scheduled: bool
    reason: str | None = None
    """Up: the first that a bus gave for having none."""
