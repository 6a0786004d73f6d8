"""When to stop. Effort is counted (see `Rounds.work`), not timed, so without a time limit a run repeats."""

import math
import time

from deeds.agents.context import Context
from deeds.agents.priced.parameters import Parameters
from deeds.protocol.messages.prices import Spacing


class Stopping:
    def __init__(self, context: Context) -> None:
        self._settings, self._began = context.settings, time.monotonic()
        self._is_interrupted = context.is_interrupted
        self._spent, self._length = 0.0, max(context.view.horizon / Parameters.floor_steps, 1)
        self.wanted_gap = Parameters.default_gap if self._settings.gap is None else self._settings.gap
        self.begin_pass(Spacing(stride=1))

    @property
    def _time_used(self) -> float:
        return (time.monotonic() - self._began) / (self._settings.time_limit or math.inf)

    @property
    def expired(self) -> bool:
        return self._time_used >= 1 or self._is_interrupted()

    @property
    def short_of_time(self) -> bool:
        """Whether to leave the prices as they are, so that a first schedule may still be built in time."""
        return self._first is None and self._time_used >= Parameters.hurry

    def begin_pass(self, spacing: Spacing) -> None:
        self._spacing, self._spent_before = spacing, self._spent
        self._first: float | None = None
        """The work of this pass up to the end of its first attempt at a schedule."""
        self._last_progress = math.inf, 0.0
        """The gap and the work when the gap last made progress."""

    def enough(self, gap: float | None, spent: float) -> bool:
        """Asked after each move, with the work so far. `gap` is None while there is no schedule."""
        asked, self._spent, work = self._settings.gap, spent, spent - self._spent_before
        first = self._first = work if self._first is None else self._first
        if (
            gap is not None
            and asked is None
            and self._spacing.whole
            and self._is_cheap_to_narrow(gap, first, work)
        ):
            return False
        if gap is not None and gap <= self.wanted_gap:
            return True
        if self._spacing.stride > 1 and self._time_used >= Parameters.hurry:
            return True
        if self._spacing.whole and (gap is None or asked is not None):
            allowed = Parameters.gap_factor * first + Parameters.gap_floor
            return not self._settings.time_limit and work > allowed
        if gap is None:
            return work > Parameters.coarse_factor * first + Parameters.coarse_floor
        if gap < Parameters.progress * self._last_progress[0]:
            self._last_progress = gap, work
        most = Parameters.most_effort if self._spacing.around is None else Parameters.refining_effort
        effort = min((gap - Parameters.default_gap) / Parameters.gap_per_effort, most)
        return work > min(
            first + (first + Parameters.effort_floor) * effort,
            max(Parameters.work_factor * first, first + Parameters.work_floor * self._length),
            Parameters.stall_factor * self._last_progress[1] + Parameters.stall_floor,
        )

    def _is_cheap_to_narrow(self, gap: float, first: float, work: float) -> bool:
        """Within the default gap the shortfall is a matter of luck, so a quick search goes on a little."""
        allowed = Parameters.quick_factor * first + Parameters.quick_floor
        return gap > Parameters.quick_gap and first <= Parameters.quick_work and work <= allowed

    def why_none(self) -> str:
        if self._is_interrupted():
            return "interrupted before the first schedule"
        if self.expired:
            return "the time limit came before the first schedule; raise --time-limit"
        return (
            "the search found neither a schedule nor a proof that none exists; a --time-limit lets it go on"
        )
