"""How a launcher follows the events of its broker and supervisor to the end of the run."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from deeds.launcher.events import run_failure
from deeds.protocol.messages.reports import Progress

if TYPE_CHECKING:
    from deeds.broker.configuration import Transcript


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
    events: Iterable[list[Any]], on_progress: Callable[[Progress], None] | None
) -> "Transcript":
    from deeds.protocol.codec import decode

    for event in until_ended(events):
        if event[0] == "progress" and on_progress:
            progress = decode("Progress", bytes.fromhex(event[1]))
            assert isinstance(progress, Progress)
            on_progress(progress)
    transcript: Transcript = event[1]
    return transcript
