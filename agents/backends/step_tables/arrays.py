"""The tables of one step of P-DEEDS, as [column, row] arrays: a unit's own, and the guided join of two."""

from typing import NamedTuple

from deeds.cases.model.problem import Floats

REDUCED_COST, VARIANT, USAGE = 0, 1, slice(2, None)
MEAN, COVARIANCE = 0, slice(1, None)
"""The first index into a table's columns, and into the moments of its usage."""


class Choices(NamedTuple):
    """What a unit can do at one step, at one trial's prices."""

    levels: Floats
    reduced_cost: Floats
    usage: Floats
    """[constraint], per level."""
    mean: float
    variance: float
    cost_limit: float
    """Dearer levels get no row."""
    grain: float
    salt: int
    """A row's variant is a salted 24-bit hash of which grain its level is in, or 0 without a grain.

    Sums of variants tell apart rows whose ramps allow different next steps.
    """


class Guide(NamedTuple):
    """A pair of rows scores its reduced cost plus |whiten · (usage − aim)|²."""

    whiten: Floats
    aim: Floats
    widths: Floats
    """[constraint]: of the cells in which only the best pair is kept."""
    variants: int
    """A power of two. Pairs whose variants differ, modulo this, count as in different cells."""
    keep: int
