"""R-DEEDS (sections 5 and 6): a window of steps at a time, with line limits as penalties."""

from deeds.agents.relaxed.sweeps import solve

__all__ = ["solve"]
