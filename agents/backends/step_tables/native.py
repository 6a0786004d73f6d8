"""A step's tables in C. Importing this fails where the extension was not built."""

from numpy import dtype, ndarray

from deeds.agents.backends.step_tables import _step_tables
from deeds.agents.backends.step_tables.arrays import Choices, Guide
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

_DOUBLE, _INTEGER = dtype("f8"), dtype("i8")


def unit_table(choices: Choices) -> tuple[Floats, Floats]:
    columns, moments = _step_tables.unit_table(*choices)
    size = len(choices.usage)
    rows = len(columns) // 8 // (2 + size)
    return ndarray((2 + size, rows), _DOUBLE, columns), ndarray((1 + size, size), _DOUBLE, moments)


def join_guided(left: Floats, right: Floats, guide: Guide, widest: int = 2) -> tuple[Floats, Ints]:
    """`widest` caps the instruction set: 0 portable, 1 AVX2, 2 AVX-512."""
    columns, rows = _step_tables.join_guided(left, right, *guide, widest)
    count = len(rows) // 16
    return ndarray((len(left), count), _DOUBLE, columns), ndarray((2, count), _INTEGER, rows)
