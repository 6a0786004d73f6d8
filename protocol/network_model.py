"""The time that a run would take on a given network, computed without waiting. See docs/messages.md.

A bus's clock counts only work. Its lag is how much later than that clock it would be on the network, and a
message's lag is how much later than its clock it would arrive. Agents keep both as they run, and the replay
of a trace does so afterwards.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from deeds.protocol.frames import HEADER

MAX_LATENCY_MS = 1e9
MIN_BANDWIDTH_MBPS = 1e-9
"""These two keep every time finite."""


@dataclass(frozen=True)
class LinkDelay:
    """One direction of a link. A bandwidth of None has no limit."""

    sender: int
    receiver: int
    latency_ms: float
    bandwidth_mbps: float | None = None


class NetworkModel:
    """`latency_ms` and `bandwidth_mbps` hold on the links that `table` leaves out."""

    def __init__(
        self, latency_ms: float | None, bandwidth_mbps: float | None, table: Iterable[LinkDelay] | None
    ) -> None:
        self.usual = _in_seconds(latency_ms, bandwidth_mbps)
        self.by_link = {
            (link.sender, link.receiver): _in_seconds(link.latency_ms, link.bandwidth_mbps)
            for link in table or ()
        }


class BusLag:
    """Must see a bus's sends and takes in their order."""

    __slots__ = ("_bus", "_busy_until", "_network", "seconds")

    def __init__(self, bus: int, network: NetworkModel) -> None:
        self._bus, self._network, self.seconds = bus, network, 0.0
        self._busy_until: dict[int, float] = {}

    def send(self, receiver: int, clock: float, size: int) -> float:
        """The lag of a message with `size` bytes of payload. It waits for those before it on its link."""
        latency, per_byte = self._network.by_link.get((self._bus, receiver), self._network.usual)
        if not per_byte:
            return self.seconds + latency
        start = max(clock + self.seconds, self._busy_until.get(receiver, 0.0))
        end = self._busy_until[receiver] = start + (HEADER.size + size) * per_byte
        return end + latency - clock

    def take(self, ready: float, clock: float, lag: float) -> None:
        """The bus, whose own clock reads `ready`, waits for the message with this clock and lag."""
        self.seconds = max(ready + self.seconds, clock + lag) - max(ready, clock)


def _in_seconds(latency_ms: float | None, bandwidth_mbps: float | None) -> tuple[float, float]:
    """For each message, and for each byte."""
    return (latency_ms or 0.0) / 1e3, 8e-6 / bandwidth_mbps if bandwidth_mbps else 0.0
