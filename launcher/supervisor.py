"""Starts a machine's processes, restarts those that die, and ends them all.

As a module it serves a local run: it does its imports while the launcher still writes the bundles, and it
ends when its standard input closes. It never reads a bundle, so a fork of it knows nothing of other buses.
"""

import contextlib
import gc
import importlib
import json
import os
import re
import shutil
import signal
import socket
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

if __name__ == "__main__":
    gc.disable()  # The imports below make no garbage worth the search.

from deeds.agents.algorithms import ALGORITHMS, unpickled
from deeds.agents.backends.choice import choose_backend
from deeds.agents.settings import Settings
from deeds.cases.errors import DeedsError, RunError
from deeds.cases.remarks import some
from deeds.launcher.children import Children, children
from deeds.launcher.environment import exit_on_termination
from deeds.launcher.events import ALGORITHM_PICKLE, OUTCOME_FILE, announce
from deeds.launcher.rehearsal import WORTH_FROM_BUSES, rehearse
from deeds.launcher.roles import AgentRole, BrokerRole, Role
from deeds.protocol.access import Credentials
from deeds.protocol.codec import catalogue
from deeds.protocol.fields import field_of
from deeds.protocol.logs import log

BATCH = 32
"""Processes started in one go, during which a signal waits."""
FINAL_STATUSES = {2: "a process could not read its bundle", 4: "the broker stayed away past the timeout"}
"""Exit statuses that a process chooses, and that a restart would not change."""


def supervise(
    processes: Children,
    roles: Sequence[Role],
    restarts: int,
    is_death: Callable[[int], bool],
    on_start: Callable[[Role, int], None] = lambda role, pid: None,
) -> int:
    """Returns the broker's status, or that of the first agent to give up, or 4 once the lifeline closes."""
    running: dict[int, Role] = {}
    deaths: Counter[Role] = Counter()
    is_over = False

    def start(batch: Sequence[Role]) -> None:
        names = [_name(role) for role in batch]
        try:
            pids = processes.start(batch)
        except OSError as error:
            raise RunError(f"cannot start {some(names, 1)}: {error.strerror}") from None
        for role, pid in zip(batch, pids, strict=True):
            running[pid] = role
            on_start(role, pid)

    for first in range(0, len(roles), BATCH):
        start(roles[first : first + BATCH])
    while ended := processes.wait():
        role, status = running.pop(ended[0]), ended[1]
        if is_death(status) and not is_over:
            deaths[role] += 1
            how = f"killed by signal {-status}" if status < 0 else f"exit status {status}"
            if deaths[role] > restarts:
                again = f" after {restarts} restart{'s' * (restarts > 1)}" if restarts else ""
                raise RunError(f"{_name(role)} died ({how}){again}, on {socket.gethostname()}")
            log.warning("restarting", process=_name(role), host=socket.gethostname(), after=how)
            start([role])
        elif isinstance(role, BrokerRole) or (status and not is_over):
            return status
        elif not running:
            return 0
        else:
            is_over = True  # The broker has stopped one bus, so the run is over and none is restarted.
    return 4


def prepare(*algorithms: str) -> None:
    """Does once what every fork would otherwise do for itself."""
    catalogue()
    for kind in (Credentials, Settings, tuple[str, ...]):
        field_of(kind)
    for algorithm in algorithms:
        with contextlib.suppress(DeedsError):  # Each bus meets it again, and tells the broker.
            ALGORITHMS[algorithm].load()
    choose_backend("auto")  # Remembers whether CuPy is there, and opens no device.


def _name(role: Role) -> str:
    return "the broker" if isinstance(role, BrokerRole) else re.sub("^(bus|area)-", r"\1 ", role.name)


def _serve_launcher(folder: Path, algorithm: str, forks: int, modules: list[str]) -> None:
    with contextlib.suppress(FileNotFoundError, DeedsError):
        algorithm = unpickled((folder / ALGORITHM_PICKLE).read_bytes())
    prepare(algorithm)
    for name in modules:
        importlib.import_module(name)
    if forks >= WORTH_FROM_BUSES:
        rehearse(algorithm)
    if not (line := sys.stdin.buffer.readline()):
        return
    plan = json.loads(line)
    log.configure(*plan["logs"])
    log.context.update(bus="supervisor", phase="watch")
    agents = (
        AgentRole(bundle=str(folder / file), slot=slot, is_pickled=True, feeds=plan.get("feeds"))
        for slot, file in enumerate(plan["bundles"])
    )
    outcome = folder / OUTCOME_FILE
    with contextlib.ExitStack() as cleanup:
        try:
            processes = children(lifeline=0)
            cleanup.callback(processes.end_all)
            status = supervise(
                processes,
                [BrokerRole(folder=str(folder), **plan["broker"]), *agents],
                plan["restarts"],
                lambda status: status not in FINAL_STATUSES and not outcome.exists(),
                lambda role, pid: announce("started", role.name, pid),
            )
            if not outcome.exists():
                raise RunError(FINAL_STATUSES[status])
            announce("ended", outcome.read_bytes().hex())
        except DeedsError as error:
            announce("failed", error.exit_status, str(error))


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the launcher's to act on.
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    exit_on_termination()
    try:
        catalogue()
        # With a head start, what to prepare is known only now.
        if job := sys.argv[2:] or json.loads(sys.stdin.buffer.readline() or "[]"):
            _serve_launcher(Path(sys.argv[1]), job[0], int(job[1]), job[2:])
    finally:
        shutil.rmtree(sys.argv[1], ignore_errors=True)
    os._exit(0)
