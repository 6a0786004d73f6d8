"""A bus's generators and loads as the algorithms see them: signed injections, in levels of the MW grid."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from deeds.agents.off_grid import has_no_real_trajectory
from deeds.cases.model.declaration import declared
from deeds.cases.model.grid import (
    UNLIMITED,
    Ints,
    load_levels,
    may_hold,
    megawatts,
    ramp_levels,
    reachable_bands,
)
from deeds.cases.model.problem import Floats, Generator, Load, per_step
from deeds.cases.view import BusView
from deeds.protocol.messages.survey import Unschedulable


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

    @cached_property
    def binding_ramps(self) -> tuple[float, float]:
        """Up and down. One that cannot bind is infinite, which lets the steps be solved one by one."""
        span = self.reach[1].max() - self.reach[0].min() if len(self.bands) > 1 else 0
        up, down = (ramp if ramp < span else np.inf for ramp in (self.ramp_up, self.ramp_down))
        return up, down

    def levels(self, step: int) -> Ints:
        return np.concatenate(
            [np.arange(first, last + 1, dtype=np.int64) for first, last in self.bands[step]]
        )

    def injection(self, step: int | Ints, levels: Ints) -> Floats:
        return megawatts(levels, self.step_mw) + self.off_grid_mw[step]

    def welfare(self, step: int | Ints, levels: Ints) -> Floats:
        """Discounted utility, or minus the discounted cost. `step` broadcasts against `levels`."""
        mw = self.injection(step, levels)
        if isinstance(self.source, Load):
            return self.discount[step] * self.source.utility(-mw)
        terms: dict[str, Any] = {name: values[step] for name, values in self._per_step_terms.items()}
        return self.discount[step] * -(replace(self.source, **terms) if terms else self.source).cost(mw)

    @cached_property
    def _per_step_terms(self) -> dict[str, Floats]:
        values = ((f.name, getattr(self.source, f.name)) for f in declared(Generator) if f.per_step)
        return {name: np.array(value) for name, value in values if isinstance(value, tuple)}


@dataclass(frozen=True, eq=False)
class Holdings:
    units: tuple[Unit, ...]
    fixed_mw: Floats
    """Per step, all of this bus's injection that is not a decision."""
    fixed_welfare: float
    """The discounted welfare of the generators and loads that are not among `units`."""
    fixed_cost: float
    unschedulable: tuple[Unschedulable, ...]
    """Any of these makes the problem infeasible. They are not among `units`."""


def holdings_of(view: BusView) -> Holdings:
    discount, step_mw = np.array(view.discount, dtype=np.float64), view.step_mw
    units, unschedulable = [], []
    fixed_mw, fixed_cost, fixed_utility = np.zeros(view.horizon), 0.0, 0.0
    for generator in view.generators:
        if generator.fixed:
            fixed_mw += generator.p_min
            cost = generator.cost(generator.p_min)
            fixed_cost += float(discount @ cost if np.ndim(cost) else discount.sum() * cost)
            if not may_hold(generator):
                unschedulable.append(_unschedulable(generator, view))
        elif (bands := reachable_bands(generator, view.horizon, step_mw))[0]:
            up, down = ramp_levels(generator, step_mw)
            units.append(Unit(generator, bands, up, down, np.zeros(view.horizon), discount, step_mw))
        else:
            unschedulable.append(_unschedulable(generator, view))
    for load in view.loads:
        low, high, exact = load_levels(load, step_mw)
        fixed_mw -= exact
        if np.array_equal(load.lower, load.upper):
            fixed_utility += float((discount * load.utility(exact)).sum())
        elif (low <= high).all():
            bands = [[(-b, -a)] for a, b in zip(low.tolist(), high.tolist(), strict=True)]
            units.append(Unit(load, bands, UNLIMITED, UNLIMITED, -exact, discount, step_mw))
        else:
            unschedulable.append(
                Unschedulable(id=load.id, step=int((low > high).argmax()) + 1, off_grid_too=False)
            )
    return Holdings(tuple(units), fixed_mw, fixed_utility - fixed_cost, fixed_cost, tuple(unschedulable))


def _unschedulable(generator: Generator, view: BusView) -> Unschedulable:
    def fails_within(steps: int) -> bool:
        low, high = (tuple(per_step(mw, view.horizon)[:steps]) for mw in (generator.p_min, generator.p_max))
        early = replace(generator, p_min=low, p_max=high)
        return not (may_hold(early) if generator.fixed else reachable_bands(early, steps, view.step_mw)[0])

    step = bisect_left(range(1, view.horizon), True, key=fails_within) + 1
    real = generator.fixed or has_no_real_trajectory(generator, view.horizon, view.step_mw)
    return Unschedulable(id=generator.id, step=step, off_grid_too=real)
