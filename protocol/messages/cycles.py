"""Live dispatch: what the gatherer sends before each solve. Steps count from 0."""

from typing import Literal

from deeds.protocol.messages.base import Matrix, Message, Vector, record
from deeds.protocol.messages.reports import Report
from deeds.protocol.messages.tree import Totals

Mode = Literal["plan", "shortage", "last_plan", "publish"]
"""Solve; solve with priced shortage; follow the last plan; or only tell the owners what was applied."""
Source = Literal["plan", "deadline", "last_plan"]
"""What was applied: a finished solve, the best that it had at the deadline, or the plan before."""


@record
class CycleOrder(Message):
    """The same for every bus. It holds public data only."""

    TYPE = "ORDER"
    mode: Mode
    cycle: int
    first: int
    """All steps before it have been applied."""
    steps: int
    apply: int
    """The most steps that will be applied."""
    lines_out: tuple[str, ...] = ()
    new_tree: bool = False
    warm: Literal["", "prices", "duals"] = ""
    """How much of the last solve this one may start from."""
    shortage_price: float | None = None
    is_late: bool = False
    """The deadline has passed with no plan to fall back on, so the solve ends at its first good schedule."""
    last_plan_runs: bool = False
    """Whether the last plan covers this window's first step."""
    last_source: Source | None = None
    """Of the steps applied last."""


@record
class Wiring:
    """A bus's public network data with the order's lines out, as in `BusView`."""

    neighbours: tuple[int, ...]
    line_ids: tuple[str, ...]
    ptdf: Vector
    flow_lower: Vector
    flow_upper: Vector
    network: str | None = None
    """As JSON, and cut to the window."""


@record
class Handover(Message):
    """For one bus alone. With it, a bus that has just started goes on as if it had never stopped."""

    TYPE = "ORDER"
    last: Report | None = None
    """Its own report of the last solve that was applied."""
    wiring: Wiring | None = None
    """Only where the bus's own bundle will not do."""


@record
class StepTotals(Totals):
    """The totals of a window, as it was solved, and what its steps are really worth."""

    money: Matrix
    """As in `WindowReport`, for the subtree."""
