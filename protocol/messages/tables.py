"""Messages of DEEDS and R-DEEDS. Injections are in levels of the MW grid unless named `_mw`."""

from deeds.protocol.messages.base import IntMatrix, IntVector, Matrix, Message, Vector, record


@record
class Order(Message):
    """Down: what the root wants done next. Only its subclasses travel."""

    TYPE = "PLAN"


@record
class Stop(Order):
    """The island has no schedule."""


@record
class Slack(Order):
    """Down, in DEEDS: the rows that the rest of the network could complete. Columns are as in `RowTable`."""

    lines: IntVector
    steps: IntVector
    """The flows that could break a limit. No other needs a column."""
    rise: Vector
    fall: Vector
    """[column]: how far the network may stand above its least, and below its most."""


@record
class RowTable(Message):
    """Up, in DEEDS: every combination of a subtree's decisions that could still be completed."""

    TYPE = "UTIL"
    welfare: Vector
    columns: Matrix
    """[column, row]: the net injection at each step, then the flows that `Slack` names."""

    @property
    def rows(self) -> int:
        return len(self.welfare)


@record
class RowChoice(Message):
    """Down, in DEEDS: the row of the receiver's table that the optimum uses, or None if there is none."""

    TYPE = "VALUE"
    row: int | None


@record
class Reach(Message):
    """Up, once per window of R-DEEDS: what a subtree can inject, now that the earlier steps are fixed."""

    TYPE = "RANGE"
    low: IntMatrix
    high: IntMatrix
    """[part, step]: for the joint part of `KeyTable`, then the stepwise part."""
    units: IntVector
    """[part]: how many units it covers."""


@record
class Iteration(Order):
    """Down, in R-DEEDS: start an iteration."""

    rise: IntVector
    fall: IntVector
    """[step]: how far the network stands above its least injection, and below its most, once balanced."""
    lines: IntVector
    slopes: Matrix
    """[line, step]: the penalty per MW of flow on each of `lines`."""
    reserve: Matrix
    """[2, later step]: per MW, the penalty on the least injection in reach, and the reward on the most."""


@record
class Block:
    """A dense table in row-major order, whose first cell has the key `low`."""

    low: tuple[int, ...]
    shape: tuple[int, ...]
    welfare: Vector


@record
class KeyTable(Message):
    """Up, in R-DEEDS: a subtree's best penalised welfare by net injection, as the join of two parts."""

    TYPE = "UTIL"
    joint: Block | None
    """Generators whose ramps tie the window's steps together: an axis per step."""
    stepwise: tuple[Block, ...]
    """All other units: one axis, and a table for each step. Empty if there are no such units."""

    @property
    def rows(self) -> int:
        return sum(len(block.welfare) for block in (self.joint, *self.stepwise) if block)


@record
class KeyChoice(Message):
    """Down, in R-DEEDS: the receiver's keys in each candidate schedule; none if the window cannot balance."""

    TYPE = "VALUE"
    joint: IntMatrix
    stepwise: IntMatrix
    """[candidate, step]"""
    tolerance: Vector
    """[candidate]: the penalised welfare that each split of a key may give up. The first is 0."""


@record
class Flows(Message):
    """Up, in R-DEEDS: what a subtree's decisions come to, with a row for each candidate."""

    TYPE = "FLOW"
    welfare: Vector
    flows: Matrix
    """[candidate, line · step]: its share of each limited line's flow."""
    ahead: IntMatrix
    """[candidate, 2 · later step]: the least, then the most, that it could inject after the window."""


@record
class Keep(Order):
    """Down, in R-DEEDS: the window is settled on this candidate, counted from 0 through its iterations."""

    candidate: int
