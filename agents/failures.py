"""How a fault in an algorithm that uses the public interface is told."""

import traceback
from pathlib import Path

from deeds.cases.errors import RunError

MOST_FRAMES = 12
MOST_LETTERS = 8000
_INTERFACE = "deeds.algorithm."


class AlgorithmError(RunError):
    """The algorithm raised an exception at a bus, or misused the interface."""

    def __init__(self, bus: int, text: str, trace: str = "") -> None:
        super().__init__(f"bus {bus} failed: {text}" + (trace and f"\n{trace}"))
        self.bus, self.text, self.trace = bus, text, trace


def own_traceback(error: BaseException) -> str:
    """As Python prints it, without the frames of the interface."""
    hidden = {
        frame.f_code.co_filename
        for frame, _ in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").startswith(_INTERFACE)
    }
    told = traceback.TracebackException.from_exception(error)
    told.stack[:] = [frame for frame in told.stack if frame.filename not in hidden][-MOST_FRAMES:]
    return "".join(told.format()).rstrip()[-MOST_LETTERS:] if told.stack else ""


def last_place(error: BaseException) -> str:
    """Where it was raised, outside DEEDS's interface and Python's import system."""
    places = [
        f" ({Path(frame.f_code.co_filename)}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith(("deeds.", "importlib"))
    ]
    return places[-1] if places else ""
