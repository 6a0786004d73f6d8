"""The SSH sessions of a run: checks every host, keeps each one's buses running, and ends them all."""

import functools
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from deeds.cases.errors import DeedsError, InputError, RunError
from deeds.cases.remarks import notify, some
from deeds.launcher.events import run_failure
from deeds.launcher.lab.hosts import Host
from deeds.launcher.lab.logs import Logs
from deeds.launcher.lab.piped import end_all
from deeds.launcher.lab.remote import versions
from deeds.launcher.lab.session import Route, Session
from deeds.protocol.logs import log

LOGINS_AT_ONCE = 8
"""sshd, on a jump host too, begins to refuse at 10."""
RETRY_S = 1.0


class Fleet:
    def __init__(self, route: Route, logs: Logs, feeds: str | None = None) -> None:
        self._route, self._logs, self._feeds = route, logs, feeds
        self._sessions: dict[Host, Session] = {}
        self._lock, self._closed = threading.Lock(), threading.Event()

    def check(self, hosts: list[Host], backend: str) -> None:
        """Raises one error that names every unfit host, before any has been sent a bundle."""

        def fault(host: Host) -> DeedsError | None:
            try:
                self._open(host).check(backend)
            except DeedsError as error:
                return error
            return None

        pool = ThreadPoolExecutor(LOGINS_AT_ONCE)
        try:
            faults = {host: error for host, error in zip(hosts, pool.map(fault, hosts), strict=True) if error}
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # After Ctrl-C, `close` ends those that wait.
        if faults:
            lines = "".join(f"\n  {host.name}: {error}" for host, error in faults.items())
            raise InputError(f"{len(faults)} of {len(hosts)} hosts cannot take part:{lines}")
        for name, ours in versions().items():
            theirs = {host.name: self._sessions[host].versions.get(name) for host in hosts}
            if others := [f"{version} on {host}" for host, version in theirs.items() if version != ours]:
                notify(
                    f"{name} is {ours} here but {some(others)}, so the schedule may differ from a local run's"
                )

    def start(
        self, host: Host, bundles: dict[str, str], restarts: int, tell: Callable[[list[Any]], None]
    ) -> None:
        """`bundles` are by name. `tell` gets ["failed", status, text] if the host ends the run."""

        def keep() -> None:
            try:
                self._keep_running(host, {f"{name}.json": text for name, text in bundles.items()}, restarts)
            except DeedsError as error:
                kinds, numbers = zip(*(name.split("-") for name in bundles), strict=True)
                tell(["failed", error.exit_status, f"{host.name}, with {kinds[0]} {some(numbers)}: {error}"])

        threading.Thread(target=keep, daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._closed.set()
        end_all([session.child for session in self._sessions.values()])
        for session in self._sessions.values():
            session.close_tunnel()

    def _open(self, host: Host) -> Session:
        with self._lock:
            if self._closed.is_set():
                raise RunError("the run is over")
            session = Session(host, self._route, functools.partial(self._logs.write, host.name))
            self._sessions[host] = session
        session.greet()
        return session

    def _keep_running(self, host: Host, bundles: dict[str, str], restarts: int) -> None:
        flags = ["--restarts", str(restarts), "--log-level", self._logs.level, "--log-format", log.form]
        flags += [f"--feeds={self._feeds}"] if self._feeds else []
        for left in range(restarts, -1, -1):
            session = self._sessions[host]
            status = session.run(bundles, flags)
            if self._closed.is_set() or status == 0:
                return
            if status in (2, 4):
                raise run_failure(status, session.last_message or "its buses stopped")
            if not left:
                raise RunError(f"its session ended (exit status {status}), and no restart is left")
            log.warning("restarting", host=host.name, after=f"exit status {status}")
            if not self._reopen(host):
                return

    def _reopen(self, host: Host) -> bool:
        """For as long as it takes: the broker decides when a bus has stayed away too long."""
        while not self._closed.is_set():
            self._sessions[host].child.end(0)
            self._sessions[host].close_tunnel()
            try:
                self._open(host)
            except DeedsError as error:
                log.info("cannot log in", host=host.name, reason=str(error))
                self._closed.wait(RETRY_S)
            else:
                return True
        return False
