"""One SSH session with one host, through the system's own client."""

import contextlib
import queue
import re
import subprocess
import sysconfig
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from deeds.cases.errors import InputError, RunError
from deeds.launcher.lab.hosts import Host
from deeds.launcher.lab.piped import Piped
from deeds.protocol.access import Address
from deeds.protocol.frames import VERSION

# The only text that a shell there reads, and the same in sh, csh and fish. The paths come on standard input.
REMOTE_COMMAND = (
    "sh -c 'IFS= read -r first; IFS= read -r second; "
    'for d in "$first" "$second"; do command -v -- "$d" >/dev/null && exec "$d" launch --far-end; done; '
    "exit 127'"
)
SSH_FAILED, NOT_FOUND = 255, 127
LEAST_TIMEOUT_S = 30.0
# Nobody can answer a prompt, and on a shared connection ssh tells the tunnel's port only when verbose.
_OPTIONS = ("BatchMode=yes", "LogLevel=VERBOSE", "RemoteCommand=none", "ExitOnForwardFailure=no")
_SSH_STATUS = ("Authenticated ", "Transferred: ", "Bytes per second: ")


@dataclass(frozen=True)
class Route:
    """How hosts are reached, and how they reach the broker."""

    ssh: tuple[str, ...]
    broker: Address
    is_tunnelled: bool
    timeout_s: float


class Session:
    """Greet it, then check it or not, then run it. Errors do not name the host."""

    def __init__(self, host: Host, route: Route, on_log: Callable[[str], None]) -> None:
        self.host, self._route, self._on_log = host, route, on_log
        self.last_message = ""
        self.versions: dict[str, str] = {}
        self._events: queue.Queue[list[Any]] = queue.Queue()
        self._broker = None if route.is_tunnelled else route.broker
        self._tunnel = ("-R", f"0:{route.broker}") if route.is_tunnelled else ()
        self._tunnel_said = re.compile(rf"Allocated port (\d+) for remote forward to {route.broker}$")
        self._ports: queue.Queue[int | None] = queue.Queue()
        self._is_running = self._has_error = False
        options = [word for option in _OPTIONS for word in ("-o", option)]
        command = [*route.ssh, "-T", "-x", *options, *self._tunnel, "--", host.name, REMOTE_COMMAND]
        try:
            # A shared connection may outlive this client.
            self.child = Piped(command, self._take_event, self._take_log, drain_s=2.0)
        except OSError as error:
            raise InputError(f"cannot run ssh ({error.strerror}); install OpenSSH's client") from None
        self.child.write("".join(f"{path}\n" for path in self._candidates()))

    def greet(self) -> None:
        _, protocol, *rest = self._expect("hello")
        if protocol != VERSION:
            raise InputError(f"it speaks protocol {protocol}, not {VERSION}; install the same DEEDS there")
        self.versions = rest[0]
        if self._route.is_tunnelled:
            try:
                port = self._ports.get(timeout=self._route.timeout_s)
            except queue.Empty:
                port = None
            if port is None:
                raise InputError(
                    "its sshd forwards no port; give --broker HOST:PORT, this machine as the hosts know it"
                )
            self._broker = Address("127.0.0.1", port)

    def check(self, backend: str) -> None:
        self.child.send("check", self.host.backend or backend, None if self._tunnel else str(self._broker))
        if fault := self._expect("checked")[1]:
            raise InputError(fault)

    def run(self, bundles: dict[str, str], flags: list[str]) -> int:
        """Returns when the session ends, with its exit status."""
        self._is_running, self.last_message = True, ""
        backend = ["--backend", self.host.backend] if self.host.backend else []
        self.child.send("run", bundles, ["--broker", str(self._broker), *backend, *flags])
        while (event := self._events.get())[0] != "exited":
            pass
        return int(event[1])

    def close_tunnel(self) -> None:
        """A shared connection (ControlMaster) would keep it. Without one, this does nothing."""
        if self._tunnel and self._broker:
            command = [*self._route.ssh, "-O", "cancel", *self._tunnel, "--", self.host.name]
            with contextlib.suppress(subprocess.TimeoutExpired):
                subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=2, check=False)

    def _candidates(self) -> tuple[str, str]:
        """Lab machines often share one home, and a login without a terminal has a short PATH."""
        if given := self.host.deeds:
            given = re.sub(r"^(~/|(?=-))", "./", given)  # A session begins in the home folder.
            return given, given
        return Path(sysconfig.get_path("scripts"), "deeds").as_posix(), "deeds"

    def _expect(self, kind: str) -> list[Any]:
        deadline = time.monotonic() + self._route.timeout_s
        while True:
            try:
                event = self._events.get(timeout=max(0.0, deadline - time.monotonic()))
            except queue.Empty:
                raise RunError(f"no answer within {self._route.timeout_s:g} s") from None
            if event[:1] == [kind]:
                return event
            if event[:1] == ["exited"]:
                raise self._refusal(event[1])

    def _refusal(self, status: int) -> InputError | RunError:
        if status == SSH_FAILED or status < 0:
            said = self.last_message.rstrip(".") or "ssh ended"
            return RunError(f"{said}; `ssh {self.host.name} true` must work without asking anything")
        if status == NOT_FOUND:
            tried = " or ".join(dict.fromkeys(self._candidates()))
            return InputError(f"found no {tried} there; install DEEDS, or give deeds=PATH in the hosts file")
        return InputError(f"DEEDS does not start there (exit status {status}): {self.last_message}")

    def _take_event(self, event: list[Any]) -> None:
        self._events.put(event)
        if event[:1] == ["exited"]:
            self._ports.put(None)

    def _take_log(self, text: str) -> None:
        if said := self._tunnel_said.search(text):
            self._ports.put(int(said[1]))
        elif "remote port forwarding failed for listen port 0" in text or "mux_client_forward" in text:
            self._ports.put(None)
        elif not text.startswith(_SSH_STATUS):
            if text.startswith("error: ") or not self._has_error:
                self.last_message, self._has_error = text.removeprefix("error: "), text.startswith("error: ")
            if self._is_running:  # Before that, it is a banner, or else part of an error.
                self._on_log(text)
