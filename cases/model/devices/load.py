"""A consumer, whose demand is fixed, may be curtailed, or may shift in time."""

import math
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.declaration import Bus, Device, Field, Floats, Id, Profile


@dataclass(frozen=True)
class Load(Device):
    noun = "load"
    gridded = True

    id: Id
    bus: Bus
    forecast: Annotated[Profile, Field("demand; a negative one is an injection", "MW", check.power, "always")]
    p_min: Annotated[
        Profile | None, Field("the load may be curtailed down to this", "MW", check.power, "always", "fixed")
    ] = None
    p_max: Annotated[float, Field("cap on the forecast", "MW", check.ceiling)] = math.inf
    alpha: Annotated[float, Field("fall in marginal utility", "money/MW²", check.not_negative)] = 0.0
    beta: Annotated[float, Field("utility of the first MW", "money/MW")] = 0.0
    shift_up: Annotated[
        Profile | None,
        Field("how far it may lie above the forecast", "MW", check.size, "always", "0", since=2),
    ] = None
    shift_down: Annotated[
        Profile | None, Field("how far below, down to 0", "MW", check.size, "always", "0", since=2)
    ] = None
    shift_cost: Annotated[
        float, Field("paid on each MW shifted below the forecast", "money/MW", check.not_negative, since=2)
    ] = 0.0

    @property
    def shiftable(self) -> bool:
        """Such a load gets the energy of `forecast` over the horizon, also where `p_max` caps a step."""
        return self.shift_up is not None or self.shift_down is not None

    @property
    def extra_energy(self) -> tuple[float, float]:
        """The least and most MWh that it gets beyond its forecast's. Only live dispatch carries any on."""
        return 0.0, 0.0

    @property
    def demand(self) -> Floats:
        """What is served without demand response."""
        return np.minimum(np.array(self.forecast, dtype=np.float64), self.p_max)

    @property
    def upper(self) -> Floats:
        return self.demand if self.shift_up is None else self.demand + self.shift_up

    @property
    def lower(self) -> Floats:
        """Where this equals `upper`, the load keeps that exact value, off the grid too."""
        if self.shiftable:
            return np.maximum(self.demand - (self.shift_down or 0.0), 0.0)
        return self.demand if self.p_min is None else np.array(self.p_min, dtype=np.float64)

    def utility(self, served: ArrayLike) -> Floats:
        p = np.asarray(served, dtype=np.float64)
        useful = np.minimum(p, self.beta / self.alpha) if self.alpha else p
        return self.beta * useful - self.alpha * useful**2 / 2

    def without_response(self) -> "Load":
        """Fixed at its demand. It keeps its utility, so that welfare compares with and without."""
        return replace(self, p_min=None, shift_up=None, shift_down=None, shift_cost=0.0)

    def injection_ranges(self, horizon: int) -> list[tuple[int, Floats, Floats]]:
        return [(self.bus, -self.upper, -self.lower)]

    def validate(self) -> None:
        if self.shiftable and self.p_min is not None:
            raise InputError("a load may shift (shift_up, shift_down) or be curtailed (p_min), not both")
        if self.shiftable and (negative := self.upper < 0).any():
            raise InputError(
                f"a load that shifts is never below 0, but it is at step {negative.argmax() + 1}"
            )
        if self.p_min is not None:
            check.require_order("p_min", self.p_min, "p_max", self.p_max)
            check.require_order("p_min", self.p_min, "the forecast", self.forecast)
