"""The first message up the tree in each algorithm on the MW grid. Every field is a sum over a subtree."""

from deeds.protocol.messages.base import IntVector, Matrix, Message, Vector, record


@record
class Unschedulable:
    """A generator or load with no valid trajectory on the grid."""

    id: str
    step: int
    """The first that it cannot get through, counted from 1."""
    off_grid_too: bool
    """Whether it is proved to have none in real numbers either."""


@record
class Survey(Message):
    """Only its subclasses travel."""

    low: IntVector
    high: IntVector
    """[step]: the least and the most that the units can inject, in levels."""
    fixed_mw: Vector
    unschedulable: tuple[Unschedulable, ...] = ()


@record
class TableSurvey(Survey):
    """For DEEDS and R-DEEDS."""

    TYPE = "RANGE"
    low_mw: Vector
    high_mw: Vector
    """[step]: the range of its whole injection in real numbers."""
    welfare_range: float
    """How much unweighted welfare changes between `low` and `high`, summed over units and steps."""
    flow_low: Matrix
    flow_high: Matrix
    """[line, step]: the range of its share of each flow, in MW. R-DEEDS sends no lines."""


@record
class PriceSurvey(Survey):
    """For P-DEEDS."""

    TYPE = "SUMS"
    buses: int
    """Those that take part in the rounds: with a unit, or above one."""
    units: int
    levels: float
    moves: float
    """How many levels, and moves between the levels of adjacent steps, the units have."""
    fixed_welfare: float
    fixed_cost: float
    cost_range: float
    generator_range: float
    utility_range: float
    load_range: float
    """Money and levels from end to end of the units' ranges. Their ratios are typical prices."""
    fixed_flows: Matrix | None
    """[step, line] in MW, or None if all are zero."""
    flow_low: Vector
    flow_high: Vector
    """[line]: the range of the flow that the units can add, in levels."""
