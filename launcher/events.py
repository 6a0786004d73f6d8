"""How a local run's supervisor and broker report to the launcher: lines of JSON on their standard output."""

import contextlib
import json
import os
from typing import Any

from deeds.cases.errors import InputError, RunError
from deeds.protocol.errors import INTERRUPTED

ALGORITHM_PICKLE = "algorithm.pickle"
BROKER_PICKLE = "broker.pickle"
OUTCOME_FILE = "outcome"
INTERRUPT_FILE = "interrupt"
"""The launcher makes it in the run's folder, to ask the broker for the best schedule so far."""
_MARK = b"\x1e"


def announce(*event: object) -> None:
    """A short line goes in one write, so that lines from two processes never mix."""
    line = memoryview(_MARK + json.dumps(event).encode() + b"\n")
    with contextlib.suppress(OSError):  # The launcher is gone, and this process will end with it.
        while line:
            line = line[os.write(1, line) :]


def read_event(line: bytes) -> list[Any] | None:
    """None for whatever else a library may have printed."""
    _, mark, text = line.rpartition(_MARK)
    return json.loads(text) if mark and text.endswith(b"\n") else None


def run_failure(status: int, text: str) -> InputError | RunError | KeyboardInterrupt:
    if status == INTERRUPTED:
        return KeyboardInterrupt(text)
    return InputError(text) if status == InputError.exit_status else RunError(text)
