"""One line on a terminal that shows how the search stands."""

import os
import sys
import time

from deeds.analysis.words import money, percent, printable
from deeds.protocol.logs import log
from deeds.protocol.messages.reports import Progress

REDRAW_S, RELOG_S = 0.1, 2.0


class ProgressLine:
    """Drawn on a terminal, and wiped when the `with` block ends. Verbose logs take its place."""

    def __init__(self, opening: str) -> None:
        self._opening = opening
        self.is_shown = sys.stderr.isatty() and os.environ.get("TERM") != "dumb" and not log.shows("info")
        self._started_at, self._drawn_at = time.monotonic(), 0.0
        self._known: dict[str, float] = {}
        self._layout = "", 0

    def __enter__(self) -> "ProgressLine":
        self._draw(self._opening)
        return self

    def __exit__(self, *error: object) -> None:
        self._draw("")

    def update(self, progress: Progress) -> None:
        for name in ("welfare", "bound", "gap"):
            if (value := getattr(progress, name)) is not None:
                self._known[name] = value
        now = time.monotonic()
        layout = progress.phase, len(self._known)
        if log.shows("info") and now - self._drawn_at >= RELOG_S:
            self._drawn_at = now
            log.info("progress", phase=progress.phase, round=progress.round, **self._known)
        elif self.is_shown and (now - self._drawn_at >= REDRAW_S or layout != self._layout):
            self._drawn_at, self._layout = now, layout
            self._draw(f"{now - self._started_at:.1f} s  {self._describe(progress)}")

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
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            sys.stderr.write(f"\r\x1b[K{text[: width - 1]}\r")
            sys.stderr.flush()
