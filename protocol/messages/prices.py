"""The messages of P-DEEDS. Power is in levels of the MW grid, and prices are per level.

Each step has 1 + 2L constraints of the form usage <= limit: balance (usage is minus the injection, and
must equal the limit), then each of the L limited lines forwards, then each backwards. Constraint c of
step t is number t · (1 + 2L) + c. A plan is a numbered set of ranges that every unit keeps for itself.
"""

import math
from typing import Literal

from deeds.protocol.messages.base import IntMatrix, IntVector, Matrix, Matrix32, Message, Vector, record


@record
class Survey(Message):
    """Sums over a subtree, sent once, before any price."""

    TYPE = "SUMS"
    buses: int
    """Those that take part in the rounds: with a unit, or above one."""
    units: int
    stranded: tuple[str, ...]
    levels: float
    moves: float
    """How many levels, and moves between the levels of adjacent steps, the units have."""
    fixed_welfare: float
    fixed_cost: float
    slope: Vector
    """Generators' and loads' welfare ranges, then their level ranges: the ratios are typical prices."""
    injection: Matrix
    """[fixed MW, least level or greatest level; step]"""
    fixed_flows: Matrix | None
    """[step, line] in MW, or None if all are zero."""
    swing: Matrix
    """[least or greatest, line]: the flow that the units can add."""


@record
class Spacing:
    """Which levels units offer: every `stride`-th, and with `around`, only within `radius` of that plan."""

    stride: int
    around: int | None = None
    radius: int = 0

    @property
    def whole(self) -> bool:
        return self.stride == 1 and self.around is None


@record
class Ask:
    """Asks for a table of one step at one trial's prices, over the priced constraints of that step."""

    trial: int
    step: int
    keep: int
    variants: int = 1
    """How many rows with like usage may stand together, if their ramp-limited units differ."""
    grain: float = 0.0
    """Levels of a unit count as different only when they lie about this share of its ramp apart."""
    firmness: float = 1.0
    """A factor on the estimate of what the rest of the network pays to cancel a deviation."""
    loss_limit: float = math.inf
    """If finite, rows are ranked by loss alone, and those that lose more are dropped."""
    guide: Matrix
    """[cell width, then the network's shortfall from its aim, then its covariance; constraint]"""


@record
class Prices(Message):
    """Starts a round: trials, each a plan and a price for every listed constraint."""

    TYPE = "PRICE"
    constraints: IntVector
    plans: IntVector
    trials: Matrix
    """[trial; weight of welfare, temperature, then the prices]"""
    until: int
    """Steps from this one on are left out."""
    curved: int = 0
    """How many of the first trials need a covariance."""
    span: int = 1
    near: int = 0
    """Covariances cover the first `near` constraints, in blocks of `span` steps from the first one's."""
    audit: IntMatrix | None = None
    """[n; trial, step] for which to sum the flows on all monitored lines."""
    probe: Literal["cost", "hesitation", "relief"] | None = None
    asks: tuple[Ask, ...] = ()
    monitored: IntVector | None = None
    spacing: Spacing | None = None
    """These two hold until they are sent again."""


@record
class Decisions(Prices):
    """Changes plans, in the order of these fields, and then starts a round."""

    TYPE = "VALUE"
    copies: IntMatrix
    """[n; new plan, base, donor, first, end]: the base, with steps first to end - 1 from the donor."""
    picks: IntMatrix
    """[n; plan, table, row]: fixes a step as in a row of the receiver's latest tables."""
    splits: IntMatrix
    """[n; plan, trial, side]: holds the unit that hesitated most below (0) or above (1) its mean."""
    alive: IntVector
    """The plans to remember. Plan 0 restricts nothing and always lives."""


@record
class Sums(Message):
    """A subtree's answer to a round."""

    TYPE = "SUMS"
    totals: Matrix
    """[trial; best gain, soft gain, then each constraint's mean usage]"""
    covariance: Matrix32 | None = None
    """[trial, pair of constraints]: the upper triangle of each block, row by row."""
    flows: Matrix | None = None
    """[audit, monitored line]"""
    probed: Vector | None = None
    """[trial]: the generation cost, the greatest hesitation, or what lifting ramps and zones would gain."""


@record
class Table:
    columns: Matrix
    """[loss, variant, then each constraint's usage; row]"""
    moments: Matrix
    """[mean, then covariance; constraint] of the subtree's usage."""
    complete: bool
    """Whether no row was dropped for lack of room."""


@record
class Tables(Message):
    """A subtree's answer to a round with asks."""

    TYPE = "UTIL"
    tables: tuple[Table, ...]
    sums: Sums | None = None
    """If the order also asked for covariances."""

    @property
    def rows(self) -> int:
        return sum(table.columns.shape[1] for table in self.tables)


@record
class Finish(Message):
    """Names the plan that is the schedule, if any. Without one, any prices prove infeasibility."""

    TYPE = "VALUE"
    plan: int | None
    constraints: IntVector
    prices: Vector | None
