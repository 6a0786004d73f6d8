"""The supervisor's process, with the folder and the port of a local run.

It takes as long to import its modules as the launcher does. The command starts it first, so that both do
that at once. This module therefore imports nothing heavy.
"""

import contextlib
import json
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from deeds.launcher.environment import child_environment, python_module

_BACKLOG = 2**16
"""Room for every bus to connect at once. The kernel lowers it to its own limit."""


class SupervisorProcess:
    """Lives until `close`."""

    def __init__(self, environment: dict[str, str]) -> None:
        self.environment, self.is_ending = environment, False
        with contextlib.ExitStack() as cleanup:
            self.folder = Path(tempfile.mkdtemp(prefix="deeds-"))
            cleanup.callback(shutil.rmtree, self.folder, ignore_errors=True)
            # The supervisor keeps the socket: agents can connect at once, and no other process gets its port.
            with socket.create_server(("127.0.0.1", 0), backlog=_BACKLOG) as listener:
                listener.setblocking(False)
                self.address: tuple[str, int] = listener.getsockname()
                self.listener = None if sys.platform == "win32" else listener.fileno()
                with _interrupts_deferred():
                    self.process = subprocess.Popen(
                        python_module("deeds.launcher.supervisor", str(self.folder)),
                        stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE,
                        env=environment,
                        pass_fds=() if self.listener is None else (self.listener,),
                    )
                    cleanup.callback(self._end)
            self.close = cleanup.pop_all().close

    def tell(self, line: Any) -> None:
        """Raises BrokenPipeError if it has died."""
        assert self.process.stdin
        self.process.stdin.write(json.dumps(line).encode() + b"\n")
        self.process.stdin.flush()

    def _end(self) -> None:
        assert self.process.stdin
        assert self.process.stdout
        self.process.stdout.close()
        try:
            # Closing its input is not enough: a fork of the caller, such as a worker pool, may hold it too.
            if not self.is_ending and sys.platform != "win32":
                self.process.terminate()
                self.process.wait()
        finally:
            with contextlib.suppress(OSError):
                self.process.stdin.close()
        self.process.wait()


_started: list[SupervisorProcess] = []


@contextlib.contextmanager
def head_start() -> Iterator[None]:
    """Starts a supervisor for `supervisor_with` to hand out, and ends it if none asks."""
    try:
        with contextlib.suppress(OSError):  # The run meets it again, after the checks of its input.
            _started.append(SupervisorProcess(child_environment()))
        yield
    finally:
        while _started:
            _started.pop().close()


def supervisor_with(environment: dict[str, str]) -> SupervisorProcess:
    """The one that has a head start, if it fits."""
    if _started and _started[0].environment != environment:
        _started.pop().close()
    return _started.pop() if _started else SupervisorProcess(environment)


@contextlib.contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """A child inherits the mask, so that Ctrl-C cannot catch it amid its imports and print a traceback."""
    if sys.platform == "win32":
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT,))
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
