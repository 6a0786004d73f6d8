"""What goes wrong on the wire."""


class ProtocolError(Exception):
    """A peer sent something that the protocol does not allow."""
