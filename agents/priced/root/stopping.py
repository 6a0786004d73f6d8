"""When to stop. Effort is counted, not timed, so without a time limit a run repeats exactly."""

import math
import time

from deeds.agents.priced.root.tuning import T
from deeds.agents.settings import Settings

DEFAULT_GAP = 2e-4


class Stopping:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._began = settings, time.monotonic()
        self._spent_before = 0.0
        self._first: float | None = None
        """The work of this pass up to its first attempt at a schedule."""

    def _time_used(self) -> float:
        return (time.monotonic() - self._began) / (self._settings.time_limit or math.inf)

    @property
    def expired(self) -> bool:
        return self._time_used() >= 1

    @property
    def hurried(self) -> bool:
        """Whether to leave the prices as they are, so that a schedule may still be built in time."""
        return self._time_used() >= 0.25

    def enough(self, gap: float | None, work: float, whole_grid: bool) -> bool:
        """`gap` is None while there is no schedule."""
        asked, work = self._settings.gap, work - self._spent_before
        self._first = work if self._first is None else self._first
        if gap is not None and gap <= (DEFAULT_GAP if asked is None else asked):
            return True
        if whole_grid and self._settings.time_limit and (gap is None or asked is not None):
            return False
        if gap is None or (asked is not None and whole_grid):
            return work > (10 * self._first + 60 if whole_grid else 3 * self._first + 2)
        return work > (self._first + T.base) * min(1 + gap / T.unit, 12)

    def next_pass(self, work: float) -> None:
        self._spent_before, self._first = work, None

    def why_none(self) -> str:
        if self.expired:
            return "the time limit came before the first schedule; raise --time-limit"
        return "the search found neither a schedule nor a proof that none exists; --time-limit makes it go on"
