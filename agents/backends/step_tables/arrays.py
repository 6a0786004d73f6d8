"""The tables of one step of P-DEEDS, as [column, row] arrays: a unit's own, and the guided join of two."""

from typing import NamedTuple

from deeds.cases.model.problem import Floats

LOSS, VARIANT, USAGE = 0, 1, slice(2, None)


class Choices(NamedTuple):
    """What a unit can do at one step, at one trial's prices."""

    levels: Floats
    loss: Floats
    usage: Floats
    """[constraint], per level."""
    mean: float
    variance: float
    loss_limit: float
    """Levels that lose more get no row."""
    grain: float
    salt: int
    """A row's variant is a salted 24-bit hash of which grain its level is in, or 0 without a grain.

    Sums of variants tell rows with different futures apart.
    """


class Guide(NamedTuple):
    """A pair of rows scores its loss plus |whiten · (usage − aim)|²."""

    whiten: Floats
    aim: Floats
    widths: Floats
    """[constraint]: of the cells in which pairs are rivals."""
    variants: int
    """A power of two. Pairs whose variants differ, modulo this, are no rivals."""
    keep: int
