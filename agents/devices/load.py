"""A load: a variable for each piece of its utility and, if it shifts, one equality for its energy."""

import math
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from deeds.agents.devices.formulation import (
    ROUNDING_MW,
    Equalities,
    Formulation,
    InfeasibleDeviceError,
    curve,
    fixed,
)
from deeds.cases.model.declaration import Field
from deeds.cases.model.problem import Floats, Load, Problem


@dataclass(frozen=True)
class OwedLoad(Load):
    """A load that shifts, in a window of live dispatch."""

    owed: Annotated[float, Field("what it gets on top of its forecast; may be negative", "MWh")] = 0.0
    advance_max: Annotated[float, Field("what it may get beyond that, ahead of later steps", "MWh")] = 0.0
    advance_value: Annotated[float, Field("what that saves them, weighted", "money/MWh")] = 0.0

    @property
    def extra_energy(self) -> tuple[float, float]:
        return self.owed, self.owed + self.advance_max


def owed_mw(load: Load, problem: Problem) -> float:
    """What a load that shifts must get on top of its forecast, as MW for one step of the mean length."""
    return load.extra_energy[0] / float(problem.hours.mean())


def formulate(load: Load, problem: Problem) -> Formulation:
    if load.p_min is None and not load.shiftable:
        demand = load.demand
        return fixed(-demand, -float(problem.weights @ load.utility(demand)))
    return within(load, load.lower, load.upper, problem)


def within(load: Load, low: Floats, high: Floats, problem: Problem) -> Formulation:
    """With the load served between `low` and `high`."""
    forecast, lengths = np.array(load.forecast), problem.hours / problem.hours.mean()
    if load.shiftable:
        least, most = np.divide(load.extra_energy, problem.hours.mean()).tolist()
        above, below = float(lengths @ (high - forecast)) - least, float(lengths @ (forecast - low)) + most
        if (missing := -min(above, below)) > ROUNDING_MW:
            raise InfeasibleDeviceError(
                len(low), f"cannot get the energy of its forecast, by {missing:.4g} MW over the steps"
            )
        low, high = (
            (high, high) if above <= ROUNDING_MW else (low, low) if below <= ROUNDING_MW else (low, high)
        )
    sated = load.beta / load.alpha if load.alpha else math.inf

    def marginal(served: Floats) -> tuple[Floats, Floats]:
        useful = served < sated
        shifted = load.shift_cost * (served < forecast) if load.shiftable else 0.0
        return np.where(useful, -load.beta, 0.0) - shifted, np.where(useful, load.alpha, 0.0)

    edges = np.sort([low, np.clip(sated, low, high), np.clip(forecast, low, high), high], axis=0)
    pieces = curve(edges, marginal, lambda served: -money(load, served)[1], problem.weights, sign=-1.0)
    if not load.shiftable:
        return pieces
    count, owed = pieces.lower.size, np.array([lengths @ (forecast + pieces.base) + least])
    energy = Equalities(np.zeros(count, np.int64), np.arange(count), np.resize(lengths, count), owed)
    if not (isinstance(load, OwedLoad) and load.advance_max):
        return replace(pieces, equalities=energy)
    # One more variable, which is free at the last step alone.
    nothing, last = np.zeros(len(low)), np.eye(1, len(low), len(low) - 1)
    return replace(
        pieces,
        lower=np.vstack([pieces.lower, nothing]),
        upper=np.vstack([pieces.upper, (most - least) * last]),
        linear=np.vstack([pieces.linear, -load.advance_value * problem.hours.mean() * last]),
        curvature=np.vstack([pieces.curvature, nothing]),
        injects=np.append(pieces.injects, 0.0),
        equalities=Equalities(
            np.zeros(count + 1, np.int64),
            np.append(energy.columns, count + len(low) - 1),
            np.append(energy.values, -1.0),
            owed,
        ),
    )


def schedule(load: Load, x: Floats, injection: Floats) -> Floats:
    return 0.0 - injection


def money(load: Load, served: Floats) -> tuple[float, Floats]:
    utility = load.utility(served)
    if load.shiftable:
        utility = utility - load.shift_cost * np.maximum(load.forecast - served, 0)
    return 0.0, utility
