"""Connects the I/O-free agents of a process to its channel to the broker."""

import gc
from collections.abc import Callable
from typing import TYPE_CHECKING

from deeds.agents.area import Area
from deeds.agents.backends.choice import choose_backend
from deeds.agents.failures import AlgorithmError
from deeds.agents.settings import Settings
from deeds.cases.errors import InputError
from deeds.cases.view import AreaView
from deeds.protocol.access import Credentials
from deeds.protocol.channel import Channel
from deeds.protocol.errors import AbandonedError, ProtocolError, StoppedError
from deeds.protocol.logs import log
from deeds.protocol.messages.control import ErrorReport

if TYPE_CHECKING:
    from deeds.agents.live_area import LiveArea


def serve(
    view: AreaView,
    settings: Settings,
    credentials: Credentials,
    slot: int,
    interrupt: Callable[[StoppedError], None],
    live: "LiveArea | None" = None,
) -> StoppedError:
    """Solves, again if need be, until the run is over. `interrupt` is called if that happens mid-join.

    In a live run, each attempt begins with the gatherer's order, which `live` takes.
    """
    log.context.update(bus=credentials.bus, phase="join")
    channel = Channel(credentials, interrupt)
    try:
        while True:
            # Even a bus that has reported stays, because another's fault makes all begin again.
            channel.begin(live.watch if live else None)
            log.info("solving", broker=str(credentials.terms.broker))
            if failure := _try(view, settings, slot, channel, live):
                channel.report_error(failure)
            if live:  # Each solve leaves reference cycles, and the collector otherwise runs rarely.
                gc.collect()
    except StoppedError as stop:
        return stop
    finally:
        channel.close()


def _try(
    view: AreaView, settings: Settings, slot: int, channel: Channel, live: "LiveArea | None"
) -> ErrorReport | None:
    area = None
    try:
        backend = choose_backend(settings.backend, slot)
        programs = live.programs(channel, settings, backend) if live else None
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
    except AlgorithmError as error:
        return ErrorReport(cause="crashed", text=error.text, bus=error.bus, traceback=error.trace)
    except MemoryError:
        return ErrorReport(
            cause="crashed", text="it ran out of memory; lower --memory-mb, or use a coarser --step"
        )
    except Exception as error:
        bus = area.bus if area else view.buses[0].bus
        log.error("crashed", bus=bus, exc_info=error)
        return ErrorReport(cause="crashed", text=f"{type(error).__name__}: {error}", bus=bus)
    return None
