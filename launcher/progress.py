"""One line on a terminal that shows how the search stands."""

import contextlib
import math
import os
import signal
import sys
import threading
import time
from dataclasses import replace

from deeds.analysis.words import money, percent, printable
from deeds.protocol.logs import log
from deeds.protocol.messages.reports import Progress

REDRAW_S, RELOG_S, IDLE_RELOG_S = 0.1, 2.0, 10.0


class ProgressLine:
    """Drawn on a terminal, and wiped when the `with` block ends. Verbose logs take its place.

    A thread redraws it, so that the clock runs however long a round takes.
    """

    def __init__(self, opening: str) -> None:
        self.is_shown = sys.stderr.isatty() and os.environ.get("TERM") != "dumb" and not log.shows("info")
        self._started_at = self._logged_at = time.monotonic()
        self._opening, self._latest = opening, Progress(phase=opening)
        self._known: dict[str, float] = {}
        self._has_news = False
        self._lock, self._ended = threading.Lock(), threading.Event()
        self._ticker = threading.Thread(target=self._tick, name="progress", daemon=True)

    def __enter__(self) -> "ProgressLine":
        if self.is_shown or log.shows("info"):
            self._show()
            self._ticker.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._ended.set()
        if self._ticker.is_alive():
            self._ticker.join()
        self._draw("")

    def update(self, progress: Progress) -> None:
        """One with an empty phase only moves the round."""
        with self._lock:
            layout = self._latest.phase, len(self._known)
            if self._latest.phase == self._opening:  # The first news is logged at once.
                self._logged_at = -math.inf
            for name in ("welfare", "bound", "gap"):
                if (value := getattr(progress, name)) is not None:
                    self._known[name] = value
            if not progress.phase:
                phase = "solving" if self._latest.phase == self._opening else self._latest.phase
                progress = replace(self._latest, phase=phase, round=progress.round)
            self._latest, self._has_news = progress, True
        if layout != (progress.phase, len(self._known)):
            self._show()

    def _tick(self) -> None:
        if sys.platform != "win32":  # Ctrl-C must wake the main thread, or wait while that defers it.
            signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
        while not self._ended.wait(REDRAW_S):
            self._show()

    def _show(self) -> None:
        with self._lock:
            now, latest = time.monotonic(), self._latest
            if self.is_shown:
                text = self._opening if latest.phase == self._opening else self._describe(latest)
                self._draw(f"{now - self._started_at:.1f} s  {text}")
            elif now - self._logged_at >= (RELOG_S if self._has_news else IDLE_RELOG_S):
                self._logged_at, self._has_news = now, False
                log.info("progress", phase=latest.phase, round=latest.round, **self._known)

    def _describe(self, progress: Progress) -> str:
        parts = [printable(progress.phase), f"round {progress.round:,}"]
        if progress.step is not None:
            parts.append(f"step {progress.step}")
        if "gap" in self._known:
            parts.append(f"gap {percent(self._known['gap'])}")
        parts += [
            f"{name} {money(self._known[name])}" for name in ("welfare", "bound") if name in self._known
        ]
        if progress.omega is not None:
            parts.append(f"omega {progress.omega:.4g}")
        return ", ".join(parts)

    def _draw(self, text: str) -> None:
        if self.is_shown:
            with contextlib.suppress(OSError):  # The terminal may have gone.
                width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
                sys.stderr.write(f"\r\x1b[K{text[: width - 1]}\r")
                sys.stderr.flush()
