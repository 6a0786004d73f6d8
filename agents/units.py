"""A bus's generators and loads as the algorithms see them: signed injections, in levels of the MW grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deeds.cases.model.grid import (
    UNLIMITED,
    Ints,
    load_levels,
    may_hold,
    megawatts,
    ramp_levels,
    reachable_bands,
)
from deeds.cases.model.problem import Floats, Generator, Load
from deeds.cases.view import BusView


@dataclass(frozen=True, eq=False)
class Unit:
    """A generator or load with something to decide. A load's levels are minus what it is served."""

    source: Generator | Load
    bands: list[list[tuple[int, int]]]
    """Per step, the rising (first, last) runs of levels that it can reach."""
    ramp_up: int
    ramp_down: int
    off_grid_mw: Floats
    """Per step, the injection that is not a decision."""
    discount: Floats
    step_mw: float

    @cached_property
    def reach(self) -> Ints:
        """[lowest or highest level, step]"""
        return np.array([(bands[0][0], bands[-1][1]) for bands in self.bands], dtype=np.int64).T

    def levels(self, step: int) -> Ints:
        return np.concatenate(
            [np.arange(first, last + 1, dtype=np.int64) for first, last in self.bands[step]]
        )

    def injection(self, step: int | Ints, levels: Ints) -> Floats:
        return megawatts(levels, self.step_mw) + self.off_grid_mw[step]

    def welfare(self, step: int | Ints, levels: Ints) -> Floats:
        """Discounted utility, or minus the discounted cost. `step` broadcasts against `levels`."""
        mw = self.injection(step, levels)
        gain = self.source.utility(-mw) if isinstance(self.source, Load) else -self.source.cost(mw)
        return self.discount[step] * gain


@dataclass(frozen=True, eq=False)
class Holdings:
    units: tuple[Unit, ...]
    fixed_mw: Floats
    """Per step, all of this bus's injection that is not a decision."""
    fixed_welfare: float
    """The discounted welfare of the generators and loads that are not among `units`."""
    fixed_cost: float
    unschedulable: tuple[str, ...]
    """Those with no valid level at all, which makes the problem infeasible. They are not among `units`."""


def holdings_of(view: BusView) -> Holdings:
    discount, step_mw = np.array(view.discount, dtype=np.float64), view.step_mw
    units, unschedulable = [], []
    fixed_mw, fixed_cost, fixed_utility = np.zeros(view.horizon), 0.0, 0.0
    for generator in view.generators:
        if generator.fixed:
            fixed_mw += generator.p_min
            fixed_cost += float(discount.sum() * generator.cost(generator.p_min))
            if not may_hold(generator):
                unschedulable.append(generator.id)
        elif (bands := reachable_bands(generator, view.horizon, step_mw))[0]:
            up, down = ramp_levels(generator, step_mw)
            units.append(Unit(generator, bands, up, down, np.zeros(view.horizon), discount, step_mw))
        else:
            unschedulable.append(generator.id)
    for load in view.loads:
        low, high, exact = load_levels(load, step_mw)
        fixed_mw -= exact
        if np.array_equal(load.lower, load.upper):
            fixed_utility += float((discount * load.utility(exact)).sum())
        elif (low <= high).all():
            bands = [[(-b, -a)] for a, b in zip(low.tolist(), high.tolist(), strict=True)]
            units.append(Unit(load, bands, UNLIMITED, UNLIMITED, -exact, discount, step_mw))
        else:
            unschedulable.append(load.id)
    return Holdings(tuple(units), fixed_mw, fixed_utility - fixed_cost, fixed_cost, tuple(unschedulable))
