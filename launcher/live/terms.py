"""The public terms of a live run."""

import math
from dataclasses import dataclass

from deeds.agents.algorithms import ALGORITHMS
from deeds.agents.settings import Settings
from deeds.cases.errors import InputError
from deeds.cases.live.changes import Changes, Event
from deeds.cases.model.problem import Problem
from deeds.cases.split import needs_interior_point

BREACH_PRICE = 10_000.0
"""Of a MW of shortage or of overload, in a problem that states no price for it."""


@dataclass(frozen=True, kw_only=True)
class Terms:
    lookahead: int
    apply: int = 1
    deadline_s: float | None = None
    period_s: float | None = None
    line_events: tuple[Event, ...] = ()
    needs_ptdfs: bool = False
    """Whether each bus holds its own, which the public network alone does not tell."""
    warm_start: bool = True
    keep_plan: bool = True
    """Whether a plan for all that is left stands while nothing changes. Both are off only to measure."""

    def __post_init__(self) -> None:
        for name in ("lookahead", "apply"):
            if type(value := getattr(self, name)) is not int or value < 1:
                raise InputError(f"{name} must be a whole number of steps from 1 up, not {value!r}")
        if self.apply > self.lookahead:
            raise InputError(
                f"apply is {self.apply}, but a cycle plans only {self.lookahead} steps; raise lookahead"
            )
        for name, value in (("deadline", self.deadline_s), ("period", self.period_s)):
            is_number = isinstance(value, int | float) and not isinstance(value, bool)
            if value is not None and not (is_number and 0 < value < math.inf):
                raise InputError(f"{name} must be a positive number of seconds, not {value!r}")


def terms_of(
    problem: Problem,
    settings: Settings,
    changes: Changes,
    lookahead: int,
    apply: int = 1,
    deadline_s: float | None = None,
    period_s: float | None = None,
) -> Terms:
    """`problem` is as the algorithm needs it."""
    return Terms(
        lookahead=lookahead,
        apply=apply,
        deadline_s=deadline_s,
        period_s=period_s,
        line_events=changes.public().events,
        needs_ptdfs=ALGORITHMS[settings.algorithm].network == "root" and not needs_interior_point(problem),
    )


def breach_prices(problem: Problem) -> dict[str, float]:
    return {
        "shortage_price": problem.shortage_price or BREACH_PRICE,
        "overload_price": problem.overload_price or BREACH_PRICE,
    }
