"""What each process of a supervised run does. As a module, it runs the one role in its argument."""

import contextlib
import gc
import io
import json
import os
import pickle
import signal
import sys
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from deeds.agents.shell import serve
from deeds.broker.configuration import BrokerError, Orders, RunConfiguration, Transcript
from deeds.broker.server import Broker
from deeds.cases.errors import DeedsError, InputError
from deeds.launcher.bundles import AgentBundle, BrokerBundle, read_agent_bundle
from deeds.launcher.environment import collect_rarely, exit_with
from deeds.launcher.events import BROKER_PICKLE, INTERRUPT_FILE, OUTCOME_FILE, announce
from deeds.protocol.access import Address
from deeds.protocol.errors import StoppedError
from deeds.protocol.logs import log
from deeds.protocol.session import Parcel

if TYPE_CHECKING:
    from deeds.agents.live_area import LiveArea


@dataclass(frozen=True, kw_only=True)
class AgentRole:
    bundle: str
    slot: int = 0
    broker: str | None = None
    """If given, this and `backend` replace what the bundle says."""
    backend: str | None = None
    is_pickled: bool = False
    """Only in a local run, whose launcher wrote the bundle to a private folder."""
    feeds: str | None = None
    """In a live run: the folder that holds a folder for each bus's owner."""

    @cached_property
    def name(self) -> str:
        return Path(self.bundle).stem

    def run(self) -> int:
        usual = collect_rarely()
        sys.stdout = sys.stderr  # For an algorithm's `print`: the launcher takes only events from the other.
        bundle: AgentBundle = _unpickled(self.bundle) if self.is_pickled else read_agent_bundle(self.bundle)
        credentials, settings, view = bundle.credentials, bundle.settings, bundle.area
        if len(view.buses) == 1:  # Thousands of such processes may share the memory.
            gc.set_threshold(*usual)
        if self.broker:
            credentials = replace(
                credentials, terms=replace(credentials.terms, broker=Address.parse(self.broker))
            )
        if self.backend:
            settings = replace(settings, backend=self.backend)

        def conclude(stop: StoppedError) -> int:
            if stop.status:
                sys.stderr.write(f"error: {bundle.name.replace('-', ' ')} stops: {stop}\n")
            return stop.status

        # A join cannot be interrupted, so the heartbeat thread ends the process.
        if live := self._live_area(bundle):
            gc.freeze()  # The collection after each cycle then has little to search.
        return conclude(
            serve(view, settings, credentials, self.slot, lambda why: os._exit(conclude(why)), live)
        )

    def _live_area(self, bundle: AgentBundle) -> "LiveArea | None":
        if bundle.actuals is None:
            if self.feeds:
                raise InputError(
                    f"--feeds is for a live run, and {self.bundle} was split without --lookahead"
                )
            return None
        from deeds.agents.live_area import LiveArea

        if any(view.network and view.interior_point for view in bundle.area.buses):
            import deeds.agents.interior.root.search  # noqa: F401 (or the first deadline would count it)
        return LiveArea(bundle.area, bundle.actuals, Path(self.feeds).expanduser() if self.feeds else None)


@dataclass(frozen=True, kw_only=True)
class BrokerRole:
    """A local run's broker. It leaves its transcript, or why there is none, in the run's private folder."""

    folder: str
    address: str
    listener: int | None
    trace: str | None
    tells_progress: bool
    journal: str | None = None
    """Of a live run. Its steps are in that file, so it leaves no transcript."""
    is_on_request: bool = False
    name = "broker"

    def run(self) -> int:
        log.context.update(bus="broker", phase="relay")
        folder = Path(self.folder)
        given = _unpickled(str(folder / BROKER_PICKLE))
        outcome: Transcript | tuple[int, str] | None = None
        try:
            if self.journal:
                self._operate(given, Path(self.journal))
            else:
                outcome = self._broker(given).run()
        except BrokerError as error:
            outcome = error.status, str(error)
        except DeedsError as error:
            outcome = error.exit_status, str(error)
        (folder / "draft").write_bytes(pickle.dumps(outcome))
        (folder / "draft").replace(folder / OUTCOME_FILE)
        # The supervisor ends the agents. Closing the sockets one by one would only take time.
        os._exit(0)

    def _broker(self, configuration: RunConfiguration, orders: Orders | None = None) -> Broker:
        return Broker(
            configuration,
            Address.parse(self.address),
            listener=self.listener,
            trace=Path(self.trace) if self.trace else None,
            on_progress=self._announce,
            is_interrupted=Path(self.folder, INTERRUPT_FILE).exists,
            orders=orders,
        )

    def _operate(self, bundle: BrokerBundle, path: Path) -> None:
        from deeds.launcher.live.broker_loop import BrokerLoop
        from deeds.launcher.live.journal import Journal
        from deeds.launcher.live.requests import read_request

        assert bundle.live
        journal = Journal(path, bundle.live.identity)
        with journal.locked():
            request = partial(read_request, Path(self.folder)) if self.is_on_request else None
            loop = BrokerLoop(bundle, journal, request)
            loop.run(self._broker(bundle.configuration, loop.orders), lambda: announce("committed"))

    def _announce(self, parcel: Parcel) -> None:
        if self.tells_progress:
            announce("progress", parcel.body.hex())


Role = AgentRole | BrokerRole


def _unpickled(path: str) -> Any:
    with io.FileIO(path) as file:
        return pickle.loads(file.readall())


def run_role(role: Role, lifeline: int) -> int:
    """Runs a role in a child process, which ends as soon as the other end of `lifeline` closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with contextlib.suppress(OSError):  # Names the process for ps and top, on Linux.
        comm = os.open("/proc/self/comm", os.O_WRONLY)
        os.write(comm, f"deeds-{role.name}".encode(errors="replace"))
        os.close(comm)
    exit_with(lifeline)
    try:
        return role.run()
    except DeedsError as error:
        sys.stderr.write(f"error: {error}\n")
        return error.exit_status


if __name__ == "__main__":
    fields, level, form = json.loads(sys.argv[1])
    log.configure(level, form)
    sys.exit(run_role(AgentRole(**fields) if "bundle" in fields else BrokerRole(**fields), 0))
