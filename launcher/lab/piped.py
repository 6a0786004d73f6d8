"""A child whose output comes as events, and which ends when its standard input closes."""

import contextlib
import json
import subprocess
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from deeds.analysis.words import printable
from deeds.launcher.events import read_event

GRACE_S = 5.0


class Piped:
    """`on_event` gets what the child announces, and last of all ["exited", status]. Both run on threads.

    `drain_s` is how long to go on reading once the child is gone, if another process may hold its pipes.
    """

    def __init__(
        self,
        command: Sequence[str],
        on_event: Callable[[list[Any]], None],
        on_log: Callable[[str], None],
        drain_s: float | None,
        **options: Any,
    ) -> None:
        # In a session of its own, it gets no Ctrl-C, and can be ended in order.
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0, start_new_session=True, **options
        )
        self._on_event, self._on_log, self._drain_s = on_event, on_log, drain_s
        self._readers = [threading.Thread(target=job, daemon=True) for job in (self._events, self._logs)]
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        for thread in (*self._readers, self._watcher):
            thread.start()

    def write(self, text: str) -> None:
        """Waits for the child to read. If it has ended, the event says so."""
        data = memoryview(text.encode())
        assert self._process.stdin
        with contextlib.suppress(OSError, ValueError):
            while data:
                data = data[self._process.stdin.write(data) :]

    def send(self, *order: object) -> None:
        self.write(json.dumps(order) + "\n")

    def close_input(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()

    def end(self, timeout_s: float) -> None:
        self.close_input()
        self._watcher.join(max(0.0, timeout_s))
        self._process.kill()
        self._watcher.join()

    def _lines(self, stream: Any) -> Iterable[bytes]:
        with stream, open(stream.fileno(), "rb", closefd=False) as buffered:
            yield from buffered

    def _events(self) -> None:
        for line in self._lines(self._process.stdout):
            with contextlib.suppress(ValueError):  # A login script may print anything.
                if isinstance(event := read_event(line), list):
                    self._on_event(event)

    def _logs(self) -> None:
        for line in self._lines(self._process.stderr):
            if text := printable(line.decode(errors="replace").rstrip()):
                self._on_log(text)

    def _watch(self) -> None:
        status = self._process.wait()
        for reader in self._readers:
            reader.join(self._drain_s)
        self._on_event(["exited", status])


def end_all(children: Sequence[Piped]) -> None:
    for child in children:
        child.close_input()
    deadline = time.monotonic() + GRACE_S
    for child in children:
        child.end(deadline - time.monotonic())
