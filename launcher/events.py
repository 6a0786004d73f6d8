"""How a local run's supervisor and broker report to the launcher: lines of JSON on their standard output."""

import contextlib
import json
import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from deeds.cases.errors import InputError, RunError
from deeds.protocol.errors import INTERRUPTED

if TYPE_CHECKING:
    from deeds.broker.configuration import Transcript
    from deeds.protocol.messages.reports import Progress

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


def until_ended(events: Iterable[list[Any]]) -> Iterator[list[Any]]:
    """The last is ["ended", outcome]. Raises if the run fails."""
    for event in events:
        match event:
            case ["failed", status, text]:
                raise run_failure(status, text)
            case ["ended", pickled]:
                if isinstance(outcome := pickle.loads(bytes.fromhex(pickled)), tuple):
                    raise run_failure(*outcome)
                yield ["ended", outcome]
                return
        yield event


def transcript_from(
    events: Iterable[list[Any]], on_progress: Callable[["Progress"], None] | None
) -> "Transcript":
    from deeds.protocol.codec import decode
    from deeds.protocol.messages.reports import Progress

    for event in until_ended(events):
        if event[0] == "progress" and on_progress:
            progress = decode("Progress", bytes.fromhex(event[1]))
            assert isinstance(progress, Progress)
            on_progress(progress)
    transcript: Transcript = event[1]
    return transcript


def run_failure(status: int, text: str) -> InputError | RunError | KeyboardInterrupt:
    if status == INTERRUPTED:
        return KeyboardInterrupt(text)
    return InputError(text) if status == InputError.exit_status else RunError(text)
