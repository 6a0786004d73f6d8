"""What the root decides: each iteration's penalties, when a window is settled, and the verdict."""

import math

import numpy as np

from deeds.agents.context import Context
from deeds.agents.off_grid import on_grid_only
from deeds.agents.relaxed.penalty import Penalties
from deeds.agents.relaxed.span import later_steps
from deeds.agents.survey import plain_impossibility
from deeds.cases.model.grid import SLACK_MW, balance_levels
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.reports import Cause, Progress, Verdict
from deeds.protocol.messages.survey import TableSurvey
from deeds.protocol.messages.tables import Flows, Iteration, Keep, KeyChoice, Reach, Stop

MOST_CANDIDATES = 32
CANDIDATE_UNITS = 512
"""Candidates times units. The more units there are, the finer the penalty alone can adjust a flow."""
SPREAD = 2.0
"""The widest tolerance, over what is left to gain. Each unit takes its share, as in a random walk."""


class Search:
    def __init__(self, context: Context, island: TableSurvey) -> None:
        self._view = view = context.view
        self._settings = context.settings
        self._target = balance_levels(island.fixed_mw, view.step_mw)
        movable_mw = float((island.high - island.low).sum()) * view.step_mw
        self._price = island.welfare_range / movable_mw if island.welfare_range else 1.0
        self._limits = np.stack([view.flow_lower, view.flow_upper])[:, :, None]
        self._kept = Penalties.none(self._limits.shape)
        cause = plain_impossibility(island, view)
        self.verdict = Verdict(status="infeasible" if cause else "feasible", cause=cause)

    def open(self, steps: range, island: Reach) -> None:
        self._steps, self._iteration, self._tried = steps, 0, 0
        self._units, self._possible_gain = max(int(island.units.sum()), 1), 0.0
        self._best: tuple[float, int] | None = None
        self._settled = self.verdict.status == "infeasible"
        target = self._target[steps.start : steps.stop]
        self._rise, self._fall = target - island.low.sum(axis=0), island.high.sum(axis=0) - target
        self._lines = self._kept.carried(len(steps))
        self._later = self._target[later_steps(steps, self._view.horizon)]
        self._reserve = Penalties.none((2, len(self._later)))
        if not self._settled and min(self._rise.min(), self._fall.min()) < 0:
            self.cannot_balance()

    def order(self, sweep: int) -> Iteration | Keep | Stop:
        if self._settled:
            return Stop(round=sweep) if self._best is None else Keep(round=sweep, candidate=self._best[1])
        below, above = self._lines.slopes
        lines = np.flatnonzero((above != below).any(axis=1))
        return Iteration(
            round=sweep + 1,
            rise=self._rise,
            fall=self._fall,
            lines=lines,
            slopes=(above - below)[lines],
            reserve=self._reserve.slopes,
        )

    def balanced(self, sweep: int) -> KeyChoice:
        """The best balanced row, and once penalties are in force, candidates that come close to it.

        With valve points or zones a flow jumps as ω moves, over schedules that no ω makes the best.
        """
        count = min(max(CANDIDATE_UNITS // self._units, 1), MOST_CANDIDATES) if self._possible_gain else 1
        keys = np.tile(self._target[self._steps.start : self._steps.stop], (count, 1))
        tolerance = SPREAD * self._possible_gain / math.sqrt(self._units) * np.arange(count) / count
        return KeyChoice(round=sweep, joint=keys, stepwise=keys, tolerance=tolerance)

    def cannot_balance(self) -> None:
        """Penalties are finite, so in the first window this is a proof."""
        self._settled = True
        text = f"no choice within the units' limits, ramps and zones balances {self._when}"
        if self._steps.start:
            self._not_found(f"after the steps that R-DEEDS had fixed, {text}", "a larger --window")
        else:
            cause = on_grid_only(Cause(text=text, steps=self._numbers), self._view)
            self.verdict = Verdict(status="infeasible", cause=cause)

    def assess(self, island: Flows) -> Progress:
        """Takes an iteration's candidates, and moves the penalties by the first."""
        count, step_mw, sign = len(island.welfare), self._view.step_mw, np.array([[-1], [1]])
        flows = island.flows.reshape(count, 1, len(self._view.line_ids), len(self._steps))
        overload = sign[:, None] * (flows - self._limits)
        # A later step that the units can no longer reach counts as a broken constraint.
        ahead = island.ahead.reshape(count, 2, len(self._later))
        shortage = sign * (self._later - ahead) * step_mw
        valid = ~((overload > SLACK_MW).any(axis=(1, 2, 3)) | (shortage > 0).any(axis=(1, 2)))
        omega = float(max(self._lines.omega.max(initial=0), self._reserve.omega.max(initial=0)))
        self._record(np.where(valid, island.welfare, -np.inf))
        self._settled = (bool(valid[0]) and not omega) or self._iteration == self._settings.iterations
        if self._settled and self._best is None:
            self._exhausted(np.flatnonzero((overload[0] > SLACK_MW).any(axis=(0, 2))).tolist())
        self._possible_gain = 0.0
        for penalties, excess, limit in (
            (self._lines, overload[0], self._limits),
            (self._reserve, shortage[0], np.ptp(ahead[0], axis=0) * step_mw),
        ):
            scale = np.broadcast_to(np.maximum(np.abs(limit), step_mw), excess.shape)
            penalties.adjust(excess, scale, self._price, self._settings, feasible=self._best is not None)
            self._possible_gain += penalties.worth(excess)
        return Progress(
            phase="iterations", step=self._steps.start + 1, omega=omega, feasible=bool(valid.any())
        )

    def _record(self, welfare: Floats) -> None:
        """`welfare` is minus infinity for a candidate that breaks a constraint."""
        best = int(welfare.argmax())
        if welfare[best] > (self._best[0] if self._best else -np.inf):
            self._best = float(welfare[best]), self._tried + best
            self._kept = self._lines.carried(1)
            if not self._iteration and len(self._steps) == self._view.horizon:
                self.verdict = Verdict(status="optimal")
        self._iteration, self._tried = self._iteration + 1, self._tried + len(welfare)

    def _exhausted(self, overloaded: list[int]) -> None:
        lines = tuple(self._view.line_ids[line] for line in overloaded)
        fault = f"overloaded {', '.join(lines)}" if lines else "left a later step out of the ramps' reach"
        text = f"R-DEEDS found no valid schedule for {self._when}: its last iteration {fault}"
        self._not_found(text, "more --iterations, a larger --window", lines)

    def _not_found(self, text: str, remedy: str, lines: tuple[str, ...] = ()) -> None:
        cause = Cause(text=f"{text}. Try {remedy} or --algorithm p-deeds", steps=self._numbers, lines=lines)
        self.verdict = Verdict(status="not_found", cause=cause)

    @property
    def _numbers(self) -> tuple[int, ...]:
        return tuple(step + 1 for step in self._steps)

    @property
    def _when(self) -> str:
        first, last = self._steps.start + 1, self._steps.stop
        return f"step {first}" if first == last else f"steps {first} to {last}"
