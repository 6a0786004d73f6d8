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
from functools import cached_property
from pathlib import Path
from typing import Any

from deeds.agents.shell import serve
from deeds.broker.configuration import BrokerError
from deeds.broker.server import Broker
from deeds.cases.errors import DeedsError
from deeds.launcher.bundles import AgentBundle, read_agent_bundle
from deeds.launcher.environment import collect_rarely, exit_with
from deeds.launcher.events import BROKER_PICKLE, INTERRUPT_FILE, OUTCOME_FILE, announce
from deeds.protocol.access import Address
from deeds.protocol.errors import StoppedError
from deeds.protocol.logs import log
from deeds.protocol.session import Parcel


@dataclass(frozen=True, kw_only=True)
class AgentRole:
    bundle: str
    slot: int = 0
    broker: str | None = None
    """If given, this and `backend` replace what the bundle says."""
    backend: str | None = None
    is_pickled: bool = False
    """Only in a local run, whose launcher wrote the bundle to a private folder."""

    @cached_property
    def name(self) -> str:
        return Path(self.bundle).stem

    def run(self) -> int:
        usual = collect_rarely()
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
        return conclude(serve(view, settings, credentials, self.slot, lambda why: os._exit(conclude(why))))


@dataclass(frozen=True, kw_only=True)
class BrokerRole:
    """A local run's broker. It leaves its transcript, or why there is none, in the run's private folder."""

    folder: str
    address: str
    listener: int | None
    trace: str | None
    tells_progress: bool
    name = "broker"

    def run(self) -> int:
        log.context.update(bus="broker", phase="relay")
        folder = Path(self.folder)
        try:
            broker = Broker(
                _unpickled(str(folder / BROKER_PICKLE)),
                Address.parse(self.address),
                listener=self.listener,
                trace=Path(self.trace) if self.trace else None,
                on_progress=self._announce,
                is_interrupted=(folder / INTERRUPT_FILE).exists,
            )
            outcome = pickle.dumps(broker.run())
        except BrokerError as error:
            outcome = pickle.dumps((error.status, str(error)))
        (folder / "draft").write_bytes(outcome)
        (folder / "draft").replace(folder / OUTCOME_FILE)
        # The supervisor ends the agents. Closing the sockets one by one would only take time.
        os._exit(0)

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
