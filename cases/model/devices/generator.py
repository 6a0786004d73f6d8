"""A unit with a range, ramps, prohibited zones and a cost."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from deeds.cases.model import fields as check
from deeds.cases.model.declaration import Bus, Device, Field, Floats, Id

Pairs = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Generator(Device):
    noun = "generator"

    id: Id
    bus: Bus
    p_min: Annotated[float, Field("least output; may be negative", "MW", check.power)]
    p_max: Annotated[float, Field("most output", "MW", check.power)]
    constant: Annotated[float, Field("cost term, paid at every step", "money")] = 0.0
    linear: Annotated[float, Field("cost term", "money/MW")] = 0.0
    quadratic: Annotated[float, Field("cost term", "money/MW²")] = 0.0
    valve_amplitude: Annotated[float, Field("height of the valve-point ripple", "money")] = 0.0
    valve_frequency: Annotated[float, Field("its frequency", "rad/MW")] = 0.0
    ramp_up: Annotated[float, Field("most that the output may rise", "MW/step", check.capacity)] = math.inf
    ramp_down: Annotated[float, Field("most that it may fall", "MW/step", check.capacity)] = math.inf
    initial: Annotated[float | None, Field("output from which step 1 ramps", "MW", check.power)] = None
    prohibited: Annotated[Pairs, Field("`[low, high]` zones; the ends are allowed", "MW", check.zones)] = ()
    piecewise: Annotated[
        Pairs, Field("two or more `[MW, cost]` points in rising MW; the end segments extend", "", check.curve)
    ] = ()

    @property
    def fixed(self) -> bool:
        """Whether there is nothing to decide. Such an output keeps its exact value, off the grid too."""
        return self.p_min == self.p_max

    def cost(self, output: ArrayLike) -> Floats:
        p = np.asarray(output, dtype=np.float64)
        ripple = np.abs(self.valve_amplitude * np.sin(self.valve_frequency * (self.p_min - p)))
        total: Floats = self.constant + self.linear * p + self.quadratic * p**2 + ripple
        if self.piecewise:
            mw, cost = np.array(self.piecewise).T
            segment = np.clip(np.searchsorted(mw, p) - 1, 0, len(mw) - 2)
            total = total + cost[segment] + (np.diff(cost) / np.diff(mw))[segment] * (p - mw[segment])
        return total

    def validate(self) -> None:
        check.require_order("p_min", self.p_min, "p_max", self.p_max)
