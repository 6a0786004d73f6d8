"""A port's state, which each operation updates in place. newton.c and ties.h name the same fields."""

from typing import NamedTuple

from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

LOWER, UPPER, LINEAR, CURVATURE, INJECTS, GENERATING, NEGLIGIBLE, X, GRADIENT, SCALING, CHANGE = range(11)
"""Of a variable. A gradient up to NEGLIGIBLE counts as 0 in the dual value."""
SLACK, MULTIPLIER, MULTIPLIER_CHANGE, SECOND_ORDER = (slice(first, first + 2) for first in range(11, 19, 2))
"""Of its lower and its upper bound."""
VARIABLE_FIELDS = 19

COEFFICIENTS, COSINES, SINES = (slice(first, first + 3) for first in range(0, 9, 3))
"""Of a tied variable, in each of its three equalities."""
ROOT, TIED_FIELDS = 9, 10
"""The square root of its SCALING."""

RIGHT, DUAL, DUAL_CHANGE, RESIDUAL, DIAGONAL, NEXT, CORNER, EQUALITY_FIELDS = range(8)
"""Of an equality. The last three are its row of the triangular factor T. RESIDUAL ends as T⁻ᵀ·residual."""

BLOCK, LANES = 14, 16
"""The steps in a block of a response, and its columns: those steps, then the two states that enter."""
ENTERING, LEAVING, BLOCK_LINES = BLOCK, BLOCK + 2, BLOCK + 4
"""A block's lines: its steps, then the two states that enter, and the two that leave."""


class Port(NamedTuple):
    """A variable is *tied* if it is in an equality. It may be in one, the next, and its device's last."""

    variables: Floats
    """[field, variable]"""
    steps: Ints
    """[variable]"""
    base: Floats
    """[step]: MW injected where every variable is 0."""
    tied: Floats
    """[field, tied variable], by rising first equality."""
    places: Ints
    """[4, tied variable]: its three equalities, then its number among the variables."""
    equalities: Floats
    """[field, equality]"""
    starts: Ints
    """[tied device and one more, 2]: its first tied variable, and its first equality."""
    primal_regularisation: float
    dual_regularisation: float
    """Above 0."""
    cuts: Ints | None = None
    """For a response in blocks, [tied device, boundary, 3]: the first tied variable after the boundary, and
    the equality of each state, or −1."""


Figures = tuple[tuple[float, ...], Floats]
"""Some sums over the port, and injections by step."""
