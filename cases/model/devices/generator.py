"""A unit with a range, ramps, prohibited zones and a cost."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from deeds.cases.model import fields as check
from deeds.cases.model.declaration import Bus, Device, Field, Floats, Id, Varying, per_step

Pairs = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Generator(Device):
    noun = "generator"
    gridded = True

    id: Id
    bus: Bus
    p_min: Annotated[Varying, Field("least output; may be negative", "MW", check.power, "may")]
    p_max: Annotated[Varying, Field("most output; 10⁹ means no limit", "MW", check.power, "may")]
    constant: Annotated[float, Field("cost term, paid at every step", "money")] = 0.0
    linear: Annotated[Varying, Field("cost term", "money/MW", per_step="may")] = 0.0
    quadratic: Annotated[Varying, Field("cost term", "money/MW²", per_step="may")] = 0.0
    valve_amplitude: Annotated[float, Field("height of the valve-point ripple", "money")] = 0.0
    valve_frequency: Annotated[float, Field("its frequency", "rad/MW")] = 0.0
    ramp_up: Annotated[float, Field("most that the output may rise", "MW/step", check.capacity)] = math.inf
    ramp_down: Annotated[float, Field("most that it may fall", "MW/step", check.capacity)] = math.inf
    initial: Annotated[
        float | None, Field("output before step 1", "MW", check.power, absent="step 1 is free")
    ] = None
    prohibited: Annotated[Pairs, Field("`[low, high]` zones; the ends are allowed", "MW", check.zones)] = ()
    piecewise: Annotated[
        Pairs, Field("two or more `[MW, cost]` points in rising MW; the end segments extend", "", check.curve)
    ] = ()

    @property
    def fixed(self) -> bool:
        """Whether there is nothing to decide. Such an output keeps its exact value, off the grid too."""
        return bool(np.equal(self.p_min, self.p_max).all())

    @property
    def extent(self) -> tuple[float, float]:
        """The least `p_min` and the greatest `p_max` of any step."""
        return float(np.min(self.p_min)), float(np.max(self.p_max))

    @property
    def discrete(self) -> bool:
        return bool(self.valve_amplitude or self.prohibited)

    @property
    def convex(self) -> bool:
        if self.discrete:
            return False
        # A fixed output has nothing to choose, whatever its cost.
        return self.fixed or (bool(np.min(self.quadratic) >= 0) and self._piecewise_is_convex())

    def _piecewise_is_convex(self) -> bool:
        """Whether the slope never falls, by more than rounding, at a point inside the range."""
        if len(self.piecewise) < 3:
            return True
        mw, cost = np.array(self.piecewise).T
        slopes = np.diff(cost) / np.diff(mw)
        inside = (mw[1:-1] > self.extent[0]) & (mw[1:-1] < self.extent[1])
        return bool((np.diff(slopes)[inside] >= -1e-9 * np.abs(slopes).max()).all())

    def cost(self, output: ArrayLike) -> Floats:
        """Where a cost term varies by step, the last axis of `output` runs over the steps."""
        p = np.asarray(output, dtype=np.float64)
        linear, quadratic = np.asarray(self.linear), np.asarray(self.quadratic)
        total: Floats = self.constant + linear * p + quadratic * p**2
        if self.valve_amplitude:
            angle = self.valve_frequency * (np.asarray(self.p_min) - p)
            total = total + np.abs(self.valve_amplitude * np.sin(angle))
        if self.piecewise:
            mw, cost = np.array(self.piecewise).T
            segment = np.clip(np.searchsorted(mw, p) - 1, 0, len(mw) - 2)
            total = total + cost[segment] + (np.diff(cost) / np.diff(mw))[segment] * (p - mw[segment])
        return total

    def injection_ranges(self, horizon: int) -> list[tuple[int, Floats, Floats]]:
        return [(self.bus, per_step(self.p_min, horizon), per_step(self.p_max, horizon))]

    def validate(self) -> None:
        check.require_order("p_min", self.p_min, "p_max", self.p_max)
