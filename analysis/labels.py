"""Money's units, and the names of buses and steps, as a problem states them."""

from deeds.analysis.words import amount, counted
from deeds.cases.model.problem import Problem


def total_unit(problem: Problem | None) -> str:
    """What follows a sum of money over the horizon. Empty if the result holds no problem."""
    if problem is None:
        return ""
    if problem.costs_per == "step":
        return "per step" if problem.horizon == 1 else f"over {counted(problem.horizon, 'step')}"
    hours = problem.hours.sum() if problem.step_weights is None else sum(problem.step_weights)
    return f"over {amount(float(hours))} h"


def price_unit(problem: Problem | None) -> str:
    return "per MWh" if problem and problem.costs_per == "hour" else "per MW per step"


def bus_labels(problem: Problem) -> dict[int, str]:
    """Each bus's name, or else its number."""
    return dict(zip(problem.buses, problem.bus_names or map(str, problem.buses), strict=True))


def step_label(problem: Problem | None, step: int) -> str:
    """`step` counts from 1. As in "3", or "3 (2026-01-05 02:00)"."""
    stamps = problem.timestamps if problem and problem.timestamps else ()
    return f"{step} ({stamps[step - 1]})" if 1 <= step <= len(stamps) else str(step)
