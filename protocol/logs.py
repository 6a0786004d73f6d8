"""Structured logs on standard error, readable or JSON.

structlog takes a third of an agent's start-up to import, so it is loaded for the first line that is shown.
"""

import contextlib
import functools
import sys
from typing import Any

LEVELS = ("debug", "info", "warning", "error")
FORMATS = ("text", "json")


class Log:
    def __init__(self) -> None:
        self.context: dict[str, object] = {}
        """Fields on every line of this process, such as its bus and phase."""
        self.configure("warning", "text")

    def configure(self, level: str, form: str) -> None:
        self._shown = LEVELS[LEVELS.index(level) :]
        self.level, self.form, self.is_verbose = level, form, level == "debug"

    def shows(self, level: str) -> bool:
        return level in self._shown

    def preload(self) -> None:
        """Before a fork, so that the children share what they are sure to need."""
        if self.shows("info"):
            _logger(self.form)

    def debug(self, event: str, **fields: object) -> None:
        self._write("debug", event, fields)

    def info(self, event: str, **fields: object) -> None:
        self._write("info", event, fields)

    def warning(self, event: str, **fields: object) -> None:
        self._write("warning", event, fields)

    def error(self, event: str, **fields: object) -> None:
        self._write("error", event, fields)

    def _write(self, level: str, event: str, fields: dict[str, object]) -> None:
        if level in self._shown and sys.stderr:
            line = getattr(_logger(self.form), level)(event, **self.context | fields)
            # In one write, because many processes share the stream.
            with contextlib.suppress(OSError):  # A full disk must not end the run.
                sys.stderr.write(f"{line}\n")
                sys.stderr.flush()


@functools.cache
def _logger(form: str) -> Any:
    import structlog

    steps: list[Any] = [structlog.processors.add_log_level, structlog.processors.TimeStamper(fmt="iso")]
    if form == "json":
        steps += [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    else:
        plainly = structlog.dev.plain_traceback  # The rich kind would print local variables, costs included.
        steps += [structlog.dev.ConsoleRenderer(colors=False, exception_formatter=plainly)]
    return structlog.wrap_logger(structlog.ReturnLogger(), steps, structlog.BoundLogger)


log = Log()
