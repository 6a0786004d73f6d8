"""The buses of one process through a live run: their programs for each order, and their owners' feeds."""

from pathlib import Path

from deeds.agents.backends.interface import Backend
from deeds.agents.feed import Feed
from deeds.agents.live.bus import LiveBus
from deeds.agents.program import Program
from deeds.agents.settings import Settings
from deeds.cases.live.changes import Changes
from deeds.cases.live.folder import bus_folder
from deeds.cases.view import AreaView
from deeds.protocol.channel import Channel
from deeds.protocol.codec import decode
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.cycles import CycleOrder, Handover
from deeds.protocol.messages.reports import Report


class LiveArea:
    """`feeds` holds a folder for each bus's owner."""

    def __init__(self, area: AreaView, actuals: Changes, feeds: Path | None) -> None:
        self._feeds = {v.bus: Feed(bus_folder(feeds, v.bus), v.own) for v in area.buses} if feeds else {}
        self._buses = {v.bus: LiveBus(v, actuals.of(v.own), self._feeds.get(v.bus)) for v in area.buses}
        self._horizon = area.buses[0].horizon
        self._paused_before: int | None = None

    def programs(self, channel: Channel, settings: Settings, backend: Backend) -> dict[int, Program[Report]]:
        """The gatherer's messages come before any bus's, and the order is the last of them."""
        self._paused_before = None
        handovers: dict[int, Handover] = {}
        while True:
            receiver, parcel = channel.receive()
            message = decode(parcel.name, parcel.body)
            if parcel.sender != receiver or not isinstance(message, Handover | CycleOrder):
                raise ProtocolError(f"bus {parcel.sender} sent {parcel.name} before the gatherer's order")
            if isinstance(message, CycleOrder):
                break
            handovers[receiver] = message
        if handovers.keys() != self._buses.keys():
            raise ProtocolError("the gatherer's order came without a handover for each bus")
        if message.mode == "publish" and message.first < self._horizon:
            self._paused_before = message.first
        return {
            bus: agent.program(message, handovers[bus], settings, backend, channel.is_interrupted)
            for bus, agent in self._buses.items()
        }

    def watch(self) -> None:
        """Between cycles, so that an owner soon learns of a refusal, and no good update is overwritten."""
        if self._paused_before is not None:
            for feed in self._feeds.values():
                feed.poll(self._paused_before)
