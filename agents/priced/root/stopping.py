"""When to stop. Effort is counted (see `Rounds.work`), not timed, so without a time limit a run repeats."""

import math
import time

from deeds.agents.settings import Settings
from deeds.protocol.messages.prices import Spacing

DEFAULT_GAP = 2e-4
HURRY = 0.3
"""The share of the time limit after which all that counts is to have a schedule."""
GAP_PER_EFFORT = 4e-4
"""Each such step of gap above the default buys as much work again as the first schedule took."""


class Stopping:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._began = settings, time.monotonic()
        self._spent = 0.0
        self.begin_pass(Spacing(stride=1))

    @property
    def _time_used(self) -> float:
        return (time.monotonic() - self._began) / (self._settings.time_limit or math.inf)

    @property
    def expired(self) -> bool:
        return self._time_used >= 1

    @property
    def hurried(self) -> bool:
        """Whether to leave the prices as they are, so that a first schedule may still be built in time."""
        return self._first is None and self._time_used >= HURRY

    def begin_pass(self, spacing: Spacing) -> None:
        self._spacing, self._spent_before = spacing, self._spent
        self._first: float | None = None
        """The work of this pass up to the end of its first attempt at a schedule."""
        self._last_gain = math.inf, 0.0
        """The gap and the work when the gap last shrank by a hundredth."""

    def enough(self, gap: float | None, spent: float) -> bool:
        """Asked after each move, with the work so far. `gap` is None while there is no schedule."""
        asked, self._spent, work = self._settings.gap, spent, spent - self._spent_before
        first = self._first = work if self._first is None else self._first
        if gap is not None and gap <= (DEFAULT_GAP if asked is None else asked):
            return True
        if self._spacing.stride > 1 and self._time_used >= HURRY:
            return True
        if self._spacing.whole and (gap is None or asked is not None):
            return not self._settings.time_limit and work > 10 * first + 60
        if gap is None:
            return work > 3 * first + 2
        if gap < 0.99 * self._last_gain[0]:
            self._last_gain = gap, work
        effort = min((gap - DEFAULT_GAP) / GAP_PER_EFFORT, 15 if self._spacing.around is None else 1)
        return work > min(first + (first + 0.3) * effort, 2 * first + 10, 3 * self._last_gain[1] + 3)

    def why_none(self) -> str:
        if self.expired:
            return "the time limit came before the first schedule; raise --time-limit"
        return (
            "the search found neither a schedule nor a proof that none exists; a --time-limit lets it go on"
        )
