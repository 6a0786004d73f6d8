"""Standard output and error that may be full or closed, which must not stop a command before it saves."""

import contextlib
import io
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any, TextIO, cast


class Guarded:
    """A text stream that keeps its first error in `failure`, and drops what is written after it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, call: Callable[..., object], *arguments: str) -> None:
        try:
            call(*arguments)
        except OSError as error:
            self.failure = self.failure or error
            with contextlib.suppress(OSError):  # Or Python would fail again when it flushes at exit.
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


@contextlib.contextmanager
def guarded_streams() -> Iterator[Guarded]:
    """Yields standard output."""
    # The next file to be opened would take a closed stream's number, and get what children write there.
    while (null := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(null, True)
    os.close(null)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Names from users' files may not fit the terminal.
    output, errors = Guarded(sys.stdout or io.StringIO()), Guarded(sys.stderr or io.StringIO())
    with contextlib.redirect_stdout(cast(TextIO, output)), contextlib.redirect_stderr(cast(TextIO, errors)):
        try:
            yield output
        finally:
            errors.flush()
