"""A consumer, whose demand is fixed or may be curtailed."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from deeds.cases.model import fields as check
from deeds.cases.model.declaration import Bus, Device, Field, Floats, Id

Profile = tuple[float, ...]


@dataclass(frozen=True)
class Load(Device):
    noun = "load"

    id: Id
    bus: Bus
    forecast: Annotated[Profile, Field("demand; a negative one is an injection", "MW", check.power, "always")]
    p_min: Annotated[
        Profile | None, Field("the load may be curtailed down to this", "MW", check.power, "always", "fixed")
    ] = None
    p_max: Annotated[float, Field("cap on the forecast", "MW", check.ceiling)] = math.inf
    alpha: Annotated[float, Field("fall in marginal utility", "money/MW²", check.not_negative)] = 0.0
    beta: Annotated[float, Field("utility of the first MW", "money/MW")] = 0.0

    @property
    def upper(self) -> Floats:
        return np.minimum(np.array(self.forecast, dtype=np.float64), self.p_max)

    @property
    def lower(self) -> Floats:
        """Where this equals `upper`, the load keeps that exact value, off the grid too."""
        return self.upper if self.p_min is None else np.array(self.p_min, dtype=np.float64)

    def utility(self, served: ArrayLike) -> Floats:
        p = np.asarray(served, dtype=np.float64)
        useful = np.minimum(p, self.beta / self.alpha) if self.alpha else p
        return self.beta * useful - self.alpha * useful**2 / 2

    def validate(self) -> None:
        if self.p_min is not None:
            check.require_order("p_min", self.p_min, "p_max", self.p_max)
            check.require_order("p_min", self.p_min, "the forecast", self.forecast)
