"""The messages of the interior point. Power is in MW, and money counts with each step's weight.

A *port* is where power enters the network: a bus, or a link, which withdraws at one bus and injects at
another. A subtree's ports are in pre-order: a bus, its links, then each child's subtree. A *flowgate* is a
linear function of the injections: an island's balance, or the flow on a line, intact or after an outage.
A *row* is a flowgate's constraint at one step.

Figures go up summed or by port (agents/interior/sharing.py). Summed, prices and changes of the rows are
[1, row], and injections are [monitored flow, step]. By port, all of them are [port, step].
"""

from typing import Literal

from deeds.protocol.messages.base import IntMatrix, IntVector, Matrix, Message, Vector, record

Goal = Literal["cost", "feasibility", "one way", "grid fixed"]
"""The least cost; the least MW missing; or the least cost with each lossy store only charging or only
discharging at a step, or with each device on the grid held at its trajectory."""


@record
class Scales(Message):
    """Up, once: the magnitudes that the starting point needs, each device's rounded to a power of two."""

    TYPE = "SUMS"
    ports: int
    demand_mw: float
    """The sum of the most that each device can withdraw, where that is limited."""
    ranges: int
    range_exponents: int
    """How many devices have a limited range, and the sum of the binary exponents of those."""
    prices: int
    price_exponents: int
    """The same for the marginal costs that are not 0."""
    highest_price: float
    on_grid: int
    """How many devices take only whole levels of the MW grid."""
    faults: tuple[str, ...] = ()
    fault_steps: tuple[int, ...] = ()
    """These two are about devices that cannot meet their own constraints."""


@record
class Order(Message):
    """Down: the start of a round. Only its subclasses travel."""


@record
class Start(Order):
    """Begins a solve. It reaches every bus."""

    TYPE = "PRICE"
    goal: Goal
    after: int = 0
    """For "one way": the solve whose stores are to go one way."""
    branches: IntMatrix | None = None
    """[branch; solve, bus, side]: that bus's candidate in that solve is held below (0) or above (1)."""
    price: float
    power: float
    barrier: float
    """The scales of the starting point."""
    is_warm: bool = False
    """Whether each bus starts from its prices of the last cycle, in place of `price`."""
    ptdf: Matrix | None = None
    """[port, monitored flow]. With it, figures start out summed; without it, by port."""


@record
class Started(Message):
    TYPE = "SUMS"
    free: IntVector
    """The ports that have variables. Later messages of this solve cover only these."""
    tied: IntVector
    """Those of them whose steps a device ties together."""
    injections: Matrix
    """Of the other ports."""
    cost: float
    generation_cost: float
    """These two are of the other ports too."""
    pairs: int
    """Of a slack and its multiplier."""
    is_linear: bool
    off_grid: Matrix | None = None
    """As `injections`: those of the devices that keep their exact values in a problem on the MW grid."""
    states: IntMatrix | None = None
    """Where responses may go in blocks: [state; its port, its rank within its device]."""


@record
class Rows:
    """The rows in play, by rising step."""

    steps: IntVector
    flowgates: IntVector
    new_flowgates: Matrix
    """[free port, flowgate]: the coefficients of the flowgates that are numbered next."""


@record
class Linearise(Order):
    """Takes the step along the last direction, and asks for the Newton system at the new point."""

    TYPE = "PRICE"
    primal_step: float
    dual_step: float
    keep: bool
    """Whether the point before the step is the best so far."""
    by_port: bool
    prices: Matrix
    in_play: Rows | None = None
    """For sums. It holds until it is sent again."""


@record
class Linearisation(Message):
    """A subtree's share of the Newton system."""

    TYPE = "SUMS"
    injections: Matrix
    cost: float
    generation_cost: float
    dual: float
    """The least that the devices can pay, net of what their injections earn at these prices."""
    complementarity: float
    residual: float
    """The most by which a device misses one of its own equalities."""
    predictor: Matrix
    """How far the predictor moves the rows if the prices stay."""
    untied: Matrix | None = None
    """The untied ports' responses: [port, step], or summed, [1, pair of rows at one step]."""
    tied: Matrix | None = None
    """Those of the others: [port, pair of steps], or summed, [1, pair of rows]. Pairs are upper triangles.

    By port and past `whole_steps`, it holds only the pairs within each block (agents/interior/blocks.py).
    """
    states: Matrix | None = None
    """With blocks: [state; entering or leaving, block, column]."""


@record
class Predict(Order):
    TYPE = "PRICE"
    price_change: Matrix


@record
class Prediction(Message):
    TYPE = "SUMS"
    primal_step: float
    dual_step: float
    """The longest that keep every slack, and every multiplier, positive."""
    primal_term: float
    dual_term: float
    cross_term: float
    """After steps a and b, the complementarity has grown by a·primal + b·dual + a·b·cross."""
    centring: Matrix
    second_order: Matrix
    """How far a unit of the barrier parameter, and Mehrotra's correction, move the rows."""


@record
class Correct(Order):
    TYPE = "PRICE"
    price_change: Matrix
    barrier: float
    second_order: float
    """The weight of Mehrotra's correction."""


@record
class Correction(Message):
    TYPE = "SUMS"
    primal_step: float
    dual_step: float
    injections: Matrix
    """Their change in a full step."""


@record
class Review(Order):
    """Ends a solve, and asks about its best point. It reaches every bus."""

    TYPE = "PRICE"
    keep: bool
    """Whether the latest point is the best."""
    prices: Matrix
    """[port, step]"""


@record
class Findings(Message):
    TYPE = "SUMS"
    shortage: Vector
    surplus: Vector
    """[step]"""
    bound_gain: float
    """What the dual value gains where the devices on the grid answer the prices with whole levels."""
    branching_score: float
    branching_bus: int
    """Of the device whose relaxation is furthest from the grid, in money."""
    wasteful_stores: int
    """How many charge and discharge at once while energy is worth nothing."""


@record
class Tabulate(Order):
    """Begins a search of one island's MW grid, whose messages are those of prices.py."""

    TYPE = "PRICE"
    after: int
    """The solve from whose best point the injections count."""
    parts: int
    """The search divides the step of the MW grid by this, for the sake of the continuous devices."""
    inside: IntVector
    """[port]: 1 in that island, else 0."""
    ptdf: Matrix
    """[port, flowgate], of the flowgates that stand for lines in the search."""


@record
class Conclude(Order):
    """Names the solves, counted from 0, whose best points give the schedule and the prices."""

    TYPE = "VALUE"
    schedule: int | None
    prices: int | None
    """Without a schedule, they prove infeasibility."""
