"""A run whose buses are on other machines. The broker is a process on this one."""

import contextlib
import functools
import json
import os
import pickle
import queue
import re
import shutil
import socket
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from deeds.agents.settings import Settings
from deeds.analysis.result import Result
from deeds.broker.configuration import Transcript
from deeds.broker.open_files import shortage
from deeds.cases.errors import InputError, RunError
from deeds.cases.files import write_atomically
from deeds.cases.model.problem import Problem
from deeds.cases.split import public_part
from deeds.launcher.bundles import BROKER_FILE, bus_file
from deeds.launcher.environment import child_environment, python_module
from deeds.launcher.events import INTERRUPT_FILE, run_failure
from deeds.launcher.gather import completed, gather
from deeds.launcher.interruption import Interruption
from deeds.launcher.lab.fleet import Fleet
from deeds.launcher.lab.hosts import Host
from deeds.launcher.lab.logs import Logs
from deeds.launcher.lab.piped import Piped, end_all
from deeds.launcher.lab.session import LEAST_TIMEOUT_S, Route
from deeds.launcher.splitting import make_bundles
from deeds.protocol.access import Address
from deeds.protocol.codec import decode
from deeds.protocol.logs import log
from deeds.protocol.messages.reports import Progress

BROKER_LOG = "broker"
Events = queue.Queue[list[Any]]


@dataclass(frozen=True, kw_only=True)
class Launch:
    problem: Problem
    settings: Settings
    placement: dict[Host, list[int]]
    ssh: Sequence[str]
    broker: Address | None
    """This machine, as the hosts know it. Without it, each host's SSH session carries its messages."""
    trace: Path | None
    logs: Path | None
    restarts: int
    timeout: float


def solve_on_hosts(
    launch: Launch, on_progress: Callable[[Progress], None], interruption: Interruption
) -> Result:
    """A checked result. No process and no key outlives the call, here or there."""
    started_at, problem = time.time(), launch.problem
    if lack := shortage(len(problem.buses)):
        raise InputError(lack)
    logs, events = Logs(launch.logs), Events()
    with contextlib.ExitStack() as cleanup:
        listener = cleanup.enter_context(_listen(launch.broker, len(problem.buses)))
        address = launch.broker or Address(*listener.getsockname())
        bundles = dict(make_bundles(problem, launch.settings, address, timeout=launch.timeout))
        timeout_s = max(launch.timeout, LEAST_TIMEOUT_S)
        fleet = Fleet(Route(tuple(launch.ssh), address, launch.broker is None, timeout_s), logs)
        cleanup.callback(fleet.close)
        fleet.check(list(launch.placement), launch.settings.backend)
        _drop_probes(listener)
        logs.begin([BROKER_LOG, *(host.name for host in launch.placement)])
        folder = cleanup.enter_context(_broker(launch, listener, bundles[BROKER_FILE], events, logs))
        for host, buses in launch.placement.items():
            fleet.start(host, {bus: bundles[bus_file(bus)] for bus in buses}, launch.restarts, events.put)
        interruption.allow((folder / INTERRUPT_FILE).touch)
        transcript = _follow(events, on_progress, launch.placement)
    return completed(gather(public_part(problem), launch.settings, transcript, started_at), problem)


def _listen(sought: Address | None, buses: int) -> socket.socket:
    family = socket.AF_INET6 if sought and sought.is_ipv6 else socket.AF_INET
    where = ("", sought.port) if sought else ("127.0.0.1", 0)
    try:
        listener = socket.create_server(where, family=family, backlog=buses + 128)
    except OSError as error:
        raise InputError(f"cannot listen on port {where[1]}: {os.strerror(error.errno or 0)}") from None
    listener.setblocking(False)
    return listener


def _drop_probes(listener: socket.socket) -> None:
    """The hosts have tried the port, and the broker would log them as unknown peers."""
    with contextlib.suppress(OSError):
        while True:
            listener.accept()[0].close()


@contextlib.contextmanager
def _broker(
    launch: Launch, listener: socket.socket, bundle: str, events: Events, logs: Logs
) -> Iterator[Path]:
    """A local run's supervisor, given no buses, restarts the broker and clears up even after our SIGKILL."""
    folder = Path(tempfile.mkdtemp(prefix="deeds-"))
    supervisor = Piped(
        python_module("deeds.launcher.supervisor", str(folder), launch.settings.algorithm, "0"),
        events.put,
        functools.partial(logs.write, BROKER_LOG),
        drain_s=None,
        env=child_environment(),
        pass_fds=(listener.fileno(),),
    )
    try:
        write_atomically(folder / BROKER_FILE, bundle, private=True)
        host, port = listener.getsockname()[:2]
        role = {
            "address": f"[{host}]:{port}" if ":" in host else f"{host}:{port}",
            "listener": listener.fileno(),
            "trace": launch.trace and str(launch.trace.absolute()),
            "tells_progress": True,
        }
        plan = {"broker": role, "buses": [], "restarts": launch.restarts, "logs": [logs.level, log.form]}
        supervisor.write(json.dumps(plan) + "\n")
        yield folder
    finally:
        end_all([supervisor])
        shutil.rmtree(folder, ignore_errors=True)


def _follow(
    events: Events, on_progress: Callable[[Progress], None], placement: dict[Host, list[int]]
) -> Transcript:
    while True:
        match events.get():
            case ["progress", body]:
                progress = decode("Progress", bytes.fromhex(body))
                assert isinstance(progress, Progress)
                on_progress(progress)
            case ["failed", status, text]:
                raise run_failure(status, text)
            case ["ended", pickled]:
                outcome = pickle.loads(bytes.fromhex(pickled))
                if isinstance(outcome, Transcript):
                    return outcome
                status, text = outcome
                raise run_failure(status, text + (_hosts_of(text, placement) if status == 4 else ""))
            case ["exited", _]:
                raise RunError("the supervisor of the broker died")


def _hosts_of(text: str, placement: dict[Host, list[int]]) -> str:
    """The broker knows a host by the name that it gives itself, and only once a bus has joined from it."""
    named = set(map(int, re.findall(r"\bbus (\d+)", text)))
    hosts = [host.name for host, buses in placement.items() if named.intersection(buses)]
    return f"; see {', '.join(hosts)} of the hosts file" if hosts else ""
