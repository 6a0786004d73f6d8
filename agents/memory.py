"""The memory budget of an agent's tables."""

import math

from deeds.agents.context import Context
from deeds.cases.errors import InputError


def require_memory(context: Context, rows: int, size_bytes: int, remedy: str) -> None:
    """Refuses a table before it is allocated."""
    budget = context.settings.memory_mb
    if size_bytes > budget * 2**20:
        raise InputError(
            f"bus {context.view.bus} needs {_amount(-(-size_bytes // 2**20))} MB for a table of "
            f"{_amount(rows)} rows, over the budget of {budget:g} MB. Raise --memory-mb, or use {remedy}"
        )


def _amount(count: int) -> str:
    # Exact tables outgrow a float.
    return f"{count:,}" if count < 10**12 else f"about 10^{round(math.log10(count))}"
