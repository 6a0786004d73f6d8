"""What a back end computes. All give the same bits, ties included. P-DEEDS's arrays must be contiguous."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from deeds.agents.backends.dense.table import Box, Table
from deeds.agents.backends.newton.arrays import Figures, Port
from deeds.agents.backends.responses.arrays import Query, Response
from deeds.agents.backends.responses.trajectories import Lattice
from deeds.agents.backends.step_tables.arrays import Choices, Guide
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats


@dataclass(frozen=True, eq=False)
class Rows:
    """One side of a row join. Every field adds up when two rows are paired."""

    cost: Floats
    """[row]"""
    bounded: Floats
    """[column, row]: sums that must stay within the join's bounds."""
    deviation: Floats
    """[column, row]: sums whose squares count as further cost."""
    cell: NDArray[np.uint64]
    """[row]: pairs whose cells add up to the same number, modulo 2**64, compete, and the best is kept."""


class Backend(Protocol):
    @property
    def name(self) -> str:
        """What has computed this agent's tables, as the result reports it."""

    def join_rows(self, left: Rows, right: Rows, low: Floats, high: Floats, keep: int) -> tuple[Ints, Ints]:
        """The left and right row numbers of the best `keep` pairs within bounds, one per cell, best first.

        A pair scores the sum of its costs, plus each summed deviation squared, added in column order.
        The lower score is better, then the lower left row, then the lower right row.
        """

    def fill_table(self, box: Box, gains: Sequence[Floats], ramp_up: int, ramp_down: int) -> Table:
        """A unit's table: each step's gain, added in step order, or minus infinity where a ramp breaks.

        `gains` covers each axis of `box`, with minus infinity at a level that is not allowed.
        """

    def join_tables(self, left: Table, right: Table, box: Box) -> Table:
        """For each key of `box`, the most of left[a] + right[b] over a + b = key."""

    def respond(self, lattice: Lattice, ptdf: Floats, monitored: Floats, query: Query) -> Response:
        """`monitored` are the PTDFs of the lines whose flows are checked."""

    def unit_table(self, choices: Choices) -> tuple[Floats, Floats]:
        """The columns and the moments of a step's table with a row for each choice."""

    def join_guided(self, left: Floats, right: Floats, guide: Guide) -> tuple[Floats, Ints]:
        """The columns of the best pairs, as `join_rows` ranks them, and their [side, pair] row numbers."""

    def linearise(self, port: Port, prices: Floats, primal: float, dual: float) -> Figures:
        """Takes these steps along the port's last direction, and factors its Newton system there.

        The sums are the cost, generation cost, dual value, complementarity and largest residual. Then come,
        end to end, the injection, the predictor's change of it, and the response: by step, or with tied
        variables the upper triangle of [step, step]. With `cuts` it is by step for the untied variables,
        and then in blocks for each tied device.
        """

    def predict(self, port: Port, price_change: Floats) -> Figures:
        """The longest primal and dual steps, and the three terms of the complementarity after them.

        Then, end to end, how a unit of the barrier and Mehrotra's correction change the injection.
        """

    def correct(self, port: Port, price_change: Floats, barrier: float, weight: float) -> Figures:
        """The longest primal and dual steps, and the change of injection in a full step."""
