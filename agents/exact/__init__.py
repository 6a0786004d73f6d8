"""DEEDS (section 4): the whole horizon in one sweep, with every combination that could be the optimum."""

from deeds.agents.exact.sweeps import solve

__all__ = ["solve"]
