"""Turns the amount by which a constraint is passed into a fault. It is light enough for an agent."""

from deeds.analysis.devices import effects
from deeds.analysis.result import Schedule
from deeds.cases.model.problem import TOLERANCE_MW, Floats, Problem

CONTINUOUS_TOLERANCE_MW = 1e-4


def tolerance_of(problem: Problem) -> float:
    """How far a schedule may pass a constraint, in MW or MWh."""
    return CONTINUOUS_TOLERANCE_MW if problem.continuous else TOLERANCE_MW


def excess_faults(problem: Problem, excess: Floats, what: str, unit: str = "MW") -> list[str]:
    """One fault, for the worst step, if any step's excess is beyond the tolerance or not a number."""
    within = excess <= tolerance_of(problem)
    if within.all():
        return []
    worst, others = int(excess.argmax()), int((~within).sum()) - 1
    more = f" (and at {others} more)" if others else ""
    return [f"{what} by {excess[worst]:.6g} {unit} at step {worst + 1}{more}"]


def device_faults(problem: Problem, schedule: Schedule) -> list[str]:
    """Of each device's own constraints."""
    return [
        fault
        for name, effect in effects(problem, schedule)
        for unit, excesses in (("MW", effect.excesses), ("MWh", effect.excesses_mwh))
        for what, excess in excesses.items()
        for fault in excess_faults(problem, excess, f"{name} {what}", unit)
    ]
