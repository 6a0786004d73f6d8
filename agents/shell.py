"""Connects the I/O-free agents of a process to its channel to the broker."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from deeds.agents.area import Area
from deeds.agents.backends.choice import choose_backend
from deeds.agents.backends.interface import Backend
from deeds.agents.program import Program
from deeds.agents.settings import Settings
from deeds.cases.errors import InputError
from deeds.cases.view import AreaView
from deeds.protocol.access import Credentials
from deeds.protocol.channel import Channel
from deeds.protocol.codec import decode
from deeds.protocol.errors import AbandonedError, ProtocolError, StoppedError
from deeds.protocol.logs import log
from deeds.protocol.messages.control import ErrorReport
from deeds.protocol.messages.cycles import CycleOrder, Handover
from deeds.protocol.messages.reports import Report

if TYPE_CHECKING:
    from deeds.agents.live.bus import LiveBus

LiveBuses = Mapping[int, "LiveBus"]


def serve(
    view: AreaView,
    settings: Settings,
    credentials: Credentials,
    slot: int,
    interrupt: Callable[[StoppedError], None],
    live: LiveBuses | None = None,
) -> StoppedError:
    """Solves, again if need be, until the run is over. `interrupt` is called if that happens mid-join.

    In a live run, each attempt begins with the gatherer's order for the buses in `live`.
    """
    log.context.update(bus=credentials.bus, phase="join")
    channel = Channel(credentials, interrupt)
    try:
        while True:
            # Even a bus that has reported stays, because another's fault makes all begin again.
            channel.begin()
            log.info("solving", broker=str(credentials.terms.broker))
            if failure := _try(view, settings, slot, channel, live):
                channel.report_error(failure)
    except StoppedError as stop:
        return stop
    finally:
        channel.close()


def _try(
    view: AreaView, settings: Settings, slot: int, channel: Channel, live: LiveBuses | None
) -> ErrorReport | None:
    area = None
    try:
        backend = choose_backend(settings.backend, slot)
        programs = _as_ordered(live, settings, backend, channel) if live else None
        area = Area(view, settings, backend, channel, programs, channel.event_log())
        area.run()
        log.info("reported", phase="done")
    except AbandonedError:
        log.info("starting over")
    except StoppedError:
        raise
    except ProtocolError as error:
        log.warning("rejected", reason=str(error))
        return ErrorReport(cause="bad message", text=str(error))
    except InputError as error:
        return ErrorReport(cause="refused", text=str(error))
    except MemoryError:
        return ErrorReport(
            cause="crashed", text="it ran out of memory; lower --memory-mb, or use a coarser --step"
        )
    except Exception as error:
        bus = area.bus if area else view.buses[0].bus
        log.error("crashed", bus=bus, exc_info=error)
        return ErrorReport(cause="crashed", text=f"{type(error).__name__}: {error}", bus=bus)
    return None


def _as_ordered(
    live: LiveBuses, settings: Settings, backend: Backend, channel: Channel
) -> dict[int, Program[Report]]:
    """The gatherer's messages come before any bus's, and the order is the last of them."""
    handovers: dict[int, Handover] = {}
    while True:
        receiver, parcel = channel.receive()
        message = decode(parcel.name, parcel.body)
        if parcel.sender != receiver or not isinstance(message, Handover | CycleOrder):
            raise ProtocolError(f"bus {parcel.sender} sent {parcel.name} before the gatherer's order")
        if isinstance(message, Handover):
            handovers[receiver] = message
        elif handovers.keys() == live.keys():
            return {
                bus: agent.program(message, handovers[bus], settings, backend, channel.is_interrupted)
                for bus, agent in live.items()
            }
        else:
            raise ProtocolError("the gatherer's order came without a handover for each bus")
