"""Follows one bus's sends and takes, for the network's time and for a trace. Other runs have none."""

from collections.abc import Callable

from deeds.protocol.events import REPORTED, SENT, TAKEN, EventLog
from deeds.protocol.network_model import BusLag, NetworkModel
from deeds.protocol.session import Parcel


class Timekeeper:
    __slots__ = ("_bus", "_events", "_lag", "_post")

    def __init__(
        self,
        bus: int,
        post: Callable[[int, Parcel], None],
        network: NetworkModel | None,
        events: EventLog | None,
    ) -> None:
        self._bus, self._post, self._events = bus, post, events
        self._lag = BusLag(bus, network) if network else None

    def post(self, receiver: int, parcel: Parcel) -> None:
        """Passes a message on with its lag. One for the gatherer crosses no link."""
        bus, lag = self._bus, self._lag
        if self._events:
            self._events.add(REPORTED if receiver == bus else SENT, bus, receiver, parcel.clock)
        if lag:
            seconds = lag.seconds if receiver == bus else lag.send(receiver, parcel.clock, len(parcel.body))
            parcel = tuple.__new__(Parcel, (*parcel[:-1], seconds))
        self._post(receiver, parcel)

    def take(self, parcel: Parcel, ready: float) -> None:
        """`ready` is the bus's clock before the message moves it."""
        if self._events:
            self._events.add(TAKEN, parcel.sender, self._bus, ready)
        if self._lag:
            self._lag.take(ready, parcel.clock, parcel.lag)
