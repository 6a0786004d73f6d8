"""Ctrl-C during a run: the first asks for the best schedule so far, and the second ends the run at once."""

import contextlib
import os
import signal
import time
from collections.abc import Callable
from types import FrameType

from deeds.agents.algorithms import ALGORITHMS

SAME_PRESS_S = 0.25
"""A wrapper such as `timeout` passes on a signal that its child has already got."""


class Interruption:
    """Handles SIGINT within its `with` block. Until a run calls `allow`, that is a KeyboardInterrupt."""

    def __init__(self, algorithm: str, *, is_live: bool = False) -> None:
        self._kept = b"the steps applied so far" if is_live else b"the best schedule so far"
        # Only an algorithm that takes a time limit has a whole schedule before its end.
        self._can_stop_early = is_live or "time_limit" in ALGORITHMS[algorithm].settings
        self._request: Callable[[], None] | None = None
        self._requested_at: float | None = None

    def __enter__(self) -> "Interruption":
        if self._can_stop_early and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            with contextlib.suppress(ValueError):  # Only the main thread may handle signals.
                signal.signal(signal.SIGINT, self._handle)
        return self

    def __exit__(self, *error: object) -> None:
        if signal.getsignal(signal.SIGINT) == self._handle:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def allow(self, request: Callable[[], None] = lambda: None) -> None:
        """`request` tells the broker, unless that is in this process and polls `is_requested`."""
        self._request = request

    def is_requested(self) -> bool:
        return self._requested_at is not None

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._requested_at is not None and time.monotonic() - self._requested_at < SAME_PRESS_S:
            return
        if self._request is None or self._requested_at is not None:
            raise KeyboardInterrupt
        self._requested_at = time.monotonic()
        # The run may just have ended. And `print` is not safe in a handler.
        with contextlib.suppress(OSError):
            self._request()
            wipe = b"\r\x1b[K" if os.isatty(2) else b""
            os.write(2, wipe + b"stopping with %s; Ctrl-C again ends at once\n" % self._kept)
