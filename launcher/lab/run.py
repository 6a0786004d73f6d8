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
from typing import TYPE_CHECKING, Any

from deeds.agents.settings import Settings
from deeds.analysis.result import Result
from deeds.broker.open_files import shortage
from deeds.cases.errors import InputError, RunError
from deeds.cases.files import write_atomically
from deeds.cases.model.problem import Problem
from deeds.launcher.bundles import AgentBundle, BrokerBundle
from deeds.launcher.environment import child_environment, python_module
from deeds.launcher.events import BROKER_PICKLE, INTERRUPT_FILE
from deeds.launcher.following import transcript_from
from deeds.launcher.gather import completed, gather
from deeds.launcher.interruption import Interruption
from deeds.launcher.lab.fleet import Fleet
from deeds.launcher.lab.hosts import Host, pins, place
from deeds.launcher.lab.logs import Logs
from deeds.launcher.lab.piped import Piped, end_all
from deeds.launcher.lab.session import LEAST_TIMEOUT_S, Route
from deeds.launcher.splitting import cut
from deeds.protocol.access import Address
from deeds.protocol.logs import log
from deeds.protocol.messages.reports import Progress

if TYPE_CHECKING:
    from deeds.launcher.live.job import LiveJob

BROKER_LOG = "broker"
Events = queue.Queue[list[Any]]


@dataclass(frozen=True, kw_only=True)
class Launch:
    problem: Problem
    settings: Settings
    hosts: Sequence[Host]
    processes: int | None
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
    started_at = time.time()
    with running_on_hosts(launch, interruption) as (network, events):
        transcript = transcript_from(events, on_progress)
    return completed(gather(network, launch.settings, transcript, started_at), launch.problem)


@contextlib.contextmanager
def running_on_hosts(
    launch: Launch, interruption: Interruption, job: "LiveJob | None" = None
) -> Iterator[tuple[Problem, Iterator[list[Any]]]]:
    """Yields the public network, and what the broker and its supervisor announce."""
    problem = launch.problem
    if lack := shortage(forks := min(launch.processes or len(problem.buses), len(problem.buses))):
        raise InputError(lack)
    logs, events = Logs(launch.logs), Events()
    with contextlib.ExitStack() as cleanup:
        listener = cleanup.enter_context(_listen(launch.broker, forks))
        address = launch.broker or Address(*listener.getsockname())
        pinned = list(pins(problem.buses, launch.hosts).values())
        public, agents = cut(
            problem, launch.settings, address, launch.timeout, True, launch.processes, pinned
        )
        if job:
            public, agents = job.bundles(public, agents)
        by_bus = {bundle.credentials.bus: bundle for bundle in agents}
        placed = place(problem.buses, launch.hosts, list(by_bus))
        placement = {host: [by_bus[bus] for bus in buses] for host, buses in placed.items()}
        timeout_s = max(launch.timeout, LEAST_TIMEOUT_S)
        fleet = Fleet(
            Route(tuple(launch.ssh), address, launch.broker is None, timeout_s),
            logs,
            job.feeds if job else None,
        )
        cleanup.callback(fleet.close)
        fleet.check(list(placement), launch.settings.backend)
        _drop_probes(listener)
        logs.begin([BROKER_LOG, *(host.name for host in placement)])
        folder = cleanup.enter_context(_broker(launch, listener, public, events, logs, job))
        for host, bundles in placement.items():
            fleet.start(
                host, {bundle.name: bundle.to_json() for bundle in bundles}, launch.restarts, events.put
            )
        interruption.allow((folder / INTERRUPT_FILE).touch)
        yield public.network, _with_hosts(events, placement)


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
    launch: Launch,
    listener: socket.socket,
    bundle: BrokerBundle,
    events: Events,
    logs: Logs,
    job: "LiveJob | None",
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
        write_atomically(
            folder / BROKER_PICKLE, pickle.dumps(bundle if job else bundle.configuration), private=True
        )
        host, port = listener.getsockname()[:2]
        role = {
            "address": f"[{host}]:{port}" if ":" in host else f"{host}:{port}",
            "listener": listener.fileno(),
            "trace": launch.trace and str(launch.trace.absolute()),
            "tells_progress": not job,
        } | (job.broker_role() if job else {})
        plan = {"broker": role, "bundles": [], "restarts": launch.restarts, "logs": [logs.level, log.form]}
        supervisor.write(json.dumps(plan) + "\n")
        yield folder
    finally:
        end_all([supervisor])
        shutil.rmtree(folder, ignore_errors=True)


def _with_hosts(events: Events, placement: dict[Host, list[AgentBundle]]) -> Iterator[list[Any]]:
    while True:
        match event := events.get():
            case ["ended", pickled] if isinstance(outcome := pickle.loads(bytes.fromhex(pickled)), tuple):
                status, text = outcome
                yield ["failed", status, text + (_hosts_of(text, placement) if status == 4 else "")]
            case ["exited", _]:
                raise RunError("the supervisor of the broker died")
            case _:
                yield event


def _hosts_of(text: str, placement: dict[Host, list[AgentBundle]]) -> str:
    """The broker knows a host by the name that it gives itself, and only once a bus has joined from it."""
    named = set(map("-".join, re.findall(r"\b(bus|area) (\d+)", text)))
    hosts = [
        host.name
        for host, bundles in placement.items()
        if any(b.name in named or any(f"bus-{v.bus}" in named for v in b.area.buses) for b in bundles)
    ]
    return f"; see {', '.join(hosts)} of the hosts file" if hosts else ""
