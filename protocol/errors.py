"""What goes wrong on the wire."""

INTERRUPTED = 130
"""The exit status after Ctrl-C."""
NOTHING_YET = "interrupted before the first schedule"


class ProtocolError(Exception):
    """A peer sent something that the protocol does not allow."""


class AbandonedError(Exception):
    """The broker has opened a new attempt, so the solve must begin again."""


class StoppedError(Exception):
    """The run is over for this bus. `status` is 0 if it ended well."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status
