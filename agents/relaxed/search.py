"""What the root decides: each iteration's penalties, when a window is settled, and the verdict."""

import numpy as np

from deeds.agents.context import Context
from deeds.agents.relaxed.penalty import Penalties
from deeds.agents.survey import plain_impossibility
from deeds.cases.grid import SLACK_MW, balance_levels
from deeds.protocol.messages.reports import Cause, Progress, Verdict
from deeds.protocol.messages.tables import Extent, Flows, Keep, KeyChoice, Plan, Reach, Stop

INERTIA = 0.1
"""Of the typical price. Units with like costs would otherwise all jump at once, from overload to overload."""
FREE_ITERATIONS = 3
"""Inertia starts after this many, if none was feasible."""


class Search:
    def __init__(self, context: Context, island: Extent) -> None:
        self._view, self._settings = view, _ = context.view, context.settings
        self._target = balance_levels(island.fixed_mw, view.step_mw)
        movable_mw = float((island.high - island.low).sum()) * view.step_mw
        self._price = island.stake / movable_mw if island.stake else 1.0
        self._limits = np.stack([view.flow_lower, view.flow_upper])[:, :, None]
        self._kept = Penalties.none(self._limits.shape)
        cause = plain_impossibility(island, view.step_mw)
        self.verdict = Verdict(status="infeasible" if cause else "feasible", cause=cause)

    def open(self, steps: range, island: Reach) -> None:
        self._steps, self._iteration = steps, 0
        self._best: tuple[float, int] | None = None
        self._settled = self.verdict.status == "infeasible"
        target = self._target[steps.start : steps.stop]
        self._rise, self._fall = target - island.low.sum(axis=0), island.high.sum(axis=0) - target
        self._lines = self._kept.carried(len(steps))
        self._reserve = Penalties.none((2, self._view.horizon - steps.stop))
        if not self._settled and min(self._rise.min(), self._fall.min()) < 0:
            self.cannot_balance()

    def order(self, sweep: int) -> Plan | Keep | Stop:
        if self._settled:
            return Stop(round=sweep) if self._best is None else Keep(round=sweep, iteration=self._best[1])
        below, above = self._lines.slopes
        lines = np.flatnonzero((above != below).any(axis=1))
        restless = self._best is None and self._iteration >= FREE_ITERATIONS
        return Plan(
            round=sweep + 1,
            rise=self._rise,
            fall=self._fall,
            lines=lines,
            slopes=(above - below)[lines],
            reserve=self._reserve.slopes,
            inertia=INERTIA * self._price * restless,
        )

    def balanced(self, sweep: int) -> KeyChoice:
        key = tuple(self._target[self._steps.start : self._steps.stop].tolist())
        return KeyChoice(round=sweep, joint=key, stepwise=key)

    def cannot_balance(self) -> None:
        """Penalties are finite, so in the first window this is a proof."""
        self._settled = True
        text = f"no choice within the units' limits, ramps and zones balances {self._when}"
        if self._steps.start:
            self._not_found(f"after the steps that R-DEEDS had fixed, {text}", "a larger --window")
        else:
            self.verdict = Verdict(status="infeasible", cause=Cause(text=text, steps=self._numbers))

    def judge(self, island: Flows) -> Progress:
        """Takes an iteration's outcome, and moves the penalties."""
        step_mw, later = self._view.step_mw, self._target[self._steps.stop :]
        sign = np.array([[-1], [1]])
        overload = sign[:, None] * (island.flows - self._limits)
        # A later step that the units can no longer reach is a dead end, and counts as a broken constraint.
        shortage = sign * (later - island.ahead) * step_mw
        feasible = not ((overload > SLACK_MW).any() or (shortage > 0).any())
        omega = float(max(self._lines.omega.max(initial=0), self._reserve.omega.max(initial=0)))
        if feasible and (self._best is None or island.welfare > self._best[0]):
            self._best = island.welfare, self._iteration
            self._kept = self._lines.carried(1)
        if feasible and not self._iteration and len(self._steps) == self._view.horizon:
            self.verdict = Verdict(status="optimal")
        self._iteration += 1
        self._settled = (feasible and not omega) or self._iteration == self._settings.iterations
        if self._settled and self._best is None:
            self._exhausted(np.flatnonzero((overload > SLACK_MW).any(axis=(0, 2))).tolist())
        for penalties, excess, limit in (
            (self._lines, overload, self._limits),
            (self._reserve, shortage, np.ptp(island.ahead, axis=0) * step_mw),
        ):
            scale = np.broadcast_to(np.maximum(np.abs(limit), step_mw), excess.shape)
            penalties.adjust(excess, scale, self._price, self._settings, safe=self._best is not None)
        return Progress(phase="iterations", step=self._steps.start + 1, omega=omega, feasible=feasible)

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
