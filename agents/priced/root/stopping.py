"""When to stop. Effort is counted, not timed, so without a time limit a run repeats exactly."""

import math
import time

from deeds.agents.priced.root.tuning import T
from deeds.agents.settings import Settings

DEFAULT_GAP = 2e-4


class Stopping:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._began = settings, time.monotonic()
        self._whole_grid, self._refining = True, False
        self._spent = self._spent_before = 0.0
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

    def begin_pass(self, whole_grid: bool, refining: bool) -> None:
        self._whole_grid, self._refining = whole_grid, refining
        self._spent_before, self._first = self._spent, None

    def enough(self, gap: float | None, work: float) -> bool:
        """Asked after each move. `gap` is None while there is no schedule."""
        asked, self._spent, work = self._settings.gap, work, work - self._spent_before
        self._first = work if self._first is None else self._first
        if gap is not None and gap <= (DEFAULT_GAP if asked is None else asked):
            return True
        if self._whole_grid and (gap is None or asked is not None):
            return not self._settings.time_limit and work > 10 * self._first + 60
        if gap is None:
            return work > 3 * self._first + 2
        # The wider the gap, the more there may be to gain.
        return work > (self._first + T.base) * min(
            1 + max(gap - DEFAULT_GAP, 0) / T.unit, 2 if self._refining else 30
        )

    def why_none(self) -> str:
        if self.expired:
            return "the time limit came before the first schedule; raise --time-limit"
        return "the search found neither a schedule nor a proof that none exists; --time-limit makes it go on"
