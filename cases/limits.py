"""The stated limits on input. A file past one of them is refused before any process starts."""

from deeds.cases.errors import InputError

MIB = 2**20

FILE_BYTES = 256 * MIB
"""Any file, and what a compressed one unpacks to."""
SOURCE_BYTES = 64 * MIB
"""A MATPOWER file or a table."""
NESTING = 32
BUSES = 30_000
LINES = 50_000
UNITS = 50_000
HORIZON = 10_000
UNIT_STEPS = 10_000_000
"""Generators and loads, times the horizon."""
LEVELS = 10_000_000
"""The grid levels of one unit, summed over the horizon."""
CELLS = 10_000_000
"""Of a table, or of a matrix in a MATPOWER file."""
COMPUTED_CELLS = 100_000_000
"""All that the code in a MATPOWER file computes."""
TOKENS = 2_000_000
"""In a MATPOWER file, where a matrix row of plain numbers counts as one."""
BUS_NUMBER = 2**53
NAME_LENGTH = 200
FINEST_STEP_MW = 1e-6
POWER_MW = 1e9
MAGNITUDE = 1e15
"""Any other number, so that no cost overflows."""


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} is past the limit of {limit:,}")
