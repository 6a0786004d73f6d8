"""The messages of P-DEEDS on the MW grid. Power is in levels of the grid, and prices are per level.

Each step has 1 + 2L constraints of the form usage <= limit: balance (usage is minus the injection, and
must equal the limit), then each of the L limited lines forwards, then each backwards. Constraint c of
step t is number t · (1 + 2L) + c. A field named `bounds` holds the number of a set of variable bounds, of
which each bus keeps its own units' part. Set 0 restricts nothing.
"""

import math
from typing import Literal

from deeds.protocol.messages.base import IntVector, Matrix, Matrix32, Message, Vector, record


@record
class Spacing:
    """Which levels units offer: every `stride`-th, and only within `radius` of the schedule `around`."""

    stride: int
    around: int | None = None
    radius: int = 0

    @property
    def whole(self) -> bool:
        return self.stride == 1 and self.around is None


@record
class TableRequest:
    """Asks for a table of one step, over its active constraints, for each of the first trials."""

    step: int
    keep: int
    variants: int = 1
    """How many rows with like usage may stand together, if their ramp-limited units differ."""
    grain: float = 0.0
    """Levels of a unit count as different only when they lie about this share of its ramp apart."""
    penalty: float = 1.0
    """A factor on the estimate of what the rest of the network pays to cancel a deviation."""
    cost_limit: float = math.inf
    """If finite, rows are ranked by reduced cost alone, and dearer ones are dropped."""
    widths: Matrix
    """[table, constraint]: of the cells within which usage counts as alike."""
    shortfall: Matrix
    """[table, constraint]: the usage aimed for, minus the network's mean."""
    covariance: Matrix
    """[table, constraint · constraint] of the network's usage."""


@record
class Outlook:
    """Prices and variable bounds for the steps that later orders leave out."""

    bounds: int
    constraints: IntVector
    prices: Vector


@record
class Prices(Message):
    """Starts a round of trials, each with variable bounds and a price for every listed constraint."""

    TYPE = "PRICE"
    constraints: IntVector
    bounds: tuple[int, ...]
    prices: Matrix
    """[trial, constraint]"""
    smoothing: float = 0.0
    rays: int = 0
    """How many of the last trials leave out welfare and smoothing, to test a proof of infeasibility."""
    since: int = 0
    until: int
    outside: Literal["fixed", "later", "apart"] = "fixed"
    """Only steps `since` to `until` - 1 are priced. The others are "fixed" by the variable bounds; or the
    "later" ones count by the most that each unit could gain in them under the outlook; or the priced steps
    stand "apart", and the outlook prices each unit's level at both ends."""
    hessians: int = 0
    """How many of the first trials need a covariance."""
    span: int = 1
    near: int = 0
    """Covariances cover the first `near` constraints, in blocks of `span` steps from the first one's."""
    checked: IntVector | None = None
    """The steps at which to sum each trial's flows on all monitored lines, for a violation check."""
    probe: Literal["cost", "branching", "ramps", "grid"] | None = None
    tables: TableRequest | None = None
    by_bus: tuple[int, ...] = ()
    """If given, a first step and an end: the answer lists each bus's injection there, in place of sums."""
    monitored: IntVector | None = None
    spacing: Spacing | None = None
    outlook: Outlook | None = None
    """These three hold until they are sent again."""


@record
class Freeing:
    """Gives steps `first` to `end` - 1 the variable bounds of the set `source`."""

    bounds: int
    first: int
    end: int
    source: int = 0


@record
class Picks:
    """Each fixes one step as in a row of one of the receiver's latest tables."""

    bounds: tuple[int, ...]
    tables: tuple[int, ...]
    rows: tuple[int, ...]


@record
class Branch:
    """Holds the branching candidate of a trial of the latest probe above, or below, its mean."""

    bounds: int
    trial: int
    above: bool


@record
class Decisions(Prices):
    """Makes new sets of variable bounds, in the order of these fields, and then starts a round."""

    TYPE = "VALUE"
    new: tuple[int, ...]
    copied_from: tuple[int, ...]
    freeings: tuple[Freeing, ...] = ()
    picks: Picks | None = None
    branches: tuple[Branch, ...] = ()
    alive: IntVector
    """The sets to remember, besides set 0."""


@record
class ByBus:
    """A row for each of a subtree's buses with units, in pre-order."""

    injection: Matrix
    """[bus, trial · step]: the mean."""
    covariance: Matrix32 | None = None
    """[bus, trial · step · lag]: its variance, and its covariance with the next step (not at horizon 1)."""
    ptdf: Matrix | None = None
    """[bus, monitored line], in the first such answer only."""


@record
class Sums(Message):
    """A subtree's answer to a round."""

    TYPE = "SUMS"
    best: Vector
    smoothed: Vector
    """[trial]: the units' greatest gain at the prices, and its log-sum-exp."""
    usage: Matrix | None = None
    """[trial, constraint]: the mean."""
    covariance: Matrix32 | None = None
    """[trial, pair of constraints]: the upper triangle of each block, row by row."""
    flows: Matrix | None = None
    """[trial · checked step, monitored line]"""
    by_bus: ByBus | None = None
    """In place of those three."""
    probed: Vector | None = None
    """[trial]: the generation cost, the top branching score, or a gain as in agents/priced/relaxations.py."""


@record
class Tables(Message):
    """A subtree's answer to a round with a `TableRequest`. The tables' rows follow one another."""

    TYPE = "UTIL"
    sizes: tuple[int, ...]
    complete: tuple[bool, ...]
    """[table]: how many rows it has, and whether none was dropped to keep it small."""
    reduced_cost: Vector
    variant: Vector
    usage: Matrix
    """[constraint, row]"""
    mean: Matrix
    covariance: Matrix
    """[table, constraint] and [table, constraint · constraint], of the subtree's usage."""
    sums: Sums | None = None
    """If the order also asked for covariances."""

    @property
    def rows(self) -> int:
        return len(self.reduced_cost)


@record
class Finish(Message):
    """Names the variable bounds that fix the schedule. Without a schedule, any prices prove infeasibility."""

    TYPE = "VALUE"
    bounds: int | None
    constraints: IntVector
    prices: Vector | None
